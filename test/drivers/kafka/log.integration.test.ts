import { createHash, randomBytes } from 'node:crypto'
import { CompressionTypes, ConfigResourceTypes } from 'kafkajs'
import { connectKafka } from '../../../src/drivers/kafka'
import { FencedError, OffsetGoneError, extentOf } from '../../../src/log/log'
import { silentLogger } from '../../../src/support/logger'
import { testServices } from '../../helpers/services'
import { newTopic, NOW, readAll, record, stockKafka, texts, unique, until } from './support'

const { brokers } = testServices()
const stock = stockKafka(brokers)
const admin = stock.admin()
const producers = []
let log

beforeAll(async () => {
  log = await connectKafka({ brokers }, silentLogger)
  await admin.connect()
})
afterAll(() => Promise.all([log.close(), admin.disconnect(), ...producers.map((producer) => producer.disconnect())]))

async function stockProducer(options = {}) {
  const producer = stock.producer(options)
  producers.push(producer)
  await producer.connect()
  return producer
}

async function openTransaction({ topic }, messages, transactionalId = unique('id')) {
  const transaction = await (await stockProducer({ transactionalId })).transaction()
  await transaction.send({ topic, messages })
  return transaction
}

/** What kafkajs's own consumer delivers, up to the record "last". */
async function readWithStock({ topic }) {
  const consumer = stock.consumer({ groupId: unique('group'), maxWaitTimeInMs: 50 })
  const values = []
  await consumer.subscribe({ topic, fromBeginning: true })
  await consumer.run({ eachMessage: async ({ message }) => void values.push(String(message.value)) })
  await until(() => values.includes('last'))
  await consumer.disconnect()
  return values
}

async function configOf(name) {
  const resources = [{ type: ConfigResourceTypes.TOPIC, name }]
  const [{ configEntries }] = (await admin.describeConfigs({ resources, includeSynonyms: false })).resources
  return Object.fromEntries(configEntries.map((entry) => [entry.configName, entry.configValue]))
}

describe('topics', () => {
  test('are made once by racing callers, grow, and keep their first configuration', async () => {
    const name = unique('topic')
    const ensure = (partitions, retentionMs) => log.ensureTopics([{ name, partitions, retentionMs }])
    await Promise.all([ensure(2, null), ensure(2, null), ensure(2, null)])
    await Promise.all([ensure(3, 5000), ensure(3, 5000), ensure(1, 5000)])
    expect(await log.partitionCount(name)).toBe(3)
    expect(await configOf(name)).toMatchObject({
      'retention.ms': '-1',
      'retention.bytes': '-1',
      'cleanup.policy': 'delete',
    })
  })

  test('can be made anew right after deletion', async () => {
    const at = await newTopic(log)
    await log.append([record(at, 'old')])
    await log.deleteTopics([at.topic, unique('absent')])
    expect(await log.partitionCount(at.topic)).toBeNull()
    await log.ensureTopics([{ name: at.topic, partitions: 1, retentionMs: 86_400_000 }])
    await log.append([record(at, 'new')])
    expect(texts(await readAll(log, at))).toEqual(['new'])
    expect((await configOf(at.topic))['retention.ms']).toBe('86400000')
  })

  test.concurrent('are never made by use', async () => {
    const at = { topic: unique('absent'), partition: 0 }
    const uses = [
      log.fetch(at, 0, NOW),
      extentOf(log, at),
      log.fence(unique('id')).then((w) => w.commit([record(at, '')])),
    ]
    for (const { reason } of await Promise.allSettled(uses)) {
      expect(reason).toMatchObject({ name: 'TsqrError', message: expect.stringContaining(at.topic) })
    }
    expect(await log.partitionCount(at.topic)).toBeNull()
  })

  test.concurrent('report an offset outside the log as gone, on either side', async () => {
    const at = await newTopic(log)
    await log.append(['a', 'b', 'c'].map((value) => record(at, value)))
    await log.trim(at, 2)
    expect(await extentOf(log, at)).toEqual({ start: 2, stableEnd: 3, end: 3 })
    expect(texts((await log.fetch(at, 2, NOW)).records)).toEqual(['c'])
    await expect(log.fetch(at, 1, NOW)).rejects.toThrow(OffsetGoneError)
    await expect(log.fetch(at, 9, NOW)).rejects.toThrow(OffsetGoneError)
  })

  test('wait for a leader that is behind the offset', async () => {
    const at = await newTopic(log)
    const fetched = log.fetch(at, 1, { ...NOW, maxWaitMs: 60_000 })
    await extentOf(log, at)
    await log.append([record(at, 'a'), record(at, 'b')])
    expect(texts((await fetched).records)).toEqual(['b'])
  })

  test('name a replication that the cluster cannot give', async () => {
    const demanding = await connectKafka({ brokers, replication: 5 }, silentLogger)
    await expect(newTopic(demanding)).rejects.toThrow(/create topic topic-.*replication factor/i)
    await demanding.close()
  })
})

