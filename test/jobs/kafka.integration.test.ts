// Whole jobs on real Kafka and Redis.
import { publishRows, readQ, readResults } from '../../src'
import { fromRows, toRows } from '../../src/kernels/matrix'
import { extentOf } from '../../src/log/log'
import { encodeRow } from '../../src/input/rows'
import { kafkaJobs } from '../helpers/jobs'
import { matrixFamilies, randomMatrix, seededRandom } from '../helpers/matrices'
import { TOLERANCE, csvOf, expectFactorization, runMatrix, runOn } from '../helpers/pipeline'

const jobs = kafkaJobs()

async function all(items) {
  const list = []
  for await (const item of items) list.push(item)
  return list
}

test.each([
  { algo: 'direct', svd: true, center: true },
  { algo: 'indirect' },
  { algo: 'cholesky', refine: true },
  { algo: 'householder' },
  { algo: 'direct', hop: '1s' },
])('%j gives the same bits on Kafka as in-process', async (method) => {
  const a = matrixFamilies[method.algo === 'direct' ? 'duplicate columns' : 'random'](300, 4, seededRandom(1))
  const csv = csvOf(a, { times: toRows(a).map((_, i) => Math.floor(i / 50)) })
  const options = { ...method, job: jobs.name('bits'), time: 't', window: '2s', blockRows: 9, fanIn: 4, partitions: 2 }
  const onKafka = await runOn(csv, { ...options, ...jobs.connection })
  expect(onKafka.length).toBeGreaterThanOrEqual(3)
  expect(onKafka).toEqual((await runOn(csv, options)).map((window) => ({ ...window, driver: 'kafka' })))
})

test('1,024 columns fit a broker with default limits', async () => {
  const a = randomMatrix(1400, 1024, seededRandom(2))
  const options = { ...jobs.connection, job: jobs.name('wide'), partitions: 2, verify: true }
  const window = await runMatrix(a, options)
  expect(window).toMatchObject({ status: 'ok', rows: 1400, rank: 1024, driver: 'kafka' })
  expect(window.orthogonality).toBeLessThan(TOLERANCE)
  expect(window.residual).toBeLessThan(TOLERANCE)
})

test('without Redis, the factors come from Kafka', async () => {
  const a = matrixFamilies['constant columns'](200, 5, seededRandom(3))
  const options = {
    brokers: jobs.connection.brokers,
    job: jobs.name('no-redis'),
    blockRows: 6,
    fanIn: 3,
    partitions: 2,
  }
  expectFactorization(a, await runMatrix(a, options))
})

test('the library publishes rows, runs a job, and reads its results and Q', async () => {
  const topic = jobs.name('library')
  const a = randomMatrix(40, 3, seededRandom(4))
  const times = toRows(a).map((_, i) => 50 * i)
  await publishRows({ ...jobs.connection, topic, partitions: 2, columns: ['a', 'b', 'c'], rows: toRows(a), times })
  const windows = await jobs.run({ topic, window: '1s', once: true })
  expect(windows.map(({ rows, columns }) => [rows, columns.join('')])).toEqual([
    [20, 'abc'],
    [20, 'abc'],
  ])
  expect(await all(readResults({ ...jobs.connection, job: topic }))).toEqual(windows)

  const q = await all(readQ({ ...jobs.connection, job: topic }))
  expect(q.map(({ index, timeMs, row }) => [index, timeMs, row])).toEqual(times.map((time, i) => [i, time, null]))
  const second = q.filter(({ windowStart }) => windowStart === windows[1].window.start)
  expectFactorization(fromRows(toRows(a).slice(20)), {
    ...windows[1],
    tall: fromRows(second.map(({ values }) => values)),
  })
})

test('rows of Q keep their keys, and a run leaves nothing between its stages', async () => {
  const topic = jobs.name('keys')
  await jobs.log.ensureTopics([{ name: topic, partitions: 2, retentionMs: null }])
  const rows = toRows(randomMatrix(30, 2, seededRandom(5)))
  const record = (values, i) => ({
    topic,
    partition: i % 2,
    key: Buffer.from(`pump-${i}`),
    value: encodeRow({ columns: null, timeMs: i, values }),
  })
  await jobs.log.append(rows.map(record))
  await jobs.run({ topic, once: true, qPerRow: true, blockRows: 4 })

  const q = await all(readQ({ ...jobs.connection, job: topic }))
  expect(q.map(({ key }) => `${key}`)).toEqual(q.map(({ partition, offset }) => `pump-${2 * offset + partition}`))
  const { records } = await jobs.log.fetch({ topic: `tsqr.${topic}.1.q`, partition: 1 }, 0, {
    maxBytes: 1 << 20,
    maxWaitMs: 0,
  })
  expect(records.map(({ key }) => `${key}`)).toEqual(Array.from({ length: 15 }, (_, i) => `pump-${2 * i + 1}`))
  for (const channel of ['q-blocks', 'factors']) {
    const { start, end } = await extentOf(jobs.log, { topic: `tsqr.${topic}.1.${channel}`, partition: 0 })
    expect([channel, start > 0, end - start]).toEqual([channel, true, 0])
  }
  expect(await extentOf(jobs.log, { topic, partition: 0 })).toMatchObject({ start: 0, end: 15 })
})
