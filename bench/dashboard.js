// How soon a device's page opens on a run with a million results, in Chromium, from a Kafka of its own.
// Usage: node scripts/launch.js bench/dashboard.js [DEVICES]
const { spawn, spawnSync } = require('node:child_process')
const { once } = require('node:events')
const { mkdtempSync, rmSync } = require('node:fs')
const { tmpdir } = require('node:os')
const { join } = require('node:path')
const { chromium } = require('playwright-core')
const { startKafka } = require('../dist/drivers/embedded/kafka')
const { connectKafka } = require('../dist/drivers/kafka')
const { findRun } = require('../dist/runs/catalogue')
const { deviceResultFormat: format } = require('../dist/serde/records/fleet')
const { batchesOf } = require('../dist/runs/published')
const { silentLogger } = require('../dist/support/logger')

const RESULTS = 1e6
const BATCH = 5000
const DEVICES = Number(process.argv[2] ?? 1000)
const TSQR = join(__dirname, '..', 'bin', 'tsqr.js')

/** Follows a short real run with copies of one of its results, under other keys and times. */
async function fill(address, flags) {
  spawnSync(process.execPath, [TSQR, 'run', '--devices', '2', '--no-follow', ...flags], { stdio: 'ignore' })
  const log = await connectKafka({ brokers: [address] }, silentLogger)
  const run = await findRun(log, 'pages')
  const [, , { value: model }] = (await batchesOf(log, run, 'results').next()).value
  const at = run.at({ channel: 'results', partition: 0 })
  const recordOf = (i) => {
    const start = model.start + Math.floor(i / DEVICES) * run.settings.windowMs
    const result = { ...model, key: `host-${i % DEVICES}`, window: start, start, end: start + run.settings.windowMs }
    return { ...at, key: Buffer.from(result.key), value: format.write(result, {}) }
  }
  for (let i = 0; i < RESULTS; i += BATCH) await log.append(Array.from({ length: BATCH }, (_, j) => recordOf(i + j)))
  await log.close()
  console.log(`${RESULTS} results of ${DEVICES} devices, ${recordOf(0).value.length} bytes each`)
}

async function measure(flags) {
  const server = spawn(process.execPath, [TSQR, 'dashboard', '--http', '0', ...flags])
  const browser = await chromium.launch({ executablePath: process.env.TSQR_TEST_CHROMIUM ?? '/usr/bin/chromium' })
  try {
    let said = ''
    while (!/http:[^\s"]+/.test(said)) said += await once(server.stderr, 'data')
    const page = await browser.newPage()
    for (const device of [1, 2, 3, 4, 5]) {
      const began = performance.now()
      const seconds = () => ((performance.now() - began) / 1000).toFixed(2)
      await page.goto(`${/http:[^\s"]+/.exec(said)[0]}?key=host-${device}`)
      await page.locator('#window td').first().waitFor()
      const opened = seconds()
      await page.getByText('still being read').waitFor({ state: 'detached' })
      console.log(`host-${device}: its latest windows and loadings in ${opened} s, its earlier ones in ${seconds()} s`)
    }
  } finally {
    server.kill()
    await browser.close()
  }
}

async function main() {
  const dir = mkdtempSync(join(tmpdir(), 'tsqr-bench-'))
  const kafka = await startKafka({ dir })
  try {
    const flags = ['--brokers', kafka.address, '--job', 'pages']
    await fill(kafka.address, flags)
    await measure(flags)
  } finally {
    await kafka.stop('SIGKILL')
    rmSync(dir, { recursive: true })
  }
}

main()
