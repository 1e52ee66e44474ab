import { count } from '../cli/format'
import type { RejectReason } from '../serde/records/faults'
import type { DeadLetter } from '../serde/records/published'
import { rowLabel } from '../sinks/published'
import type { Count } from './view'

const COLUMNS = { counted: 1024, shown: 3 }

/** For each reason, what it means and what mends it. */
export const REASONS: Record<RejectReason, readonly [cause: string, remedy: string]> = {
  tombstone: ['a record with no value', 'Keep tombstones off the topic.'],
  undecodable: ['a record that cannot be decoded', 'Check the sender, and --input-format.'],
  malformed: ['a record of the wrong shape', 'Check the sender. tsqr inspect shows the shape that is expected.'],
  'not-a-number': ['a value that is not a number', 'Mend the sensor, or leave it out with --exclude.'],
  missing: ['a missing value', 'Mend the sensor, or leave it out with --exclude.'],
  'no-time': ['a row with no time', 'Check the sender, and --time.'],
  late: ['a row that came after its window closed', 'Replay the job with a longer --grace.'],
  'too-early': ['a time in the future', "Set the sender's clock, or allow for it with --max-skew."],
  'no-key': ["a record with no device's name", 'Choose a --by that all records have, or leave these out with --where.'],
  'too-many-devices': ['a device beyond --max-devices', 'Raise that limit, or check that --by names a device.'],
  'too-many-columns': ['a device with too many columns', 'Choose some with --columns or --exclude.'],
}

export function mostFirst(counts: ReadonlyMap<string, number>, limit: number): Count[] {
  return Array.from(counts, ([name, count]) => ({ name, count }))
    .sort((a, b) => b.count - a.count)
    .slice(0, limit)
}

/** The dead letters of a run or a device, by reason. Times are those at which they were written. */
export class Rejects {
  count = 0
  lastMs = -Infinity
  private readonly reasons = new Map<RejectReason, { count: number; columns: Map<string, number>; example: string }>()
  private latest: Pick<DeadLetter, 'reason' | 'column'> | null = null

  add(letter: DeadLetter, writtenMs: number): void {
    const { reason, column, detail } = letter
    const group = this.reasons.get(reason) ?? { count: 0, columns: new Map<string, number>(), example: '' }
    this.reasons.set(reason, group)
    this.count++
    group.count++
    if (column !== null && (group.columns.size < COLUMNS.counted || group.columns.has(column)))
      group.columns.set(column, (group.columns.get(column) ?? 0) + 1)
    if (writtenMs >= this.lastMs || group.count === 1)
      group.example = `Row ${rowLabel(letter)}: ${detail.replace(/\.?$/, '.')}`
    if (writtenMs < this.lastMs) return
    this.lastMs = writtenMs
    this.latest = { reason, column }
  }

  /** Of the latest, and then its remedy. */
  get explanation(): string {
    if (this.latest === null) return ''
    const [cause, remedy] = REASONS[this.latest.reason]
    return `${cause}${this.latest.column === null ? '' : `, in ${this.latest.column}`}. ${remedy}`
  }

  /** The most frequent first. */
  view(): Count[] {
    return Array.from(this.reasons, ([name, { columns, example, ...group }]) => {
      const blamed = mostFirst(columns, COLUMNS.shown).map((column) => `${column.name} (${count(column.count)})`)
      const where = blamed.length > 0 ? `In ${blamed.join(', ')}. ` : ''
      return { name, count: group.count, note: `${where}${example} ${REASONS[name][1]}` }
    }).sort((a, b) => b.count - a.count)
  }
}
