import { messageOf, TsqrError } from '../../../support/errors'
import { Attribute, Field, MAGIC } from './batch-layout'
import { BatchRecords } from './batch-records'
import { crc32c } from './checksum'
import type { PartitionData } from './requests'
import { readInt64 } from './wire'

/** Batches beyond this much decompressed data are left for the next fetch. */
const ENOUGH_BYTES = 32 * 1024 * 1024
const ABORT_MARKER = 0

export class UnreadableBatchError extends TsqrError {
  override readonly name = 'UnreadableBatchError'
  override readonly code = 'TSQR_UNREADABLE'
}

interface Decoded {
  readonly table: BatchRecords
  readonly nextOffset: number
  /** The size of the whole batches that were read. */
  readonly bytes: number
  /** The size of the largest batch that was met, whole or not. */
  readonly largestBatch: number
  /** The leader epoch of the last whole batch, or -1. */
  readonly leaderEpoch: number
}

/** The committed records at or after an offset, and where to fetch next. It stops at a batch's end once it has enough. */
export function decodeBatches(data: PartitionData, from: number, enoughRecords = Infinity): Decoded {
  const { batches } = data
  const admits = abortFilter(data.aborted)
  const table = new BatchRecords()
  let [nextOffset, decodedBytes, largestBatch, leaderEpoch, at] = [from, 0, 0, -1, 0]
  try {
    while (at + Field.magic < batches.length && decodedBytes < ENOUGH_BYTES && table.length < enoughRecords) {
      const end = at + Field.leaderEpoch + batches.readUInt32BE(at + Field.length)
      largestBatch = Math.max(largestBatch, end - at)
      if (end > batches.length) break
      const batch = batches.subarray(at, end)
      verify(batch)
      const lastOffset = readInt64(batch, Field.baseOffset) + batch.readInt32BE(Field.lastOffsetDelta)
      if (admits(batch, lastOffset) && lastOffset >= from) decodedBytes += table.add(batch, from)
      nextOffset = Math.max(nextOffset, lastOffset + 1)
      leaderEpoch = batch.readInt32BE(Field.leaderEpoch)
      at = end
    }
  } catch (error) {
    // What came before is delivered first, so that the failure does not depend on the size of a fetch.
    if (nextOffset === from) {
      throw new UnreadableBatchError(
        `Cannot read partition ${data.partition} of ${data.topic} at offset ${from}: ${messageOf(error)}. ` +
          'To go past it, start a new job with --job and --from.',
      )
    }
  }
  return { table, nextOffset, bytes: at, largestBatch, leaderEpoch }
}

function verify(batch: Buffer): void {
  if (batch[Field.magic] < MAGIC) throw new Error('it is in a message format from before Kafka 0.11')
  if (batch.length < Field.records || batch[Field.magic] !== MAGIC) throw new Error('it is not a record batch')
  const checksum = crc32c(batch.subarray(Field.attributes))
  if (checksum !== batch.readUInt32BE(Field.crc)) throw new Error('the batch does not match its checksum')
}

/**
 * Tells whether a batch holds records for a reader, and must see every batch, in order. It follows which producers are
 * inside an aborted transaction, as the Java consumer does.
 */
function abortFilter(aborted: PartitionData['aborted']): (batch: Buffer, lastOffset: number) => boolean {
  // The earliest last. A broker lists them in the order of their ends.
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset)
  const aborting = new Set<bigint>()
  return (batch, lastOffset) => {
    const attributes = batch.readInt16BE(Field.attributes)
    if (!(attributes & (Attribute.transactional | Attribute.control))) return true
    for (let next = upcoming.at(-1); next && next.firstOffset <= lastOffset; next = upcoming.at(-1)) {
      aborting.add(next.producerId)
      upcoming.pop()
    }
    const producerId = batch.readBigInt64BE(Field.producerId)
    if (!(attributes & Attribute.control)) return !aborting.has(producerId)
    if (aborting.has(producerId) && isAbortMarker(batch)) aborting.delete(producerId)
    return false
  }
}

/** A marker's key is a version and then a type. Compaction may leave a control batch empty. */
function isAbortMarker(batch: Buffer): boolean {
  const markers = new BatchRecords()
  markers.add(batch, 0)
  return markers.length > 0 && markers.at(0).key?.readInt16BE(2) === ABORT_MARKER
}
