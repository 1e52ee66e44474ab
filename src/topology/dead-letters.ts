import type { RowFault } from '../serde/records/faults'
import type { Origin } from '../serde/records/fleet-state'
import { type DeadLetter, type SchemaIds, deadLetterFormat } from '../serde/records/published'
import type { OutputRecord } from './stage'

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

/** A fleet's goes to its device's `shard`, and any other to its own partition. */
export function deadLetterRecord(letter: DeadLetter, schemaIds: SchemaIds, shard?: number): OutputRecord {
  const { partition, offset, index } = letter
  const key = shard === undefined ? `${offset}/${index}` : `${partition}/${offset}/${index}`
  const value = deadLetterFormat.write(letter, schemaIds)
  return { channel: 'dead-letters', partition: shard ?? partition, key, value }
}
