// Memory and the changelog must follow the pods that are alive, however many have been. Floods of late rows follow.
const { setTimeout: sleep } = require('node:timers/promises')
const { setFlagsFromString } = require('node:v8')
const { runInNewContext } = require('node:vm')
const { program } = require('commander')
const { runJob } = require('../../dist')
const { runStatus } = require('../../dist/jobs/status')
const { readAll } = require('../../dist/log/cursor')
const { OffsetGoneError } = require('../../dist/log/log')
const { findRun } = require('../../dist/runs/catalogue')
const { Harness, printTable, wholeNumber } = require('./harness')
const { startServers } = require('./servers')

const TOPIC = 'pods'
const PARTITIONS = 2
const [SECOND, MINUTE] = [1000, 60_000]
const [ROUNDS, PERIOD_MS, BIRTHS_A_SECOND] = [7, 10_000, 20]
const MOST_GROWTH = 1.25

const options = program
  .name('npm run pods --')
  .option('--pods <n>', 'how many come and go in each of ten stages', wholeNumber, 130_000)
  .option('--max-devices <n>', "the job's limit", wholeNumber, 100_000)
  .option('--flood <n>', 'how many late rows each flood has', wholeNumber, 100_000)
  .parse()
  .opts()

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')
const harness = new Harness()
const mebibytes = (bytes) => (bytes / 2 ** 20).toFixed(1)

