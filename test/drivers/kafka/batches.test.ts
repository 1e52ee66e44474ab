import { gzipSync } from 'node:zlib'
import { crc32c } from '@node-rs/crc32'
import fc from 'fast-check'
import { compressFrameSync } from 'lz4-napi'
import snappy from 'snappyjs'
import { recordsIn } from '../../../src/serde/records/log-record'
import { decodeBatches, UnreadableBatchError } from '../../../src/drivers/kafka/protocol/batch-decoder'
import { encodeBatches } from '../../../src/drivers/kafka/protocol/batch-encoder'
import { Attribute, Field } from '../../../src/drivers/kafka/protocol/batch-layout'
import { MAX_DECOMPRESSED_BYTES } from '../../../src/drivers/kafka/protocol/compression'
import { texts } from './support'

const SEED = { seed: 20_261_220 }
const TIME = 1_700_000_000_000
const stamp = (producerId = 1, sequence = 0) => ({
  producer: { transactionalId: null, producerId: BigInt(producerId), producerEpoch: 0 },
  sequence,
  timeMs: TIME,
})

/** Sets the length and the checksum to match. */
function seal(bytes: Buffer): Buffer {
  bytes.writeInt32BE(bytes.length - Field.leaderEpoch, Field.length)
  bytes.writeUInt32BE(crc32c(bytes.subarray(Field.attributes)), Field.crc)
  return bytes
}

function batch(offset, values, { attributes = 0, producerId = 1, key = null, pack = (body) => body } = {}) {
  const records = values.map((value) => ({ key, value: Buffer.from(value) }))
  const plain = Buffer.concat(encodeBatches(records, stamp(producerId))[0].parts)
  plain.writeBigInt64BE(BigInt(offset), Field.baseOffset)
  plain.writeInt16BE(attributes, Field.attributes)
  return seal(Buffer.concat([plain.subarray(0, Field.records), pack(plain.subarray(Field.records))]))
}

const decode = (batches: Buffer[], from = 0, aborted = [], enoughRecords = Infinity) => {
  const { table, ...rest } = decodeBatches(
    { topic: 't', partition: 3, errorCode: 0, stableEnd: 0, aborted, batches: Buffer.concat(batches) },
    from,
    enoughRecords,
  )
  return { records: recordsIn(table), ...rest }
}

const ROWS = Array.from({ length: 20 }, (_, index) => `row ${index} `.repeat(6))

test('decoding stops at the end of the batch that gives enough records', () => {
  const batches = [0, 20, 40].map((offset) => batch(offset, ROWS))
  const { records, nextOffset, bytes } = decode(batches, 0, [], 21)
  expect([records.length, nextOffset, bytes]).toEqual([40, 40, batches[0].length + batches[1].length])
})

function xerial(body: Buffer): Buffer {
  const chunks = [body.subarray(0, 50), body.subarray(50)].flatMap((part) => {
    const block = snappy.compress(part)
    return [Buffer.from(block.length.toString(16).padStart(8, '0'), 'hex'), block]
  })
  return Buffer.concat([Buffer.from('82534e41505059000000000100000001', 'hex'), ...chunks])
}

/** The records of ROWS, as the zstd command compresses a stream. */
const ZSTD_ROWS = Buffer.from(
  'KLUv/QRYJQQABARUAAAAAUhyb3cgMCAAVAAAAjEEMgYzCDQKNQw2DjcQOBI5AGAAABQBVABgAAAWMRgyGjMcNB41IDYiNyQ4JjkASqgAXxo2A+' +
    'CVYQ0R8CSZ4n8z+lsbg1U748ONyWrJ8bVRcFX1UJnXLtlEAGiwwDgyOBKeBI6EY8Ij4ZhQf5zEDrVTf/jAfA==',
  'base64',
)

const CODECS: [string, number, (body: Buffer) => Buffer][] = [
  ['no codec', 0, (body) => body],
  ['gzip', 1, gzipSync],
  ['raw snappy', 2, snappy.compress],
  ['xerial snappy', 2, xerial],
  ['lz4', 3, (body) => compressFrameSync(body)],
  ['zstd', 4, () => ZSTD_ROWS],
]

test('any records come back as they went in, from batches under the size limit', () => {
  const sized = fc.constantFrom(0, 1, 63, 64, 8191, 8192, 400_000).map((size) => Buffer.alloc(size, size % 251))
  const records = fc.array(fc.record({ key: fc.option(sized), value: sized }), { minLength: 1, maxLength: 12 })
  const property = fc.property(records, (written) => {
    const batches = encodeBatches(written, stamp()).map(({ parts }) => Buffer.concat(parts))
    for (const bytes of batches) expect(bytes.length).toBeLessThan(2 ** 20)
    const read = batches.flatMap((bytes) => decode([bytes]).records)
    const same = (a, b) => a === b || (a && b && a.equals(b))
    expect(read.length).toBe(written.length)
    return read.every(({ key, value }, i) => same(key, written[i].key) && same(value, written[i].value))
  })
  fc.assert(property, { ...SEED, numRuns: 60 })
})

test('sequence numbers wrap as a broker expects', () => {
  const records = ROWS.map((row) => ({ key: null, value: Buffer.from(row) }))
  expect(encodeBatches(records, stamp(1, 2 ** 31 - 5))[0].nextSequence).toBe(15)
})

test('a batch cut short anywhere is left for the next fetch', () => {
  const [whole, cut] = [batch(0, ['a']), batch(1, ['b'])]
  for (let length = 0; length < cut.length; length++) {
    const { records, nextOffset } = decode([whole, cut.subarray(0, length)])
    expect([texts(records), nextOffset]).toEqual([['a'], 1])
  }
})

