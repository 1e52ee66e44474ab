// What the decoders of all formats share.
import { validTime } from './cells'
import type { DecodedRows } from './decoder'
import type { RowFault } from '../../serde/records/faults'
import type { LogRecord } from '../../serde/records/log-record'
import type { FieldOutcome, FieldSelection } from './field-reader'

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

export function missingValue(column: string): RowFault {
  return { reason: 'missing', column, detail: 'the value is missing' }
}

/** Completes `result`, a single row, from what a field reader found. */
export function rowFinisher(
  selection: FieldSelection,
  outcome: FieldOutcome,
  result: ReusedRows,
): (record: LogRecord) => DecodedRows {
  const firstFault = (timeMs: number): RowFault => {
    if (Number.isNaN(timeMs)) {
      const fault = outcome.faults.find(({ column }) => column === null)
      return fault ? { ...fault, column: selection.time } : NO_TIMESTAMP
    }
    const index = result.values.findIndex(Number.isNaN)
    const fault = outcome.faults.find(({ column }) => column === index)
    return fault ? { ...fault, column: selection.columns[index] } : missingValue(selection.columns[index])
  }
  return (record) => {
    const timeMs = selection.time === null ? timestampOf(record) : outcome.timeMs
    result.times = timeMs
    result.skipped = !outcome.keeps(record)
    const isSound = result.skipped || (outcome.complete && !Number.isNaN(timeMs))
    result.faults = isSound ? null : new Map([[0, firstFault(timeMs)]])
    return result
  }
}
