import { count } from '../cli/format'
import { buildsRows, rowLabel } from '../runs/published'
import type { RejectReason } from '../serde/records/faults'
import type { DeadLetter } from '../serde/records/published'
import type { Settings } from '../topology/settings'
import type { Table } from './view'

const COLUMNS = { counted: 1024, shown: 3 }

/** For each reason, what it means and what mends it. */
export const REASONS: Record<RejectReason, readonly [cause: string, remedy: string]> = {
  tombstone: ['a record with no value', 'Keep tombstones off the topic.'],
  undecodable: [
    'a record that cannot be decoded',
    'Check the producer, and --source, --schema, --proto or --registry.',
  ],
  malformed: ['a record of the wrong shape', 'Check the producer. tsqr inspect shows the shape that is expected.'],
  'not-a-number': ['a value that is not a number', 'Mend the sensor, or leave it out with --exclude.'],
  missing: ['a missing value', 'Mend the sensor, or leave it out with --exclude.'],
  'no-time': ['a row with no time', 'Check the producer, and --time.'],
  late: ['a row that came after its window closed', 'Replay the job with a longer --grace.'],
  'too-early': ['a time in the future', "Set the producer's clock, or allow for it with --max-skew."],
  'no-key': ["a record with no device's name", 'Choose a --by that all records have, or leave these out with --where.'],
  'too-many-devices': ['a device beyond --max-devices', 'Raise that limit, or check that --by names a device.'],
  'too-many-columns': ['a device with too many columns', 'Choose some with --columns or --exclude.'],
}

export function mostFirst(counts: ReadonlyMap<string, number>, limit: number): [name: string, count: number][] {
  return [...counts].sort(([, a], [, b]) => b - a).slice(0, limit)
}

/** In a fleet, a bad sample costs no row by itself. A row that it spoils has a dead letter of its own. */
export function isOfSample({ reason, values }: DeadLetter, settings: Settings): boolean {
  if (buildsRows(settings)) return reason !== 'too-early' && values.length === 0
  return settings.fleet !== undefined && (reason === 'not-a-number' || reason === 'too-many-columns')
}

/** The dead letters of a run or a device. Times are those at which they were written. */
export class Rejects {
  rows = 0
  samples = 0
  lastMs = -Infinity
  latest?: Pick<DeadLetter, 'reason' | 'column'>
  private readonly reasons = new Map<RejectReason, { count: number; columns: Map<string, number>; example: string }>()

  add(letter: DeadLetter, writtenMs: number, ofSample = false): void {
    const { reason, column, detail } = letter
    const group = this.reasons.get(reason) ?? { count: 0, columns: new Map<string, number>(), example: '' }
    this.reasons.set(reason, group)
    this[ofSample ? 'samples' : 'rows']++
    if (group.count++ === 0 || writtenMs >= this.lastMs)
      group.example = `Row ${rowLabel(letter)}: ${detail.replace(/\.?$/, '.')}`
    if (column !== null && (group.columns.size < COLUMNS.counted || group.columns.has(column)))
      group.columns.set(column, (group.columns.get(column) ?? 0) + 1)
    if (writtenMs >= this.lastMs) [this.lastMs, this.latest] = [writtenMs, { reason, column }]
  }

  /** The most frequent reason first. */
  table(): Table {
    const groups = [...this.reasons].sort(([, a], [, b]) => b.count - a.count)
    const rows = groups.map(([key, { count: rows, columns, example }]) => {
      const blamed = mostFirst(columns, COLUMNS.shown).map(([name, rows]) => `${name} (${count(rows)})`)
      const where = blamed.length > 0 ? `In ${blamed.join(', ')}. ` : ''
      return { key, cells: [count(rows), `${where}${example} ${REASONS[key][1]}`] }
    })
    return { head: ['Reason', 'Count', 'Where, and what to do'], rows }
  }
}