describe('writing', () => {
  test('keeps the order of overlapping appends, and kafkajs reads them', async () => {
    const at = await newTopic(log)
    const values = [...Array.from({ length: 300 }, (_, index) => String(index).repeat(index * 20)), 'last']
    await Promise.all(values.map((value) => log.append([record(at, value)])))
    expect(await readWithStock(at)).toEqual(values)
  })

  test('commits large and small records to several partitions, back to back', async () => {
    const { topic } = await newTopic(log, 2)
    const [large, small] = [0, 1].map((partition) => ({ topic, partition }))
    const writer = await log.fence(unique('id'))
    const written = []
    for (let round = 0; round < 3; round++) {
      const records = [
        ...Array.from({ length: 7 }, () => record(large, randomBytes(999_990), randomBytes(10))),
        ...Array.from({ length: 6000 }, (_, index) => record(small, `${round}/${index}`.padEnd(200))),
      ]
      await writer.commit(records)
      written.push(...records)
    }
    const digest = (records) =>
      records.reduce((hash, { key, value }) => hash.update(key ?? '-').update(value), createHash('md5')).digest('hex')
    for (const at of [large, small]) {
      expect(digest(await readAll(log, at))).toBe(digest(written.filter((one) => one.partition === at.partition)))
    }
  })

  test('refuses an oversized record and goes on', async () => {
    const at = await newTopic(log)
    await expect(log.append([record(at, Buffer.alloc(1_000_001))])).rejects.toThrow(/1000001 bytes/)
    await log.append([record(at, 'fits')])
    expect(texts(await readAll(log, at))).toEqual(['fits'])
  })

  test('a fence shuts the earlier writer out, and its last commit is readable at once', async () => {
    const at = await newTopic(log)
    const id = unique('id')
    let writer = await log.fence(id)
    for (let round = 0; round < 20; round++) {
      await writer.commit([record(at, `${round}`)])
      const zombie = writer
      writer = await log.fence(id)
      expect(texts((await log.fetch(at, 0, NOW)).records).at(-1)).toBe(`${round}`)
      await expect(zombie.commit([record(at, 'zombie')])).rejects.toThrow(FencedError)
    }
    expect(await readAll(log, at)).toHaveLength(20)
  })

  test('a fence aborts an open transaction', async () => {
    const at = await newTopic(log)
    const id = unique('id')
    await openTransaction(at, [{ value: 'open' }], id)
    await log.append([record(at, 'behind')])
    expect(await extentOf(log, at)).toEqual({ start: 0, stableEnd: 0, end: 2 })
    expect(await log.fetch(at, 0, NOW)).toMatchObject({ records: [], nextOffset: 0, stableEnd: 0 })
    await log.fence(id)
    const { records, ...position } = await log.fetch(at, 0, NOW)
    expect(texts(records)).toEqual(['behind'])
    expect(position).toEqual({ nextOffset: 3, stableEnd: 3, leaderEpoch: 0, release: expect.any(Function) })
  })

  test('a commit that one topic refuses leaves nothing in the others', async () => {
    const at = await newTopic(log)
    const narrow = { topic: unique('narrow'), partition: 0 }
    const topics = [{ topic: narrow.topic, configEntries: [{ name: 'max.message.bytes', value: '1000' }] }]
    await admin.createTopics({ topics, waitForLeaders: false })
    const writer = await log.fence(unique('id'))
    const commit = writer.commit([record(at, 'half'), record(narrow, Buffer.alloc(2000))])
    await expect(commit).rejects.toThrow(/narrow-.*max\.message\.bytes/)
    await expect(writer.commit([record(at, 'spent')])).rejects.toThrow()
    expect(await readAll(log, at)).toEqual([])
  })
})

