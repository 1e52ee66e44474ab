// The pooled PCA of a span with ragged ends, from a run's history and from the same rows in Parquet.
const path = require('node:path')
const { encodePackedRows } = require('../../dist/input/formats/own/encoders')
const { findRun } = require('../../dist/runs/catalogue')
const { PARTITIONS } = require('../support/cluster')
const { TSQR } = require('../support/files')
const { SENSORS, recordsOf } = require('../support/fleet')
const { count, figure, size, table } = require('../support/format')
const { PEERS, python } = require('../support/install')
const { check } = require('../support/matrix')
const { runMeasured, runProcess } = require('../support/processes')
const { race } = require('../support/race')

const JOB = 'history'
const DEVICES = 500
const WINDOWS = 1000
const WINDOW_ROWS = 60
const WINDOW_MS = 60_000
const START_MS = Date.parse('2024-03-01T03:00:00Z')
const N = SENSORS.length

const duckdb = async (...args) => runProcess(await python(), [path.join(PEERS, 'duckdb_history.py'), ...args])

/** Three decimals, and a load that all the sensors follow. `row` counts by time, then by device. */
function valueOf(row, sensor) {
  const noise = (j) => ((row * (7919 + 104 * j) + j) % 16_777_213) ** 2 % 1_000_003
  return (10_000 * sensor + (noise(12) % 3000) + (noise(sensor) % 2000)) / 1000
}

/** Each device sends a minute of rows in one packed record. */
async function publish(log, topic, windows) {
  for (let window = 0; window < windows; window++) {
    const times = Float64Array.from({ length: WINDOW_ROWS }, (_, i) => START_MS + window * WINDOW_MS + 1000 * i)
    const records = Array.from({ length: DEVICES }, (_, device) => {
      const data = new Float64Array(WINDOW_ROWS * N)
      for (let i = 0; i < WINDOW_ROWS; i++) {
        for (let j = 0; j < N; j++) data[i * N + j] = valueOf((window * WINDOW_ROWS + i) * DEVICES + device, j)
      }
      const value = encodePackedRows({ columns: SENSORS, matrix: { rows: WINDOW_ROWS, columns: N, data }, times })
      return { topic, partition: device % PARTITIONS, key: Buffer.from(`pump-${device}`), value }
    })
    await log.append(records)
  }
}

async function bytesIn(log, topic) {
  let bytes = 0
  for await (const length of recordsOf(log, topic, ({ value }) => value.length)) bytes += length
  return bytes
}

function checkAgreement({ rows, r }, theirs) {
  check(rows === theirs.rows, `the span has ${rows} rows, not ${theirs.rows}`)
  const covariance = (i, j) => r.reduce((sum, row) => sum + row[i] * row[j], 0) / (rows - 1)
  const upper = SENSORS.flatMap((_, i) => SENSORS.slice(i).map((_, k) => covariance(i, i + k)))
  check(
    upper.every((value, at) => Math.abs(value - theirs.upper[at]) < 1e-10),
    'the covariances differ',
  )
}

/** Stores the rows twice: as a run, and in Parquet. */
async function load({ scale, folder, cluster }) {
  const [windows, file] = [Math.ceil(WINDOWS * scale), path.join(folder, 'rows.parquet')]
  const topic = await cluster.newTopic()
  await publish(cluster.log, topic, windows)
  const flags = ['--topic', topic, '--by', 'key', '--window', '1m', '--r-only', '--once', '--job', JOB]
  await runProcess(process.execPath, [TSQR, 'run', ...flags, ...cluster.flags])
  await cluster.remove([topic], 8 * N * WINDOW_ROWS * DEVICES * windows)
  await duckdb('write', file, DEVICES, windows * WINDOW_ROWS, START_MS)
  const run = await findRun(cluster.log, JOB)
  const stored = {}
  for (const channel of ['results', 'summaries', 'rollups'])
    stored[channel] = await bytesIn(cluster.log, run.topic(channel))
  return { windows, file, stored }
}

async function ask({ runs, cluster }, { windows, file, stored }) {
  // At full size, from 03:25 to 19:15: the middle of a ten minutes, and of an hour, at each end.
  const [from, to] = [0.025, 0.975].map((share) => START_MS + Math.round(share * windows) * WINDOW_MS)
  const span = ['--from', new Date(from).toISOString(), '--to', new Date(to).toISOString()]
  const answers = {}
  const contenders = {
    async ours() {
      const { seconds, peakMb, output } = await runMeasured(
        [TSQR, 'query', ...span, '--center', '--json', '--job', JOB, ...cluster.flags],
        ['./bytes-read'],
      )
      const [line, bytes] = output.trim().split('\n')
      answers.ours = JSON.parse(line)
      return { seconds, peakMb, bytes: Number(bytes) }
    },
    async duckdb() {
      const { seconds, output } = await duckdb('covariances', file, from, to)
      answers.duckdb = JSON.parse(output)
      return { seconds }
    },
  }
  const times = await race('a span of history', contenders, runs)
  checkAgreement(answers.ours, answers.duckdb)
  return [{ columns: N, rows: DEVICES * windows * WINDOW_ROWS, windows: DEVICES * windows, stored, ...times }]
}

async function measure(context) {
  const { cluster } = context
  const data = await ask(context, await load(context))
  await cluster.removeRun(await findRun(cluster.log, JOB), data[0].stored.results)
  return data
}

function describe([{ stored, ours, duckdb }]) {
  return table(
    ['Query, s', 'DuckDB, s', 'Read', 'Results', 'Summaries', 'Rollups'],
    [
      [
        figure(ours.seconds),
        figure(duckdb.seconds),
        ...[ours.bytes, stored.results, stored.summaries, stored.rollups].map(size),
      ],
    ],
  )
}

module.exports = {
  needsKafka: true,
  load,
  ask,
  measure,
  describe,
  targets: (entries) =>
    [
      { measure: 'times as fast as DuckDB', valueOf: ({ ours, duckdb }) => duckdb.seconds / ours.seconds, atLeast: 5 },
      {
        measure: "% of the results' bytes read",
        valueOf: ({ ours, stored }) => (100 * ours.bytes) / stored.results,
        atMost: 3,
      },
      { measure: 'peak memory, MB', valueOf: ({ ours }) => ours.peakMb, atMost: 300 },
    ].map((target) => ({
      ...target,
      entries,
      work: 'A query',
      size: `${count(entries[0].rows)} rows`,
      plotted: false,
    })),
}
