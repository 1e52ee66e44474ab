// Jobs whose output topics someone else has made or changed.
import { ConfigResourceTypes } from 'kafkajs'
import { qRowsFormat } from '../../src/serde/records/published'
import { encodeRow } from '../../src/input/rows'
import { readAll, stockKafka, until } from '../drivers/kafka/support'
import { until } from '../helpers/cli'
import { kafkaJobs } from '../helpers/jobs'
import { randomMatrix, seededRandom } from '../helpers/matrices'
import { TOLERANCE, runMatrix } from '../helpers/pipeline'

const jobs = kafkaJobs()
const admin = stockKafka(jobs.connection.brokers).admin()
afterAll(() => admin.disconnect())

async function madeByAdmin(topic, name, value) {
  await admin.createTopics({ topics: [{ topic, configEntries: [{ name, value }] }], waitForLeaders: false })
  await until(() => jobs.log.partitionCount(topic))
}

async function retentionOf(name) {
  const resources = [{ type: ConfigResourceTypes.TOPIC, name, configNames: ['retention.ms'] }]
  return (await admin.describeConfigs({ resources, includeSynonyms: false })).resources[0].configEntries[0].configValue
}

test('a short retention is mended for a new run and warned of for a stored one, and export names a loss', async () => {
  const topic = jobs.name('retention')
  const results = `tsqr.${topic}.1.results`
  await jobs.log.ensureTopics([{ name: topic, partitions: 1, retentionMs: null }])
  const row = (timeMs) => encodeRow({ columns: ['a'], timeMs, values: [timeMs] })
  await jobs.log.append([1, 1001].map((timeMs) => ({ topic, partition: 0, key: null, value: row(timeMs) })))
  await madeByAdmin(results, 'retention.ms', '3600000')
  expect(await jobs.run({ topic, window: '1s', once: true })).toHaveLength(2)
  expect(await retentionOf(results)).toBe('-1')

  const configEntries = [{ name: 'retention.ms', value: '3600000' }]
  await admin.alterConfigs({ resources: [{ type: ConfigResourceTypes.TOPIC, name: results, configEntries }] })
  const resumed = await jobs.tsqr('run', '--topic', topic, '--window', '1s', '--once')
  expect(resumed).toMatchObject({ code: 0, stderr: expect.stringContaining(`${results} has retention.ms=3600000`) })

  const at = { topic: results, partition: 0 }
  await jobs.log.trim(at, (await readAll(jobs.log, at))[1].offset)
  const exported = await jobs.tsqr('export', '--job', topic, '--json')
  expect(exported).toMatchObject({ code: 1, stderr: expect.stringContaining(`removed from ${results}`) })
  expect(exported.lines()).toHaveLength(1)
})

test("Q's records are cut to a small message limit, and the finished run's blocks are left to expire", async () => {
  const job = jobs.name('small-messages')
  const q = { topic: `tsqr.${job}.1.q`, partition: 0 }
  await madeByAdmin(q.topic, 'max.message.bytes', '50000')
  const a = randomMatrix(3000, 8, seededRandom(1))
  const window = await runMatrix(a, { ...jobs.connection, job, partitions: 1, verify: true })
  expect(window.residual).toBeLessThan(TOLERANCE)
  const rows = (await readAll(jobs.log, q)).map(({ value }) => qRowsFormat.decode(value).matrix.rows)
  expect(rows.reduce((sum, count) => sum + count)).toBe(3000)
  // A broker shows a changed setting a moment after it has accepted it.
  await until(async () => (await retentionOf(`tsqr.${job}.1.q-blocks`)) === '1')
  expect(await retentionOf(`tsqr.${job}.1.rows`)).toBe('-1')
})

test('describe lists, before a first run, just the topics that the run will make', async () => {
  const topic = jobs.name('described')
  await jobs.log.ensureTopics([{ name: topic, partitions: 3, retentionMs: null }])
  await jobs.log.append([{ topic, partition: 0, key: null, value: Buffer.from('{"a":1}') }])
  const flags = ['--topic', topic, '--window', '1s', '--retention', '1h']
  const [{ topics }] = (await jobs.tsqr('describe', ...flags, '--json')).lines()
  const ours = async () => (await admin.listTopics()).filter((name) => name.startsWith(`tsqr.${topic}.`)).sort()
  expect(await ours()).toEqual([])

  await jobs.run({ topic, window: '1s', retention: '1h', once: true })
  expect(await ours()).toEqual(topics.map(({ name }) => name).sort())
  for (const { name, partitions, settings } of topics)
    expect([await jobs.log.partitionCount(name), await retentionOf(name)]).toEqual([
      partitions,
      settings['retention.ms'],
    ])
  expect((await jobs.tsqr('describe', '--job', topic)).stdout).toMatch(
    /\.1\.q +3 +cleanup.policy=delete retention.ms=3600000/,
  )
})