describe('reading', () => {
  test('hides interleaved aborts, which stock kafkajs delivers', async () => {
    const at = await newTopic(log)
    const outer = await openTransaction(at, [{ value: 'outer' }])
    const kept = await openTransaction(at, [{ value: 'kept' }])
    const inner = await openTransaction(at, [{ value: 'inner' }])
    await inner.abort()
    await until(async () => (await log.offsetOf(at, 'end')) === 4)
    await kept.commit()
    await outer.abort()
    await log.append([record(at, 'last')])
    expect(texts(await readAll(log, at))).toEqual(['kept', 'last'])
    expect(texts(await readAll(log, at, 1))).toEqual(['kept', 'last'])
    expect(await readWithStock(at)).toContain('outer')
  })

  test('hides an aborted record keyed by four zero bytes, which stock kafkajs takes for a marker', async () => {
    const at = await newTopic(log)
    await (await openTransaction(at, [{ key: Buffer.alloc(4), value: 'aborted' }])).abort()
    await log.append([record(at, 'last')])
    expect(texts(await readAll(log, at))).toEqual(['last'])
    expect(await readWithStock(at)).toContain('aborted')
  })

  test('gives times, keys and tombstones from the middle of a gzip batch with headers', async () => {
    const at = await newTopic(log)
    const time = Date.now()
    const messages = [
      { value: 'a', timestamp: `${time}` },
      { key: 'k', value: null, timestamp: `${time + 5}`, headers: { h: 'v' } },
      { key: '', value: '', timestamp: `${time - 2 ** 33}` },
    ]
    await (await stockProducer()).send({ topic: at.topic, messages, compression: CompressionTypes.GZIP })
    expect((await log.fetch(at, 1, NOW)).records).toMatchObject([
      { offset: 1, timeMs: time + 5, key: Buffer.from('k'), value: null },
      { offset: 2, timeMs: time - 2 ** 33, key: Buffer.alloc(0), value: Buffer.alloc(0) },
    ])
    const offsets = await Promise.all([-5, time + 1, time + 6].map((timeMs) => log.offsetAtTime(at, timeMs)))
    expect(offsets).toEqual([0, 1, 3])
  })

  test('an abort ends a wait, and the fetch can be issued again and again', async () => {
    const at = await newTopic(log)
    const waiting = { ...NOW, maxWaitMs: 600_000 }
    for (let round = 0; round < 100; round++) {
      const abort = new AbortController()
      const fetched = log.fetch(at, 0, { ...waiting, signal: abort.signal })
      setImmediate(() => abort.abort())
      expect(await fetched).toEqual({ records: [], nextOffset: 0, stableEnd: 0 })
    }
    const fetched = log.fetch(at, 0, waiting)
    await log.append([record(at, 'woken')])
    expect(texts((await fetched).records)).toEqual(['woken'])
  })

  test('hundreds of waiting fetches share few connections and hold up nothing', async () => {
    const sockets = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length
    const { topic } = await newTopic(log, 30)
    const busy = await newTopic(log)
    await log.append([record(busy, 'a')])
    await log.append([record(busy, 'b')])
    const before = sockets()
    const places = Array.from({ length: 300 }, (_, index) => ({ topic, partition: index % 30 }))
    const waiting = places.map((at, index) => log.fetch(at, 0, { maxBytes: 1 + index, maxWaitMs: 600_000 }))
    const [first, second] = await Promise.all([0, 1].map((offset) => log.fetch(busy, offset, NOW)))
    expect([texts(first.records), texts(second.records)]).toEqual([['a', 'b'], ['b']])
    expect(sockets() - before).toBeLessThan(30)
    await log.append(places.slice(0, 30).map((at) => record(at, `${at.partition}`.padEnd(500))))
    const values = (await Promise.all(waiting)).map(({ records }) => Number(texts(records)[0]))
    expect(values).toEqual(places.map(({ partition }) => partition))
  })
})