test('goes past what compaction removed, at offsets beyond 32 bits', () => {
  const base = 2 ** 40
  const thinned = batch(base, ['kept'])
  thinned.writeInt32BE(9, Field.lastOffsetDelta)
  const emptied = batch(base + 20, ['a', 'b'], { attributes: 1, pack: () => Buffer.alloc(0) })
  emptied.writeInt32BE(0, Field.recordCount)
  expect(decode([seal(thinned)], base + 1)).toMatchObject({ records: [], nextOffset: base + 10 })
  expect(decode([thinned, seal(emptied)], base)).toMatchObject({ records: [{ offset: base }], nextOffset: base + 22 })
})

test("takes the broker's time where the topic asks for it", () => {
  const stamped = batch(0, ['a'], { attributes: Attribute.logAppendTime })
  stamped.writeBigInt64BE(BigInt(TIME + 7), Field.maxTime)
  expect(decode([seal(stamped)]).records[0].timeMs).toBe(TIME + 7)
})

test('any interleaving of transactions, read from any offset, gives the committed records', () => {
  const step = fc.tuple(fc.integer({ min: 1, max: 3 }), fc.constantFrom('write', 'write', 'commit', 'abort'))
  const property = fc.property(fc.array(step, { maxLength: 30, size: 'max' }), fc.nat(10), (steps, from) => {
    const [batches, aborted, committed, open] = [[], [], [], { 1: [], 2: [], 3: [] }]
    for (const [producerId, action] of [...steps, ...[1, 2, 3].map((id) => [id, 'abort'] as const)]) {
      const offset = batches.length
      const key = Buffer.from([0, 0, 0, action === 'commit' ? 1 : 0])
      const attributes = Attribute.transactional | (action === 'write' ? 0 : Attribute.control)
      batches.push(batch(offset, [''], { attributes, producerId, key }))
      if (action === 'write') open[producerId].push(offset)
      if (action === 'commit') committed.push(...open[producerId].splice(0))
      if (action !== 'abort') continue
      const [firstOffset] = open[producerId].splice(0)
      if (firstOffset !== undefined && offset >= from) aborted.push({ producerId: BigInt(producerId), firstOffset })
    }
    const offsets = decode(batches.slice(from), from, aborted).records.map(({ offset }) => offset)
    expect(offsets).toEqual(committed.filter((offset) => offset >= from).sort((a, b) => a - b))
  })
  fc.assert(property, { ...SEED, numRuns: 300 })
})

test('a damaged batch is named once the good ones before it are delivered', () => {
  const damaged = batch(1, ['b'])
  damaged[damaged.length - 2] ^= 1
  expect(decode([batch(0, ['a']), damaged]).nextOffset).toBe(1)
  expect(() => decode([damaged], 1)).toThrow(/partition 3 of t at offset 1: .*checksum/)
})

test('an old message set is named', () => {
  const message = Buffer.alloc(26)
  message.writeInt32BE(14, Field.length)
  expect(() => decode([message])).toThrow(/before Kafka 0\.11/)
})

describe.each(CODECS)('%s', (_, attributes, pack) => {
  const good = batch(0, ROWS, { attributes, pack })

  test('is read', () => expect(texts(decode([good]).records)).toEqual(ROWS))

  test('gives records or a typed error for mutated bytes, even with a checksum to match', () => {
    const edits = fc.array(fc.tuple(fc.noBias(fc.nat(good.length - 1)), fc.nat(255)), { minLength: 1, maxLength: 4 })
    const property = fc.property(edits, fc.nat(3), fc.boolean(), (changes, cut, resealed) => {
      const bytes = Buffer.from(good.subarray(0, good.length - (cut === 3 ? changes.length : 0)))
      for (const [at, byte] of changes) bytes[at] = byte
      try {
        return Array.isArray(decode([resealed ? seal(bytes) : bytes]).records)
      } catch (error) {
        return error instanceof UnreadableBatchError
      }
    })
    fc.assert(property, { ...SEED, numRuns: 1000 })
  })
})

describe('more than the limit once decompressed is refused', () => {
  const MIB = 2 ** 20
  const repeat = (bytes: Buffer, each: number) => Buffer.concat(Array(MAX_DECOMPRESSED_BYTES / each + 1).fill(bytes))
  const hex = (text: string) => Buffer.from(text, 'hex')
  const lz4 = compressFrameSync(Buffer.alloc(64 * 1024))

  test.each([
    ['gzip', 1, repeat(gzipSync(Buffer.alloc(MIB)), MIB)],
    ['snappy', 2, hex('ffffffff0700')],
    ['lz4', 3, Buffer.concat([lz4.subarray(0, 7), repeat(lz4.subarray(7, -4), 64 * 1024), Buffer.alloc(4)])],
    ['zstd, by its blocks', 4, Buffer.concat([hex('28b52ffd0058'), repeat(hex('02001000'), MIB / 8), hex('010000')])],
    ['zstd, by its header', 4, hex('28b52ffda000000070010000')],
  ])('%s', (_, attributes, body) => {
    expect(() => decode([batch(0, ['a'], { attributes, pack: () => body })])).toThrow(/limit of 64 MiB/)
  })
})

test("a response's largest batch is found, even if it was cut short", () => {
  const [small, large] = [batch(0, ['a']), batch(1, ['b'.repeat(500)])]
  const responses = [Buffer.alloc(0), Buffer.concat([large, small]), Buffer.concat([small, large.subarray(0, 40)])]
  expect(responses.map((batches) => decodeBatches({ batches, aborted: [] }, 0).largestBatch)).toEqual([
    0,
    large.length,
    large.length,
  ])
})
