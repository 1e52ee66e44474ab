import type { RowFault } from '../../serde/records/faults'
import type { Origin } from '../../serde/records/fleet-state'
import { type DeadLetter, deadLetterFormat } from '../../serde/records/published'
import type { OutputRecord, StageContext } from '../stage'

interface Rejection {
  readonly key: string | null
  readonly origin: Origin
  readonly timeMs: number
  readonly fault: RowFault
  /** The input record, where that is at hand. */
  readonly value: Buffer | null
  readonly cells: Float64Array | null
}

const NO_CELLS = new Float64Array(0)

/** A fleet's dead letter has its device for a key, and goes to that device's shard. */
export function deviceDeadLetter(
  { key, origin, timeMs, fault, value, cells }: Rejection,
  shard: number,
  { schemaIds }: StageContext,
): { letter: DeadLetter; output: OutputRecord } {
  const { partition, offset, index, row } = origin
  const letter = {
    ...fault,
    partition,
    offset,
    index,
    row,
    timeMs: Number.isNaN(timeMs) ? null : timeMs,
    key: key === null ? null : Buffer.from(key),
    value,
    values: cells ?? NO_CELLS,
  }
  const bytes = deadLetterFormat.write(letter, schemaIds)
  return {
    letter,
    output: { channel: 'dead-letters', partition: shard, key: `${partition}/${offset}/${index}`, value: bytes },
  }
}