function memoryInUse() {
  collectGarbage()
  collectGarbage()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** The job's input, and the time that it has reached. */
class Feed {
  nowMs = Date.UTC(2020, 0, 1)
  sent = 0
  born = 0
  #records = []

  constructor(log) {
    this.log = log
  }

  async send(pod, timeMs, partition) {
    const value = Buffer.from(
      JSON.stringify({ pod, t: timeMs, cpu: Math.sin(this.sent), memory: Math.cos(this.sent++) }),
    )
    if (this.#records.push({ topic: TOPIC, partition: partition % PARTITIONS, key: null, value }) === 5000)
      await this.flush()
  }

  async flush() {
    if (this.#records.length > 0) await this.log.append(this.#records.splice(0))
  }

  async pods(count) {
    const [first, each] = [this.born, (BIRTHS_A_SECOND * PERIOD_MS) / SECOND]
    for (let place = 0; place < count + ROUNDS * each; place++, this.nowMs += SECOND / BIRTHS_A_SECOND) {
      for (let round = 0; round < ROUNDS; round++) {
        const pod = place - round * each
        if (pod >= 0 && pod < count) await this.send(`pod-${first + pod}`, this.nowMs, pod)
      }
    }
    this.born += count
  }

  /** Three minutes of a few devices that last. Returns the end of a window that this closes. */
  async marks() {
    for (let round = 0; round < 18; round++, this.nowMs += PERIOD_MS)
      for (let i = 0; i < 16; i++) await this.send(`node-${i}`, this.nowMs, i)
    await this.flush()
    return this.nowMs - 1.5 * MINUTE
  }
}

/** The bytes that a channel holds, and the most of them that one transaction wrote. Markers leave gaps between offsets. */
async function sizesOf(log, run, channel) {
  let [total, inTransaction, most, next] = [0, 0, 0, -1]
  for await (const records of readAll(log, run.at({ channel, partition: 0 }))) {
    for (const { offset, lastOffset = offset, value } of records) {
      inTransaction = value.length + (offset === next ? inTransaction : 0)
      ;[total, most, next] = [total + value.length, Math.max(most, inTransaction), lastOffset + 1]
    }
  }
  return { total, most }
}

harness.run(async () => {
  const { log, bootstrap, workerFlags } = await startServers(harness, 1)
  await log.ensureTopics([{ name: TOPIC, partitions: PARTITIONS, retentionMs: null }])
  const feed = new Feed(log)
  await feed.marks()
  const job = {
    ...{ brokers: [bootstrap], redis: workerFlags[workerFlags.indexOf('--redis') + 1], topic: TOPIC },
    ...{ by: 'pod', time: 't', window: '1m', learn: '1h', partitions: 1, maxDevices: options.maxDevices },
  }
  let [closedMs, podRows, incidents] = [-Infinity, 0, 0]
  const stop = new AbortController()
  const running = runJob(job, {
    signal: stop.signal,
    onWindow({ key, rows, window }) {
      if (key.startsWith('node-')) closedMs = Math.max(closedMs, Date.parse(window.end))
      else podRows += rows * key.startsWith('pod-')
    },
    onIncident: () => void incidents++,
    onWarning: (warning) => harness.progress(warning),
  })
  running.catch((error) => harness.abort(error.stack))

  await harness.until('the first window', () => closedMs > -Infinity)
  const run = await findRun(log, TOPIC)
  const endOf = (channel) => log.offsetOf(run.at({ channel, partition: 0 }), 'stableEnd')
  const published = async () => (await endOf('results')) + (await endOf('late'))

  /** A snapshot lies beside the one before until that is trimmed, which takes a few seconds. */
  async function changelogBytes() {
    for (let before = NaN; ; await sleep(3 * SECOND)) {
      const { total } = await sizesOf(log, run, 'changelog').catch((error) => {
        if (error instanceof OffsetGoneError) return { total: NaN }
        throw error
      })
      // Decisions go on being added, and are small.
      if (Math.abs(total - before) < 0.01 * total) return total
      before = total
    }
  }

  const table = [['After', 'Memory, MiB', 'Resident, MiB', 'Changelog, MiB']]
  async function measure(name) {
    const markMs = await feed.marks()
    // It may take long, but it must not stand still.
    while (closedMs < markMs) {
      const before = await published()
      await harness.until(
        `the job to get through ${name}`,
        async () => closedMs >= markMs || (await published()) > before,
      )
    }
    const memory = memoryInUse()
    const changelog = await changelogBytes()
    table.push([name, ...[memory, process.memoryUsage.rss(), changelog].map(mebibytes)])
    harness.progress(table.at(-1).join('  '))
    return { memory, changelog }
  }

  const stages = []
  while (stages.length < 10) {
    await feed.pods(options.pods)
    stages.push(await measure(`${feed.born} pods`))
  }
  for (const what of ['memory', 'changelog']) {
    const growth = stages.at(-1)[what] / stages[0][what]
    harness.demand(growth <= MOST_GROWTH, `The ${what} grew ${growth.toFixed(2)} times.`)
  }
  // The last pods' windows close at the next pass over the devices.
  await harness.until("the last pods' windows", () => podRows >= ROUNDS * feed.born)
  harness.demand(
    podRows === ROUNDS * feed.born,
    `The pods sent ${ROUNDS * feed.born} rows, and windows have ${podRows}.`,
  )
  harness.demand(incidents === 0, `The pods raised ${incidents} incidents.`)

  const floods = {
    window: (i) => feed.send('backfill', feed.nowMs - MINUTE * (1 + ((i * 7919) % options.flood)), 0),
    device: (i) => feed.send(`pod-${i % feed.born}`, feed.nowMs - 10 * MINUTE, i),
  }
  for (const [what, sendLate] of Object.entries(floods)) {
    let peak = 0
    const watch = setInterval(() => (peak = Math.max(peak, memoryInUse())), 10 * SECOND)
    for (let i = 0; i < options.flood; i++, feed.nowMs += SECOND / BIRTHS_A_SECOND) await sendLate(i)
    const { memory } = await measure(`late rows, each for another ${what}`)
    clearInterval(watch)
    const growth = Math.max(peak, memory) / stages.at(-1).memory
    harness.demand(growth <= MOST_GROWTH, `Late rows for each ${what} took ${growth.toFixed(2)} times the memory.`)
  }
  stop.abort()
  await running
  await runJob({ ...job, once: true })
  const { rows, rejected, late } = (await runStatus(log, run)).totals
  harness.demand(rows === feed.sent, `${feed.sent} rows were sent, ${rows} kept and ${rejected} rejected.`)
  printTable(table)
  console.log(`Of ${feed.sent} rows, ${rows} were kept, ${late} of them late.`)
  for (const channel of ['results', 'late'])
    console.log(
      `The most that a transaction wrote to ${channel}: ${mebibytes((await sizesOf(log, run, channel)).most)} MiB.`,
    )
})
