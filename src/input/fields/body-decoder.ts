// What the decoders of all formats share.
import { validTime } from './cells'
import type { DecodedRows } from './decoder'
import type { RowFault } from '../../serde/records/faults'
import type { LogRecord } from '../../serde/records/log-record'

/** Decodes a record's value from `position`, which is past its framing. A string says why it cannot be read. */
export type BodyDecoder = (record: LogRecord, value: Buffer, position: number) => DecodedRows | string

export type ReusedRows = { -readonly [Key in keyof DecodedRows]-?: DecodedRows[Key] }

export const TOMBSTONE: RowFault = { reason: 'tombstone', column: null, detail: 'the record has no value' }
export const NO_TIMESTAMP: RowFault = { reason: 'no-time', column: null, detail: 'the record has no timestamp' }

export function undecodable(problem: string): RowFault {
  return { reason: 'undecodable', column: null, detail: `the record cannot be read: ${problem}` }
}

export function oneRow(width: number): ReusedRows {
  const values = new Float64Array(width)
  return { rows: 1, skipped: false, skippedRows: null, values, times: NaN, rowNumbers: 0, faults: null }
}

/** Kafka gives -1 for a record that has none. */
export function timestampOf(record: LogRecord): number {
  return record.timeMs === -1 ? NaN : validTime(record.timeMs)
}

/** For a value that is infinite, NaN or a marker. */
export function valueFault(column: string, value: number): RowFault {
  return Math.abs(value) === Infinity
    ? { reason: 'not-a-number', column, detail: `${value} is not finite` }
    : { reason: 'missing', column, detail: 'the value is missing' }
}
