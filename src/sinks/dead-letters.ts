import type { LogReader } from '../log/log'
import { hasKeys, readChannel, rowLabel } from '../runs/published'
import type { Run } from '../runs/run'
import type { DeadLetter } from '../serde/records/published'
import { isoTime } from '../support/iso-time'
import { excerpt, forTerminal, shellWord } from '../support/text'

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

export async function* readDeadLetters(
  log: LogReader,
  run: Run,
  from?: readonly number[],
  key?: string,
): AsyncGenerator<KeyedLetter[]> {
  for await (const letters of readChannel(log, run, 'dead-letters', from)) {
    const kept = letters
      .map((letter) => ({ ...letter, device: hasKeys(run.settings) ? (letter.key?.toString() ?? null) : undefined }))
      .filter(({ device }) => key === undefined || device === key)
    if (kept.length > 0) yield kept
  }
}

export function toDeadLetterLine(letter: KeyedLetter): DeadLetterLine {
  const { timeMs, reason, column, detail, device } = letter
  const line = { row: rowLabel(letter), time: isoTime(timeMs), reason, column, detail }
  return device === undefined ? line : { ...line, key: device }
}

/** By reason, most first. */
export async function groupDeadLetters(
  batches: AsyncIterable<KeyedLetter[]>,
  samples: number,
): Promise<DeadLetterGroup[]> {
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

type BadRow = Pick<DeadLetter, 'partition' | 'offset' | 'index' | 'row' | 'column' | 'detail'> & {
  readonly reason: string
}

export function describeBadRow(row: BadRow): string {
  const column = row.column === null ? '' : `, column ${excerpt(row.column)}`
  return `Bad row ${rowLabel(row)}${column} (${row.reason}): ${forTerminal(row.detail)}\nMend it, or leave out --on-bad-row fail to set such rows aside.`
}
