import { AvroCursor } from '../../../input/fields/cursor'
import { allocateBytes, release } from '../../../kernels/buffer-pool'
import type { LogRecord, RecordTable } from '../../../serde/records/log-record'
import { Attribute, Field } from './batch-layout'
import { decompress } from './compression'
import { readInt64 } from './wire'

const MAX_BATCH_RECORDS = 1_000_000
/** A record's numbers: its batch, where it starts, its offset in the batch, and its value's span. */
const [BATCH, START, OFFSET, VALUE_START, VALUE_END, WIDTH] = [0, 1, 2, 3, 4, 5]

/** The constructor behind `subarray`. Calling it directly halves the cost of a small record. */
const View = (Buffer as unknown as Record<symbol, new (memory: ArrayBufferLike, at: number, length: number) => Buffer>)[
  Symbol.species
]

interface Batch {
  readonly body: Buffer
  readonly memory: ArrayBufferLike
  readonly byteOffset: number
  readonly baseOffset: number
  readonly baseMs: number
  readonly isAppendTime: boolean
}

/** The records of some batches, each checked as it is added, and made only when it is asked for. */
export class BatchRecords implements RecordTable {
  length = 0
  private readonly batches: Batch[] = []
  /** Kafka's varints are Avro's. */
  private readonly cursor = new AvroCursor()
  private places: Int32Array = new Int32Array(0)
  /** The memory of `places`, for the table's last user to release. */
  handle: Buffer = allocateBytes(0)

  /** Adds all of a batch's records from an offset on, or none. Returns their size once decompressed. */
  add(batch: Buffer, from: number): number {
    const count = batch.readUInt32BE(Field.recordCount)
    if (count === 0) return 0
    if (count > MAX_BATCH_RECORDS) throw new Error(`the batch has more than ${MAX_BATCH_RECORDS} records`)
    const attributes = batch.readInt16BE(Field.attributes)
    const baseOffset = readInt64(batch, Field.baseOffset)
    const isAppendTime = (attributes & Attribute.logAppendTime) !== 0
    const baseMs = readInt64(batch, isAppendTime ? Field.maxTime : Field.baseTime)
    const body = decompress(attributes & Attribute.codec, batch.subarray(Field.records))
    const { buffer: memory, byteOffset } = body
    const { cursor } = this
    cursor.open(body, 0)
    const places = this.withRoomFor(count)
    let at = this.length * WIDTH
    for (let index = 0; index < count; index++) {
      places[at + BATCH] = this.batches.length
      places[at + START] = cursor.position
      const end = cursor.long() + cursor.position
      cursor.take(1) // Attributes.
      cursor.long() // Time.
      places[at + OFFSET] = cursor.long()
      cursor.take(Math.max(0, cursor.long())) // The key.
      const valueLength = cursor.long()
      places[at + VALUE_START] = byteOffset + cursor.take(Math.max(0, valueLength))
      places[at + VALUE_END] = byteOffset + cursor.position
      if (end < cursor.position) throw new Error('a record is longer than its length')
      cursor.take(end - cursor.position)
      if (baseOffset + places[at + OFFSET] >= from) at += WIDTH
    }
    if (cursor.position !== body.length) throw new Error('the batch holds more than its records')
    this.batches.push({ body, memory, byteOffset, baseOffset, baseMs, isAppendTime })
    this.length = at / WIDTH
    return body.length
  }

  at(place: number): LogRecord {
    const batch = this.batchOf(place)
    const { cursor } = this
    if (cursor.bytes !== batch.body) cursor.open(batch.body, 0)
    cursor.position = this.places[place * WIDTH + START]
    const end = cursor.long() + cursor.position
    cursor.take(1)
    const afterBaseMs = cursor.long()
    const timeMs = batch.isAppendTime ? batch.baseMs : batch.baseMs + afterBaseMs
    const offset = batch.baseOffset + cursor.long()
    const key = nextBytes(cursor, batch)
    const value = nextBytes(cursor, batch)
    // A record without headers has only their count, one zero byte.
    if (end - cursor.position <= 1) return { offset, timeMs, key, value }
    const headers = new View(batch.memory, batch.byteOffset + cursor.position, end - cursor.position)
    return { offset, timeMs, key, value, headers }
  }

  offsetOf(place: number): number {
    return this.batchOf(place).baseOffset + this.places[place * WIDTH + OFFSET]
  }

  memoryOf(place: number): ArrayBufferLike {
    return this.batchOf(place).memory
  }

  valueStart(place: number): number {
    return this.places[place * WIDTH + VALUE_START]
  }

  valueEnd(place: number): number {
    return this.places[place * WIDTH + VALUE_END]
  }

  private batchOf(place: number): Batch {
    return this.batches[this.places[place * WIDTH + BATCH]]
  }

  private withRoomFor(count: number): Int32Array {
    const { places, length, handle } = this
    if ((length + count) * WIDTH <= places.length) return places
    this.handle = allocateBytes(4 * (2 * length + count) * WIDTH)
    this.places = new Int32Array(this.handle.buffer, this.handle.byteOffset, this.handle.length / 4)
    this.places.set(places)
    release(handle)
    return this.places
  }
}

function nextBytes(cursor: AvroCursor, { memory, byteOffset }: Batch): Buffer | null {
  const length = cursor.long()
  return length < 0 ? null : new View(memory, byteOffset + cursor.take(length), length)
}
