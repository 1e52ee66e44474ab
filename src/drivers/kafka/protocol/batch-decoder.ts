import { LazyRecord, type LogRecord } from '../../../serde/records/log-record'
import { messageOf, TsqrError } from '../../../support/errors'
import { Attribute, Field, MAGIC } from './batch-layout'
import { crc32c } from './checksum'
import { decompress } from './compression'
import type { AbortedTransaction, PartitionData } from './fetch'
import { WireReader, readInt64 } from './wire-reader'

const MAX_BATCH_RECORDS = 1_000_000
/** Batches beyond this much decompressed data are left for the next fetch. */
const ENOUGH_BYTES = 32 * 1024 * 1024
const ABORT_MARKER = 0

export class UnreadableBatchError extends TsqrError {
  override readonly name = 'UnreadableBatchError'
  override readonly code = 'TSQR_UNREADABLE'
}

interface Decoded {
  readonly records: LogRecord[]
  /** About how many, without making them. */
  readonly count: number
  readonly nextOffset: number
  /** The size of the whole batches that were read. */
  readonly bytes: number
  /** The size of the largest batch that was met, whole or not. */
  readonly largestBatch: number
  /** The leader epoch of the last whole batch, or -1. */
  readonly leaderEpoch: number
}

/**
 * The committed records at or after an offset, and where to fetch next. It stops at a batch's end once it has enough.
 * `lazy` ones are made each time that they are asked for, and not kept, so that they die young.
 */
export function decodeBatches(data: PartitionData, from: number, enoughRecords = Infinity, lazy = false): Decoded {
  const { batches } = data
  const aborts = new AbortTracker(data.aborted)
  const unreadable = (error: unknown): UnreadableBatchError =>
    new UnreadableBatchError(
      `Cannot read partition ${data.partition} of ${data.topic} at offset ${from}: ${messageOf(error)}. ` +
        'To go past it, start a new job with --job and --from.',
    )
  const [records, unread] = [new Array<LogRecord>(), new Array<Buffer>()]
  let [nextOffset, count, decodedBytes, largestBatch, leaderEpoch, at] = [from, 0, 0, 0, -1, 0]
  try {
    while (at + Field.magic < batches.length && decodedBytes < ENOUGH_BYTES && count < enoughRecords) {
      const end = at + Field.leaderEpoch + batches.readUInt32BE(at + Field.length)
      largestBatch = Math.max(largestBatch, end - at)
      if (end > batches.length) break
      const batch = batches.subarray(at, end)
      verify(batch)
      const lastOffset = readInt64(batch, Field.baseOffset) + batch.readInt32BE(Field.lastOffsetDelta)
      const canWait = lazy && (batch.readInt16BE(Field.attributes) & Attribute.codec) === 0
      if (!canWait && unread.length > 0) break
      if (aborts.admits(batch, lastOffset) && lastOffset >= from) {
        if (canWait) unread.push(batch)
        else decodedBytes += readRecords(batch, from, records, lazy)
        count = canWait ? count + batch.readUInt32BE(Field.recordCount) : records.length
      }
      nextOffset = Math.max(nextOffset, lastOffset + 1)
      leaderEpoch = batch.readInt32BE(Field.leaderEpoch)
      at = end
    }
  } catch (error) {
    // What came before is delivered first, so that the failure does not depend on the size of a fetch.
    if (nextOffset === from) throw unreadable(error)
    records.length = records.findLastIndex(({ offset }) => offset < nextOffset) + 1
  }
  return {
    ...{ count, nextOffset, bytes: at, largestBatch, leaderEpoch },
    get records() {
      try {
        const all = unread.length > 0 ? [...records] : records
        for (const batch of unread) readRecords(batch, from, all, true)
        return all
      } catch (error) {
        throw unreadable(error)
      }
    },
  }
}

function verify(batch: Buffer): void {
  if (batch[Field.magic] < MAGIC) throw new Error('it is in a message format from before Kafka 0.11')
  if (batch.length < Field.records || batch[Field.magic] !== MAGIC) throw new Error('it is not a record batch')
  if (crc32c(batch.subarray(Field.attributes)) !== batch.readUInt32BE(Field.crc)) {
    throw new Error('the batch does not match its checksum')
  }
}

/** Follows which producers are inside an aborted transaction, batch by batch, as the Java consumer does. */
class AbortTracker {
  /** The earliest last. A broker lists them in the order of their ends. */
  private readonly upcoming: AbortedTransaction[]
  private readonly aborting = new Set<bigint>()

  constructor(aborted: readonly AbortedTransaction[]) {
    this.upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset)
  }

  /** Whether the batch holds records for a reader. Must see every batch, in order. */
  admits(batch: Buffer, lastOffset: number): boolean {
    const attributes = batch.readInt16BE(Field.attributes)
    if (!(attributes & (Attribute.transactional | Attribute.control))) return true
    for (let next = this.upcoming.at(-1); next && next.firstOffset <= lastOffset; next = this.upcoming.at(-1)) {
      this.aborting.add(next.producerId)
      this.upcoming.pop()
    }
    const producerId = batch.readBigInt64BE(Field.producerId)
    if (!(attributes & Attribute.control)) return !this.aborting.has(producerId)
    if (this.aborting.has(producerId) && isAbortMarker(batch)) this.aborting.delete(producerId)
    return false
  }
}

/** A marker's key is a version and then a type. Compaction may leave a control batch empty. */
function isAbortMarker(batch: Buffer): boolean {
  const markers: LogRecord[] = []
  readRecords(batch, 0, markers, true)
  return markers[0]?.key?.readInt16BE(2) === ABORT_MARKER
}

/** Appends a batch's records from an offset on, as views. Returns their size once decompressed. */
function readRecords(batch: Buffer, from: number, records: LogRecord[], lazy: boolean): number {
  const count = batch.readUInt32BE(Field.recordCount)
  if (count === 0) return 0
  if (count > MAX_BATCH_RECORDS) throw new Error(`the batch has more than ${MAX_BATCH_RECORDS} records`)
  const attributes = batch.readInt16BE(Field.attributes)
  const baseOffset = readInt64(batch, Field.baseOffset)
  const isAppendTime = (attributes & Attribute.logAppendTime) !== 0
  const body = decompress(attributes & Attribute.codec, batch.subarray(Field.records))
  const { buffer: memory, byteOffset } = body
  const shared = { memory, baseMs: readInt64(batch, isAppendTime ? Field.maxTime : Field.baseTime) }
  const cursor = new WireReader(body)
  for (let index = 0; index < count; index++) {
    const end = cursor.varint() + cursor.at
    cursor.skip(1) // Attributes.
    const afterBaseMs = cursor.varint()
    const offset = baseOffset + cursor.varint()
    const keyLength = cursor.varint()
    const keyAt = byteOffset + cursor.skip(Math.max(0, keyLength))
    const valueLength = cursor.varint()
    const valueAt = byteOffset + cursor.skip(Math.max(0, valueLength))
    const headerBytes = end - cursor.at
    cursor.skip(headerBytes)
    if (offset < from) continue
    const record = new LazyRecord(
      shared,
      offset,
      isAppendTime ? 0 : afterBaseMs,
      keyAt,
      keyLength,
      valueAt,
      valueLength,
      headerBytes,
    )
    records.push(lazy ? record : record.whole())
  }
  if (cursor.at !== body.length) throw new Error('the batch holds more than its records')
  return body.length
}
