// Jobs on Kafka against our own best case: tiny windows against one, JSON against Avro, and a distant cluster against a near one.
const path = require('node:path')
const { startKafka } = require('../../dist/drivers/embedded/kafka')
const { LOOPBACK, freePort } = require('../../dist/drivers/embedded/ports')
const { connectKafka } = require('../../dist/drivers/kafka')
const { toRows } = require('../../dist/kernels/matrix')
const { findRun } = require('../../dist/runs/catalogue')
const { encodeRow } = require('../../dist/input/formats/own/encoders')
const { valuesOf } = require('../../dist/runs/published')
const { silentLogger } = require('../../dist/support/logger')
const { listenersOf, startProxy } = require('../../test/chaos/servers')
const { Cluster, PARTITIONS } = require('../support/cluster')
const { START_MS, TSQR, jsonOf } = require('../support/files')
const { count, size } = require('../support/format')
const { TestMatrix, check } = require('../support/matrix')
const { describePairs, racePair } = require('../support/pairs')
const { runMeasured } = require('../support/processes')

const COLUMNS = 12
const ROWS_PER_APPEND = 4000
const DELAY_MS = 50

const matrixOf = (rows) => new TestMatrix(COLUMNS, 8 * COLUMNS * rows, ROWS_PER_APPEND)

/** A record for each row, dealt out to the partitions in turn. */
async function publish(cluster, matrix, encode) {
  const topic = await cluster.newTopic()
  for (let b = 0; b < matrix.count; b++) {
    const rows = matrix.rowsOf(matrix.blocks[b % matrix.blocks.length])
    const recordOf = (row, i) => ({
      topic,
      partition: i % PARTITIONS,
      key: null,
      value: encode(row, b * rows.length + i),
    })
    await cluster.log.append(rows.map(recordOf))
  }
  return topic
}

let jobs = 0

/** A whole process. What it published is handed to `verify`. */
async function runOnce(cluster, topic, flags, verify) {
  const job = `topics-${++jobs}`
  const args = [TSQR, 'run', '--topic', topic, '--job', job, '--once', ...flags, ...cluster.flags]
  const { seconds, peakMb } = await runMeasured(args)
  const run = await findRun(cluster.log, job)
  const results = []
  for await (const result of valuesOf(cluster.log, run, 'results')) results.push(result)
  verify(results)
  await cluster.removeRun(run, 0)
  return { seconds, peakMb }
}

/** The windows' R factors, stacked, have the AᵀA of all their rows. */
function checkTogether(matrix, results) {
  const rows = results.reduce((sum, result) => sum + result.rows, 0)
  matrix.checkResult({ rows, r: results.flatMap(({ analysis }) => toRows(analysis.r)) })
}

async function backlog({ cluster, scale, runs }) {
  const matrix = matrixOf(160_000 * scale)
  const topic = await publish(cluster, matrix, (values, row) =>
    encodeRow({ columns: null, timeMs: START_MS + 250 * row, values }),
  )
  const inWindows = (windows, flags) => () =>
    runOnce(cluster, topic, flags, (results) => {
      check(results.length === windows, `there are ${results.length} windows, not ${windows}`)
      checkTogether(matrix, results)
    })
  const pair = {
    work: `A backlog of ${count(matrix.rows / 4)} windows of four rows, to Q`,
    peer: 'the same rows as one window',
    atLeast: 0.3,
    ours: inWindows(matrix.rows / 4, ['--window', '1s']),
    theirs: inWindows(1, []),
  }
  return racePair(pair, runs)
}

async function json({ cluster, scale, runs }) {
  const matrix = matrixOf(2e6 * scale)
  const encodings = [(row) => Buffer.from(jsonOf(row)), (values) => encodeRow({ columns: null, timeMs: null, values })]
  const contenders = []
  for (const encode of encodings) {
    const topic = await publish(cluster, matrix, encode)
    contenders.push(() => runOnce(cluster, topic, ['--r-only'], (results) => checkTogether(matrix, results)))
  }
  const [ours, theirs] = contenders
  return racePair(
    {
      work: `${count(matrix.rows)} JSON records of 12 columns, to R`,
      peer: 'the same as Avro',
      atLeast: 0.8,
      ours,
      theirs,
    },
    runs,
  )
}

/** A broker of its own, which the job reaches through a proxy, and the shared Redis behind another. */
async function distant({ cluster, folder, scale, runs }) {
  const ports = { port: await freePort(), controllerPort: await freePort(), proxiedPort: await freePort() }
  const redis = new URL(cluster.redis)
  const proxies = [await startProxy(ports.proxiedPort), await startProxy(Number(redis.port))]
  const dir = path.join(folder, 'distant')
  const broker = await startKafka({ dir, ...ports, properties: listenersOf({ ...ports, proxy: proxies[0] }) })
  redis.port = proxies[1].port
  const services = { brokers: [`${LOOPBACK}:${proxies[0].port}`], redis: redis.href }
  const far = new Cluster(dir, services, await connectKafka({ brokers: [broker.address] }, silentLogger))
  try {
    return await far.withPacked(new TestMatrix(25, 1e9 * scale), async (input) => {
      const delayedBy = (ms) => async () => {
        for (const proxy of proxies) proxy.delay(ms)
        return (await far.factor(input)).seconds
      }
      await delayedBy(0)()
      const work = `${size(input.matrix.bytes)} from topic to Q topic, with ${DELAY_MS} ms of delay each way`
      return racePair(
        { work, peer: 'the same with none', atLeast: 0.6, ours: delayedBy(DELAY_MS), theirs: delayedBy(0) },
        runs,
      )
    })
  } finally {
    await far.disconnect()
    await Promise.all([broker.stop(), ...proxies.map((proxy) => proxy.close())])
  }
}

module.exports = {
  needsKafka: true,
  measure: async (context) => [await backlog(context), await json(context), await distant(context)],
  describe: describePairs,
  targets: () => [],
}
