import type { DecodedRows } from '../input/fields/decoder'
import type { RowFault } from '../serde/records/faults'
import type { Origin } from '../serde/records/fleet-state'
import type { LogRecord } from '../serde/records/log-record'
import { type DeadLetter, type SchemaIds, deadLetterFormat } from '../serde/records/published'
import type { OutputRecord, StageContext } from './stage'
import { rowNumberOf, timeOf } from './stages/local/row-runs'

const NO_VALUES = new Float64Array(0)

/** It carries the input record's `value` where that is the whole row, and otherwise any cells that the row has. */
export function deadLetter(
  { partition, offset, index, row }: Origin,
  timeMs: number,
  fault: RowFault,
  { key = null, value = null, values = NO_VALUES }: Partial<Pick<DeadLetter, 'key' | 'value' | 'values'>>,
): DeadLetter {
  return { ...fault, partition, offset, index, row, timeMs: Number.isNaN(timeMs) ? null : timeMs, key, value, values }
}

/** For one row of a single matrix. */
export function deadRow(
  { settings, partition }: Pick<StageContext, 'settings' | 'partition'>,
  { offset, key, value }: LogRecord,
  decoded: DecodedRows,
  index: number,
  fault: RowFault,
): DeadLetter {
  const [row, width] = [rowNumberOf(decoded, index), settings.layout.columns.length]
  const values = decoded.values.subarray(index * width, (index + 1) * width)
  const content = decoded.rows === 1 && row === 0 ? { key, value } : { key, values }
  return deadLetter({ partition, offset, index, row }, timeOf(decoded, index), fault, content)
}

/** A fleet's goes to its device's `shard`, and any other to its own partition. */
export function deadLetterRecord(letter: DeadLetter, schemaIds: SchemaIds, shard?: number): OutputRecord {
  const { partition, offset, index } = letter
  const key = shard === undefined ? `${offset}/${index}` : `${partition}/${offset}/${index}`
  return {
    channel: 'dead-letters',
    partition: shard ?? partition,
    key,
    value: deadLetterFormat.write(letter, schemaIds),
  }
}
