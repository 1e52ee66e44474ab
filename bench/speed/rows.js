const path = require('node:path')
const { encodeRow } = require('../../dist/input/formats/own/encoders')
const { PARTITIONS } = require('../support/cluster')
const { count, range, widthTable } = require('../support/format')
const { PEERS } = require('../support/install')
const { TestMatrix, check } = require('../support/matrix')
const { startServer } = require('../support/processes')
const { byWidth, race } = require('../support/race')

const MOST_ROWS = 2e6
const MOST_BYTES = 400e6
const ROWS_PER_APPEND = 4000

async function publishRows(cluster, matrix) {
  const topic = await cluster.newTopic()
  const recordOf = (values, i) => ({
    topic,
    partition: i % PARTITIONS,
    key: null,
    value: encodeRow({ columns: null, timeMs: null, values }),
  })
  const recordsOf = matrix.converted((block) => matrix.rowsOf(block).map(recordOf))
  for (let b = 0; b < matrix.count; b++) await cluster.log.append(recordsOf(b))
  return topic
}

async function measure({ widths, runs, scale, cluster }) {
  const counter = startServer(process.execPath, [path.join(PEERS, 'count-records.js')])
  const entries = await byWidth(widths, async (columns, label) => {
    const matrix = new TestMatrix(columns, scale * Math.min(MOST_BYTES, 8 * columns * MOST_ROWS), ROWS_PER_APPEND)
    const topic = await publishRows(cluster, matrix)
    const contenders = {
      ours: () => cluster.factor({ topic, matrix }, { rOnly: true }),
      async kafkajs() {
        const { seconds, records } = await counter.ask({ brokers: cluster.brokers, topic, expected: matrix.rows })
        check(records === matrix.rows, `kafkajs counted ${records} records, not ${matrix.rows}`)
        return { seconds }
      },
    }
    if (columns === widths[0]) await race('warming up', contenders, 1)
    const times = await race(label, contenders, runs)
    await cluster.remove([topic], matrix.bytes)
    return { rows: matrix.rows, ...times }
  })
  await counter.stop()
  return entries
}

module.exports = {
  needsKafka: true,
  measure,
  describe: (entries) =>
    widthTable(entries, {
      Records: ({ rows }) => count(rows),
      'kafka-tsqr, records/s': ({ rows, ours }) => rows / ours.seconds,
      'kafkajs, records/s': ({ rows, kafkajs }) => rows / kafkajs.seconds,
    }),
  targets: (entries) => [
    {
      work: 'A record per row to R',
      size: `${range(
        entries.map(({ rows }) => rows),
        count,
      )} rows`,
      measure: 'times as fast as counting with kafkajs',
      entries,
      valueOf: ({ ours, kafkajs }) => kafkajs.seconds / ours.seconds,
      atLeast: 0.8,
    },
  ],
}
