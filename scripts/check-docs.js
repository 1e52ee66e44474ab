// Runs the commands in the manual's `sh` blocks, on the embedded services and on made-up inputs.
// Without --all, it runs those of tsqr and lists the rest, such as tests and benchmarks, which are slow.
const { spawn } = require('node:child_process')
const { once } = require('node:events')
const fs = require('node:fs')
const { createServer } = require('node:http')
const os = require('node:os')
const path = require('node:path')
const { acquireServices, stopServices } = require('../dist/drivers/embedded')
const { connectKafka } = require('../dist/drivers/kafka')
const { silentLogger: logger } = require('../dist/support/logger')
const { writeFiles, writeTopics } = require('../test/packaging/manual-inputs')

const ROOT = path.join(__dirname, '..')
const PAGES = ['README.md', ...fs.readdirSync(path.join(ROOT, 'docs')).map((name) => `docs/${name}`)]
/** How long a command that has no end may run, once its run has begun. */
const LIVE_MS = 1500

function commandsOf(page) {
  const blocks = fs.readFileSync(path.join(ROOT, page), 'utf8').matchAll(/^```sh\n([^]*?)^```/gm)
  const lines = Array.from(blocks, ([, block]) => block.trim().split('\n')).flat()
  return lines.map((line) => line.replace(/\s+# .*/, '')).filter((line) => !line.startsWith('export '))
}

async function run(command, options) {
  const isLive = /tsqr run .*--(topic|follow)/.test(command) && !command.includes('--once')
  const child = spawn('bash', ['-o', 'pipefail', '-c', command], { ...options, stdio: ['ignore', 'ignore', 'pipe'] })
  let [said, stop] = ['', null]
  child.stderr.on('data', (text) => {
    said += text
    if (isLive && /run \d+ of /i.test(said)) stop ??= setTimeout(() => child.kill('SIGINT'), LIVE_MS)
  })
  const [code] = await once(child, 'close')
  clearTimeout(stop)
  return code === 0 ? null : said
}

async function check(folder, services, receiver) {
  const bin = path.join(folder, 'bin')
  fs.mkdirSync(bin)
  fs.symlinkSync(path.join(ROOT, 'bin', 'tsqr.js'), path.join(bin, 'tsqr'))
  const env = { ...process.env, PATH: `${bin}${path.delimiter}${process.env.PATH}`, TSQR_HOME: folder }
  const { mechanism, username, password } = services.sasl
  // For the commands that name this Kafka with --brokers.
  Object.assign(env, { TSQR_SASL: mechanism, TSQR_SASL_USERNAME: username, TSQR_SASL_PASSWORD: password })
  const log = await connectKafka({ brokers: services.brokers, sasl: services.sasl }, logger)
  let failed = 0
  writeFiles(folder)
  await writeTopics(log)
  for (const page of PAGES.filter((name) => name.endsWith('.md'))) {
    // Each page begins with no jobs, as its reader would.
    await log.deleteTopics((await log.listTopics()).filter((topic) => topic.startsWith('tsqr.')))
    for (const written of commandsOf(page)) {
      const command = written
        .replace('npm run topology --', 'tsqr run')
        .replace('kafka:9092', services.brokers[0])
        .replace(/https?:\/\/\S+/, receiver)
      const isQuick = /(^|\| )tsqr /.test(command)
      const runs = isQuick || process.argv.includes('--all')
      const failure = runs ? await run(command, isQuick ? { cwd: folder, env } : { cwd: ROOT }) : null
      console.log(
        `${failure !== null ? 'FAILED' : runs ? 'ok' : 'slow, not run'}: ${page}: ${written}${failure ? `\n${failure}` : ''}`,
      )
      failed += Number(failure !== null)
    }
  }
  await log.close()
  return failed
}

async function main() {
  const home = fs.mkdtempSync(path.join(os.tmpdir(), 'tsqr-docs-'))
  const receiver = createServer((request, response) => request.resume().on('end', () => response.end()))
  await once(receiver.listen(0, '127.0.0.1'), 'listening')
  const services = await acquireServices({ home, logger })
  try {
    process.exitCode = Number((await check(home, services, `http://127.0.0.1:${receiver.address().port}`)) > 0)
  } finally {
    receiver.close()
    services.release()
    await stopServices({ home, logger })
    fs.rmSync(home, { recursive: true, force: true })
  }
}

void main()
