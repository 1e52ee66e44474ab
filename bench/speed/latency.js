const { once } = require('node:events')
const fs = require('node:fs')
const { setTimeout: sleep } = require('node:timers/promises')
const { Cursor } = require('../../dist/log/cursor')
const { valuesOf } = require('../../dist/runs/published')
const { toWindowResult } = require('../../dist/sinks/window-result')
const { listRuns } = require('../../dist/runs/catalogue')
const { qRowsFormat } = require('../../dist/serde/records/published')
const { encodeRow } = require('../../dist/input/formats/own/encoders')
const { PARTITIONS } = require('../support/cluster')
const { TSQR } = require('../support/files')
const { figure, table } = require('../support/format')
const { TestMatrix, check } = require('../support/matrix')
const { start } = require('../support/processes')
const { median, quantile } = require('../support/race')

const COLUMNS = 25
const ROWS_PER_SECOND = 50_000
const TICK_MS = 10
const WINDOWS = 100
const WARM_UP_WINDOWS = 5
const IDLE_SECONDS = 20
const PATIENCE_MS = 60_000
/** The unit of /proc/PID/stat. */
const CLOCK_TICKS_PER_SECOND = 100

function cpuSeconds(pid) {
  const fields = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  return (Number(fields[11]) + Number(fields[12])) / CLOCK_TICKS_PER_SECOND
}

async function until(what, attempt) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(50)) {
    const outcome = await attempt()
    if (outcome) return outcome
  }
  throw new Error(`Waited in vain for ${what}.`)
}

/** Notes, for each window, when a read_committed reader had its result, and when all of its Q. */
function watch(log, run, follow) {
  const [results, tall] = [new Map(), new Map()]
  async function readResults() {
    for await (const result of valuesOf(log, run, 'results', { follow }))
      results.set(result.window, { result, atMs: Date.now() })
  }
  async function readQ(partition) {
    for await (const records of new Cursor(log, run.at({ channel: 'q', partition }), 0, { follow }).batches()) {
      for (const { window, matrix } of records.map(({ value }) => qRowsFormat.decode(value))) {
        tall.set(window, { rows: (tall.get(window)?.rows ?? 0) + matrix.rows, atMs: Date.now() })
      }
    }
  }
  return {
    results,
    tall,
    ended: Promise.all([readResults(), ...Array.from({ length: PARTITIONS }, (_, p) => readQ(p))]),
  }
}

/** The producer shares the cores with the job, so it encodes each row once and then only overwrites the time. */
function sender(log, topic, matrix) {
  const encode = (timeMs, values) => encodeRow({ columns: null, timeMs, values })
  const encoded = matrix.converted((block) => Buffer.concat(matrix.rowsOf(block).map((row) => encode(Date.now(), row))))
  return (b, timeMs) => {
    const stamped = encode(timeMs, new Float64Array(COLUMNS))
    // The time comes before the values, and the array ends with one more byte.
    const head = stamped.subarray(0, -8 * COLUMNS - 1)
    const bytes = Buffer.from(encoded(b))
    const records = []
    for (let at = 0; at < bytes.length; at += stamped.length) {
      bytes.set(head, at)
      records.push({
        topic,
        partition: records.length % PARTITIONS,
        key: null,
        value: bytes.subarray(at, at + stamped.length),
      })
    }
    return log.append(records)
  }
}

/** Every window holds the same matrix, and every tick reaches every partition. So a window's first tick seals the last. */
async function produce(send, firstMs, windows) {
  const sealedAtMs = []
  let sending = null
  for (let ms = 0; ms <= 1000 * windows; ms += TICK_MS) {
    const earlyMs = firstMs + ms - Date.now()
    if (earlyMs > 0) await sleep(earlyMs)
    if (ms > 0 && ms % 1000 === 0) {
      sealedAtMs.push(Date.now())
      // This bounds the producer's backlog to a second.
      await sending
      if (ms % 10_000 === 0) console.error(`${ms / 1000} of ${windows} windows sent`)
    }
    sending = send((ms % 1000) / TICK_MS, firstMs + ms)
  }
  await sending
  const behindMs = Date.now() - firstMs - 1000 * windows
  if (behindMs > 1000) throw new Error(`The producer fell ${behindMs} ms behind its rate. Measure on a quiet machine.`)
  return sealedAtMs
}

