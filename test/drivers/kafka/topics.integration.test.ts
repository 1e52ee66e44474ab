import { ConfigResourceTypes } from 'kafkajs'
import { connectKafka } from '../../../src/drivers/kafka'
import { Broker } from '../../../src/drivers/kafka/protocol/broker'
import { testServices } from '../../helpers/services'
import { readAll, record, recordingLogger, stockKafka, unique, until } from './support'

const { brokers } = testServices()
const admin = stockKafka(brokers).admin()
let log, logger, name

beforeEach(async () => {
  logger = recordingLogger()
  log = await connectKafka({ brokers }, logger)
  name = unique('topic')
})
afterEach(async () => {
  jest.restoreAllMocks()
  await log.deleteTopics([name])
  await log.close()
})
afterAll(() => admin.disconnect())

const spec = (retentionMs = null) => ({ name, partitions: 1, retentionMs })

async function madeByAdmin(settings) {
  const configEntries = Object.entries(settings).map(([name, value]) => ({ name, value }))
  await admin.createTopics({ topics: [{ topic: name, configEntries }], waitForLeaders: false })
  await log.ensureTopics([spec()])
}

async function settings() {
  const resources = [{ type: ConfigResourceTypes.TOPIC, name }]
  const [{ configEntries }] = (await admin.describeConfigs({ resources, includeSynonyms: false })).resources
  return Object.fromEntries(configEntries.map((entry) => [entry.configName, entry.configValue]))
}

/** Shows each request to `intercept`, which may answer in the broker's place. */
function onRequest(intercept) {
  const { send } = Broker.prototype
  jest.spyOn(Broker.prototype, 'send').mockImplementation(async function (...args) {
    const [request] = args
    return intercept(request.apiName, String(Buffer.concat(request.body))) ?? send.apply(this, args)
  })
}

describe('a topic that exists', () => {
  const LOSSY = { 'retention.ms': '1000', 'retention.bytes': '5000', 'cleanup.policy': 'compact', 'flush.ms': '77' }

  test('is mended, and keeps its other settings', async () => {
    await madeByAdmin(LOSSY)
    await log.checkTopics([spec(60_000), { ...spec(), name: unique('absent') }], 'mend')
    const mended = { 'retention.ms': '60000', 'retention.bytes': '-1', 'cleanup.policy': 'delete', 'flush.ms': '77' }
    await until(async () => (await settings())['cleanup.policy'] === 'delete')
    expect(await settings()).toMatchObject(mended)
    expect(logger.warnings).toEqual([])
  })

  test('is only warned of, if it is not to be mended', async () => {
    await madeByAdmin(LOSSY)
    await log.checkTopics([spec()], 'warn')
    expect(logger.warnings).toEqual([expect.stringMatching(`${name} has .*retention.ms=1000.* Have .*retention.ms=-1`)])
    expect(await settings()).toMatchObject(LOSSY)
  })

  test('may keep records longer than was asked', async () => {
    await madeByAdmin({ 'retention.ms': '120000' })
    await log.checkTopics([spec(60_000)], 'warn')
    expect(logger.warnings).toEqual([])
  })

  test('sets the size of values and batches by its message limit', async () => {
    expect(log.maxValueBytes()).toBe(990_000)
    await madeByAdmin({ 'max.message.bytes': '100000' })
    const at = { topic: name, partition: 0 }
    const largest = record(at, Buffer.alloc(log.maxValueBytes()), Buffer.alloc(4096))
    await log.append([largest, ...Array(9).fill(record(at, Buffer.alloc(30_000)))])
    expect(await readAll(log, at)).toHaveLength(10)
  })
})

describe('a new topic', () => {
  const refusal = (errorMessage) => ({ outcomes: [{ topic: name, errorCode: 44, errorMessage }] })

  test('does without the settings that a service refuses, and keeps the rest', async () => {
    onRequest((api, text) => {
      const refused = ['segment.bytes', 'segment.ms', 'min.insync.replicas'].find((one) => text.includes(one))
      if (api === 'CreateTopics' && refused)
        return refusal(`Cannot set ${refused}. Allowed: cleanup.policy, retention.ms`)
    })
    await log.ensureTopics([spec()])
    expect(await settings()).toMatchObject({ 'retention.ms': '-1', 'segment.ms': '604800000' })
    expect(logger.warnings).toEqual([])
  })

  test('is warned of if its retention is refused', async () => {
    onRequest((api, text) => (api === 'CreateTopics' && text.includes('retention.ms') ? refusal('Too long.') : null))
    await log.ensureTopics([spec()])
    expect(logger.warnings).toEqual([expect.stringMatching(/refused .*retention\.ms=-1/)])
  })

  test("fails with the service's reason if it is refused whatever its settings", async () => {
    onRequest((api) => (api === 'CreateTopics' ? refusal('Names must begin with a team.') : null))
    await expect(log.ensureTopics([spec()])).rejects.toThrow(/create topic .*: Names must begin with a team/)
  })

  test('is waited for with one question to its leader for all partitions', async () => {
    const sent = []
    onRequest((api) => void sent.push(api))
    await log.ensureTopics([{ ...spec(), partitions: 24 }])
    const count = (api) => sent.filter((one) => one === api).length
    expect(count('ListOffsets')).toBeGreaterThan(0)
    expect(count('ListOffsets')).toBeLessThan(count('DescribeConfigs'))
  })
})
