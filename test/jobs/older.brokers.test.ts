// The main job on earlier releases of Kafka, and under the limits that other people's clusters have.
import { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } from 'kafkajs'
import { connectKafka } from '../../src/drivers/kafka'
import { toRows } from '../../src/kernels/matrix'
import { qRowsFormat } from '../../src/serde/records/published'
import { silentLogger } from '../../src/support/logger'
import { readAll, stockKafka, until } from '../drivers/kafka/support'
import { start, tsqr } from '../helpers/cli'
import { randomMatrix, seededRandom } from '../helpers/matrices'
import { startKafka2, startKafka3 } from '../helpers/older-kafka'
import { TOLERANCE, csvOf } from '../helpers/pipeline'
import { scratch } from '../helpers/scratch'

const START_MS = 600_000
const ROWS = 40_000
const { path, file } = scratch()
const a = randomMatrix(ROWS, 12, seededRandom(1))
const input = file('a.csv', csvOf(a, { times: toRows(a).map((_, i) => Math.floor((2 * i) / ROWS)) }))

function expectWindows(windows, rows) {
  expect(windows.map((window) => window.rows)).toEqual(rows)
  for (const { orthogonality, residual } of windows) {
    expect(orthogonality).toBeLessThan(TOLERANCE)
    expect(residual).toBeLessThan(TOLERANCE)
  }
}

/** A file, then a topic that is read live, stopped, resumed, exported and reset. Returns the warnings of all. */
async function expectJobsToWork(flags, env, beforeReset = async () => {}) {
  let stderr = ''
  const succeed = async (...args) => {
    const ended = await tsqr([...args, ...flags], { env })
    expect(ended).toMatchObject({ code: 0 })
    stderr += ended.stderr
    return ended
  }
  const fromFile = ['run', '--input', input, '--exclude', 't', '--job', 'plant', '--partitions', '1']
  expectWindows((await succeed(...fromFile, '--verify', '--json')).lines(), [ROWS])
  await beforeReset()
  await succeed('reset', '--job', 'plant', '--yes')

  await succeed('produce', '--input', input, '--time', 't', '--topic', 'rows', '--partitions', '2')
  const job = ['run', '--topic', 'rows', '--job', 'plant', '--window', '1s', '--json']
  const live = start([...job, '--grace', '0', '--idle', '1s', ...flags], env)
  await until(() => live.lines().length === 2 || live.child.exitCode !== null).finally(() => live.child.kill())
  expect(await live.ended).toMatchObject({ code: 0 })
  await succeed(...job, '--once')
  expectWindows((await succeed('export', '--job', 'plant', '--verify', '--json')).lines(), [ROWS / 2, ROWS / 2])
  await succeed('reset', '--job', 'plant', '--yes')
  return stderr + live.output.stderr
}

describe('Kafka 2.4', () => {
  const user = { username: 'tsqr', password: 'secret-51c9' }
  const env = { TSQR_SASL_PASSWORD: user.password }
  let kafka, admin, flags

  const allow = (resource, name, operations) =>
    admin.createAcls({
      acl: operations.map((operation) => ({
        resourceType: AclResourceTypes[resource],
        resourceName: name,
        resourcePatternType: name.endsWith('.') ? ResourcePatternTypes.PREFIXED : ResourcePatternTypes.LITERAL,
        operation: AclOperationTypes[operation],
        permissionType: AclPermissionTypes.ALLOW,
        principal: `User:${user.username}`,
        host: '*',
      })),
    })

  beforeAll(async () => {
    kafka = await startKafka2(path('kafka-2'), user)
    admin = stockKafka([kafka.plaintext]).admin()
    flags = ['--brokers', kafka.sasl, '--sasl', 'plain', '--sasl-username', user.username]
    // The rights that docs/operations.md lists.
    await allow('TOPIC', 'rows', ['CREATE', 'WRITE', 'READ', 'DESCRIBE'])
    await allow('TOPIC', 'tsqr.plant.', ['CREATE', 'READ', 'WRITE', 'DESCRIBE', 'DELETE', 'DESCRIBE_CONFIGS'])
    await allow('GROUP', 'tsqr.plant.', ['READ', 'DESCRIBE', 'DELETE'])
    await allow('TRANSACTIONAL_ID', 'tsqr.plant.', ['WRITE', 'DESCRIBE'])
  }, START_MS)
  afterAll(async () => {
    await admin?.disconnect()
    await kafka?.stop()
  })

  test('names the right that only it needs', async () => {
    const refused = await tsqr(['run', '--input', input, '--job', 'plant', ...flags], { env })
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('IdempotentWrite') })
  })

  test('runs jobs', async () => {
    await allow('CLUSTER', 'kafka-cluster', ['IDEMPOTENT_WRITE'])
    expect(await expectJobsToWork(flags, env)).not.toMatch(/broker|settings/)
  })

  test('makes no topic with fewer replicas while a broker is down', async () => {
    const replicaAssignment = [{ partition: 0, replicas: [1, 2] }]
    await admin.createTopics({ topics: [{ topic: 'on-two', replicaAssignment }], waitForLeaders: false })
    const log = await connectKafka({ brokers: [kafka.plaintext] }, silentLogger)
    await until(() => log.partitionCount('on-two'))
    const making = log.ensureTopics([{ name: 'new', partitions: 1, retentionMs: null }])
    await expect(making.finally(() => log.close())).rejects.toThrow(/A broker is down.*--replication/)
  })
})

describe('Kafka 3.9, with a broker down, small messages, long sessions and few topic settings', () => {
  let kafka
  const limits = { 'message.max.bytes': 500_000, 'group.min.session.timeout.ms': 10_000 }
  beforeAll(async () => void (kafka = await startKafka3(path('kafka-3'), limits)), START_MS)
  afterAll(() => kafka?.stop())

  test('runs jobs, with a replica for each broker and no record of Q in parts', async () => {
    const warnings = await expectJobsToWork(['--brokers', kafka.plaintext], {}, async () => {
      const q = { topic: 'tsqr.plant.1.q', partition: 0 }
      const admin = stockKafka([kafka.plaintext]).admin()
      const { topics } = await admin.fetchTopicMetadata({ topics: [q.topic] }).finally(() => admin.disconnect())
      expect(topics[0].partitions[0].replicas).toHaveLength(2)
      const log = await connectKafka({ brokers: [kafka.plaintext] }, silentLogger)
      const records = await readAll(log, q).finally(() => log.close())
      expect(records.reduce((rows, { value }) => rows + qRowsFormat.decode(value).matrix.rows, 0)).toBe(ROWS)
    })
    expect(warnings).toContain('A Kafka broker is down')
  })
})
