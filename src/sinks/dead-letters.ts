import type { LogReader } from '../log/log'
import { endsOf, hasKeys, readChannel, rowLabel } from '../runs/published'
import type { Run } from '../runs/run'
import type { Origin } from '../serde/records/fleet-state'
import type { DeadLetter } from '../serde/records/published'
import { isoTime } from '../support/iso-time'
import { isWithin } from '../support/span'
import { excerpt, forTerminal, shellWord } from '../support/text'
import type { Settings } from '../topology/settings'
import type { Selection } from './selection'

export interface DeadLetterGroup {
  readonly reason: string
  count: number
  /** How many of them each column is to blame for, most first. */
  readonly columns: { column: string; count: number }[]
  readonly samples: DeadLetterLine[]
}

/** A dead letter as JSON. */
export interface DeadLetterLine {
  readonly row: string
  readonly time: string | null
  readonly reason: string
  readonly column: string | null
  readonly detail: string
  /** With --by: its device, or null if that is not known. */
  readonly key?: string | null
}

/** In a run with --by, a dead letter's key is its device. It is null if that is not known. */
type KeyedLetter = DeadLetter & { readonly device?: string | null }

type Batches = AsyncIterable<KeyedLetter[]>

export async function* readDeadLetters(log: LogReader, run: Run, { from, key, span }: Partial<Selection>): Batches {
  for await (const letters of readChannel(log, run, 'dead-letters', { from })) {
    yield letters
      .map((letter) => ({ ...letter, device: hasKeys(run.settings) ? (letter.key?.toString() ?? null) : undefined }))
      .filter(({ device, timeMs }) => (key === undefined || device === key) && isWithin(timeMs, span))
  }
}

export function toDeadLetterLine(letter: KeyedLetter): DeadLetterLine {
  const { timeMs, reason, column, detail, device } = letter
  const line = { row: rowLabel(letter), time: isoTime(timeMs), reason, column, detail }
  return device === undefined ? line : { ...line, key: device }
}

/** By reason, most first. */
export async function groupDeadLetters(batches: Batches, samples: number): Promise<DeadLetterGroup[]> {
  const groups = new Map<string, DeadLetterGroup>()
  for await (const letters of batches) {
    for (const letter of letters) {
      const { reason, column } = letter
      const group = groups.get(reason) ?? { reason, count: 0, columns: [], samples: [] }
      groups.set(reason, group)
      group.count++
      if (group.samples.length < samples) group.samples.push(toDeadLetterLine(letter))
      const blamed = group.columns.find((entry) => entry.column === column)
      if (blamed) blamed.count++
      else if (column !== null) group.columns.push({ column, count: 1 })
    }
  }
  for (const { columns } of groups.values()) columns.sort((a, b) => b.count - a.count)
  return [...groups.values()].sort((a, b) => b.count - a.count)
}

const NO_COLUMN_TO_EXCLUDE = ['no-time', 'no-key', 'too-many-devices', 'too-many-columns']

/** The main cause of these dead letters, and what to do about it. */
export function blame([worst]: readonly DeadLetterGroup[]): string {
  const top = worst.columns.at(0)
  if (top === undefined || NO_COLUMN_TO_EXCLUDE.includes(worst.reason)) {
    const [{ row, column, detail }] = worst.samples
    const place = column === null ? `row ${row}` : `row ${row}, column ${excerpt(column)}`
    return `Most are ${worst.reason}, such as ${place}: ${forTerminal(detail)}`
  }
  return `The column ${excerpt(top.column)} is to blame for ${top.count} of them (${worst.reason}). Leave it out with --exclude ${shellWord(top.column)}.`
}

export function describeBadRow(row: Origin & Pick<DeadLetterLine, 'reason' | 'column' | 'detail'>): string {
  const column = row.column === null ? '' : `, column ${excerpt(row.column)}`
  return `Bad row ${rowLabel(row)}${column} (${row.reason}): ${forTerminal(row.detail)}\nMend it, or leave out --on-bad-row fail to set such rows aside.`
}

/** Rows that are dead letters for their time alone: too early for --max-skew, or late where windows overlap. */
export class UntimelyRows {
  late = 0
  early = 0
  private lastDetail = ''

  constructor(private readonly settings: Pick<Settings, 'fleet'>) {}

  add({ reason, detail }: Pick<DeadLetter, 'reason' | 'detail'>): void {
    if (reason === 'too-early') this.early++
    if (reason === 'late') [this.late, this.lastDetail] = [this.late + 1, detail]
  }

  /** Null if there are none. */
  get warning(): string | null {
    const { late, early, lastDetail, settings } = this
    const sentences = [
      late > 0 &&
        `${rowsWere(late)} late, and left out of the results. The last says: "${lastDetail}" Replay the job with a longer --grace, and give that to a new job. If a producer stalled, a longer --idle waits for it.`,
      early > 0 &&
        `${rowsWere(early)} too far ahead in time, and left out of the results. Set the producer's clock, or allow for it with a longer --max-skew${settings.fleet ? '' : ' and --by FIELD'}.`,
    ]
    return sentences.filter(Boolean).join(' ') || null
  }
}

export function rowsWere(count: number): string {
  return count === 1 ? '1 row was' : `${count.toLocaleString('en')} rows were`
}

/** Of each partition. A job may have millions, and its status must come at once. */
const LETTERS_READ = 5000

/** The warning that a run's latest dead letters add up to, if there is one. */
export async function untimelyRowsWarning(log: LogReader, run: Run): Promise<string | null> {
  const ends = await endsOf(log, run, 'dead-letters')
  const starts = await endsOf(log, run, 'dead-letters', 'start')
  const from = ends.map((end, partition) => Math.max(starts[partition], end - LETTERS_READ))
  const rows = new UntimelyRows(run.settings)
  for await (const letters of readChannel(log, run, 'dead-letters', { from }))
    for (const letter of letters) rows.add(letter)
  const isPart = from.some((offset) => offset > 0)
  return rows.warning && `${isPart ? 'Among the latest dead letters, ' : ''}${rows.warning}`
}
