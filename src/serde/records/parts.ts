import type { Part } from '#records'
import { concatenate, release, retain } from '../../kernels/buffer-pool'
import { RecordFormat, type SchemaIds } from '../binary/record-format'
import type { LogRecord } from './log-record'

/** Leaves room under a broker's default limit of 1 MiB for the key and the batch around the value. */
export const MAX_VALUE_BYTES = 990_000

export const partFormat = new RecordFormat<Part>('Part', { pooled: true })

/** A record made whole again. Its parts lie from `offset` to `lastOffset`. */
export interface JoinedRecord extends LogRecord {
  readonly lastOffset?: number
}

/** The value itself if it fits a message, else its parts. They must be sent under a key that no other record in flight has. */
export function splitValue(value: Buffer, ids: SchemaIds, maxBytes: number = MAX_VALUE_BYTES): Buffer[] {
  if (value.length <= maxBytes) return [value]
  const count = Math.ceil(value.length / maxBytes)
  return Array.from({ length: count }, (_, index) => {
    const data = value.subarray(index * maxBytes, (index + 1) * maxBytes)
    return partFormat.write({ index, count, data }, ids)
  })
}

/** Joins parts as they are read. Two writers' parts may interleave in one partition. */
export class PartJoiner {
  private readonly unfinished = new Map<string, { offset: number; pieces: Buffer[] }>()

  /** With `pooled`, the value of a joined record is a handle for the reader to release, and the reader must `close`. */
  constructor(
    private readonly ids: SchemaIds,
    private readonly pooled = false,
  ) {}

  /** Where the earliest unfinished record begins. */
  get neededFrom(): number {
    return Math.min(...Array.from(this.unfinished.values(), ({ offset }) => offset))
  }

  join(records: readonly LogRecord[]): JoinedRecord[] {
    const joined = records.map((record) => {
      if (record.value === null || !partFormat.matches(record.value, this.ids)) return record
      return this.add(record, partFormat.decode(record.value, this.ids))
    })
    return joined.filter((record) => record !== null)
  }

  close(): void {
    for (const key of this.unfinished.keys()) this.forget(key)
  }

  private add(record: LogRecord, { index, count, data }: Part): JoinedRecord | null {
    const key = record.key?.toString('latin1') ?? ''
    if (index === 0) {
      this.forget(key)
      this.unfinished.set(key, { offset: record.offset, pieces: [] })
    }
    // If reading began in the middle of this record, the reader has no need of it.
    const whole = this.unfinished.get(key)
    whole?.pieces.push(this.pooled ? retain(data) : Buffer.from(data))
    release(data)
    if (whole === undefined || whole.pieces.length < count) return null
    const value = this.pooled ? concatenate(whole.pieces) : Buffer.concat(whole.pieces)
    this.forget(key)
    return { ...record, offset: whole.offset, lastOffset: record.offset, value }
  }

  private forget(key: string): void {
    this.unfinished.get(key)?.pieces.forEach(release)
    this.unfinished.delete(key)
  }
}
