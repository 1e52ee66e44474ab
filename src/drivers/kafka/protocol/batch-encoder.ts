import { allocateBytes } from '../../../kernels/buffer-pool'
import type { OutgoingRecord } from '../../../log/log'
import { Attribute, Field, MAGIC } from './batch-layout'
import { crc32c } from './checksum'
import type { ProducerIdentity } from './requests'

/** Under a broker's default limit, which is 1,000,012 bytes in Kafka 2.4 and 1,048,588 since. */
export const MAX_BATCH_BYTES = 1_000_000
/** A value of this size goes to the socket from the caller's own buffer. Smaller ones are cheaper to copy. */
const BY_REFERENCE_BYTES = 8192

type KeyValue = Pick<OutgoingRecord, 'key' | 'value'>

export interface EncodedBatch {
  readonly parts: readonly Buffer[]
  /** A handle to all but the large values, to be released once the broker has the batch. */
  readonly own: Buffer
  readonly size: number
  readonly nextSequence: number
}

interface Stamp {
  readonly producer: ProducerIdentity
  readonly sequence: number
  readonly timeMs: number
}

/** Encodes one partition's records as uncompressed batches with consecutive sequence numbers. */
export function encodeBatches(records: readonly KeyValue[], stamp: Stamp, maxBytes = MAX_BATCH_BYTES): EncodedBatch[] {
  const batches: EncodedBatch[] = []
  for (let first = 0, { sequence } = stamp; first < records.length;) {
    const { count, size, copiedSize } = measure(records, first, maxBytes)
    const own = allocateBytes(copiedSize)
    const parts = writeRecords(own, records.slice(first, first + count))
    writeHeader(own, { ...stamp, sequence }, count, size)
    own.writeUInt32BE(checksum(parts), Field.crc)
    sequence = (sequence + count) % 2 ** 31
    batches.push({ parts, own, size, nextSequence: sequence })
    first += count
  }
  return batches
}

type Measure = 'count' | 'size' | 'copiedSize'

/** How many records fit the next batch. */
function measure(records: readonly KeyValue[], first: number, maxBytes: number): Record<Measure, number> {
  let count = 0
  let size: number = Field.records
  let referenced = 0
  for (; first + count < records.length; count++) {
    const record = records[first + count]
    const body = bodySize(record, count)
    const grown = size + varintSize(body) + body
    if (count > 0 && grown > maxBytes) break
    size = grown
    if (record.value.length >= BY_REFERENCE_BYTES) referenced += record.value.length
  }
  return { count, size, copiedSize: size - referenced }
}

function bodySize({ key, value }: KeyValue, index: number): number {
  const keySize = key ? varintSize(key.length) + key.length : 1
  return 3 + varintSize(index) + keySize + varintSize(value.length) + value.length
}

/** Returns the whole batch in order: stretches of `own`, with large values between them. */
function writeRecords(own: Buffer, records: readonly KeyValue[]): Buffer[] {
  const parts: Buffer[] = []
  let stretchStart = 0
  let at: number = Field.records
  for (let index = 0; index < records.length; index++) {
    const { key, value } = records[index]
    at = writeVarint(own, at, bodySize(records[index], index))
    own[at++] = 0 // Attributes.
    own[at++] = 0 // Time delta.
    at = writeVarint(own, at, index)
    at = writeVarint(own, at, key ? key.length : -1)
    if (key) {
      own.set(key, at)
      at += key.length
    }
    at = writeVarint(own, at, value.length)
    if (value.length >= BY_REFERENCE_BYTES) {
      parts.push(own.subarray(stretchStart, at), value)
      stretchStart = at
    } else {
      own.set(value, at)
      at += value.length
    }
    own[at++] = 0 // Header count.
  }
  parts.push(own.subarray(stretchStart))
  return parts
}

function writeHeader(own: Buffer, { producer, sequence, timeMs }: Stamp, count: number, size: number): void {
  own.writeBigInt64BE(0n, Field.baseOffset)
  own.writeInt32BE(size - Field.leaderEpoch, Field.length)
  own.writeInt32BE(-1, Field.leaderEpoch)
  own.writeInt8(MAGIC, Field.magic)
  own.writeInt16BE(producer.transactionalId === null ? 0 : Attribute.transactional, Field.attributes)
  own.writeInt32BE(count - 1, Field.lastOffsetDelta)
  own.writeBigInt64BE(BigInt(timeMs), Field.baseTime)
  own.writeBigInt64BE(BigInt(timeMs), Field.maxTime)
  own.writeBigInt64BE(producer.producerId, Field.producerId)
  own.writeInt16BE(producer.producerEpoch, Field.producerEpoch)
  own.writeInt32BE(sequence, Field.baseSequence)
  own.writeInt32BE(count, Field.recordCount)
}

function checksum([head, ...rest]: readonly Buffer[]): number {
  return rest.reduce((crc, part) => crc32c(part, crc), crc32c(head.subarray(Field.attributes)))
}

function varintSize(length: number): number {
  return length < 1 << 6 ? 1 : length < 1 << 13 ? 2 : length < 1 << 20 ? 3 : length < 1 << 27 ? 4 : 5
}

function writeVarint(target: Buffer, at: number, value: number): number {
  let rest = ((value << 1) ^ (value >> 31)) >>> 0
  for (; rest >= 0x80; rest >>>= 7) target[at++] = rest | 0x80
  target[at] = rest
  return at + 1
}