async function measure({ scale, cluster }) {
  const { log } = cluster
  const windows = WARM_UP_WINDOWS + Math.ceil(WINDOWS * scale)
  const matrix = new TestMatrix(COLUMNS, 8 * COLUMNS * ROWS_PER_SECOND, (ROWS_PER_SECOND * TICK_MS) / 1000)
  const topic = await cluster.newTopic()
  const send = sender(log, topic, matrix)

  // Rows of two past windows show the job its columns, and its first result shows that it is at work.
  for (const agoMs of [2000, 1000]) await send(0, Date.now() - agoMs)
  const job = start(process.execPath, [
    TSQR,
    'run',
    '--topic',
    topic,
    '--window',
    '1s',
    '--grace',
    '0',
    '--json',
    ...cluster.flags,
  ])
  await Promise.race([once(job.child.stdout, 'data'), job.ended])
  job.child.stdout.resume()
  const [run] = await listRuns(log, topic)
  const stop = new AbortController()
  const { results, tall, ended } = watch(log, run, stop.signal)

  const firstMs = 1000 * Math.ceil(Date.now() / 1000)
  const sealedAtMs = await produce(send, firstMs, windows)
  const starts = sealedAtMs.map((_, k) => firstMs + 1000 * k)
  await until('the last of Q', () => starts.every((ms) => results.has(ms) && tall.get(ms)?.rows >= matrix.rows))
  stop.abort()
  await ended
  for (const ms of starts) {
    matrix.checkResult(toWindowResult(results.get(ms).result, run.manifest, 'kafka'))
    check(tall.get(ms).rows === matrix.rows, `a window has ${tall.get(ms).rows} rows of Q`)
  }
  const delays = (seen) => starts.map((ms, k) => seen.get(ms).atMs - sealedAtMs[k]).slice(WARM_UP_WINDOWS)
  const idle = await measureIdle(job.child.pid, Math.ceil(IDLE_SECONDS * Math.max(0.25, scale)))
  job.child.kill('SIGTERM')
  await job.ended
  await cluster.removeRun(run, 0)
  await cluster.remove([topic], windows * matrix.bytes)
  return { resultMs: delays(results), lastQMs: delays(tall), ...idle }
}

async function measureIdle(pid, idleSeconds) {
  console.error(`Idling for ${idleSeconds} s`)
  // The job first trims what it has used.
  await sleep(3000)
  const before = cpuSeconds(pid)
  await sleep(1000 * idleSeconds)
  return { idleSeconds, idlePercent: (100 * (cpuSeconds(pid) - before)) / idleSeconds }
}

function describe({ resultMs, lastQMs, idleSeconds, idlePercent }) {
  const row = (name, delays) => [name, ...[median(delays), quantile(delays, 0.99), Math.max(...delays)].map(figure)]
  const delays = table(
    [`Over ${resultMs.length} windows, ms`, 'Median', 'p99', 'Longest'],
    [row('To the result', resultMs), row('To the last row of Q', lastQMs)],
  )
  return `${delays}\n\nWith no input, the job then used ${figure(idlePercent)}% of a core over ${idleSeconds} s.`
}

function targets({ resultMs, lastQMs, idleSeconds, idlePercent }) {
  const common = {
    work: '50,000 rows/s',
    size: `${resultMs.length} windows`,
    entries: [{ columns: COLUMNS }],
    plotted: false,
  }
  return [
    { ...common, measure: 'p99 to the result, ms', valueOf: () => quantile(resultMs, 0.99), atMost: 250 },
    { ...common, measure: 'p99 to the last row of Q, ms', valueOf: () => quantile(lastQMs, 0.99), atMost: 1000 },
    {
      ...common,
      work: 'An idle job',
      size: `${idleSeconds} s`,
      measure: '% of a core',
      valueOf: () => idlePercent,
      atMost: 2,
    },
  ]
}

module.exports = { needsKafka: true, runs: 1, measure, describe, targets }
