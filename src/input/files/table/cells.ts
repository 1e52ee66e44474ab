import type { MissingMarkers } from '../../fields/cells'
import { nameIn } from '../../fields/datum'
import { parseInstant, parseTimeOfDay } from '../../fields/time'
import { markShownBy } from '../../numbers/written'

export type CellKind = 'blank' | 'missing' | 'number' | 'date' | 'text'

export function kindOf(text: string, missing: MissingMarkers): CellKind {
  if (text === '') return 'blank'
  if (markShownBy(text)) return 'number'
  if (missing.hasText(text)) return 'missing'
  const times = /\d/.test(text)
    ? [parseInstant(text, null, 'dmy'), parseInstant(text, null, 'mdy'), parseTimeOfDay(text)]
    : []
  return times.some(Number.isFinite) ? 'date' : 'text'
}

/** A cell of any type as text, which is empty if it can be neither a name nor a time. */
export function textOf(cell: unknown): string {
  return typeof cell === 'string' ? cell.trim() : (nameIn(cell) ?? '')
}

// eslint-disable-next-line no-control-regex -- a terminal's colour codes begin with one
const INVISIBLE = /\x1b\[[\d;]*m|[\0\u200b\ufeff]/g

/** A device's or sensor's name without the differences that cannot be seen, which would split its rows in two. */
export function asLabel(text: string): string {
  if (!/[^ -~]/.test(text)) return text
  return text
    .replace(INVISIBLE, '')
    .replace(/[\xa0\u202f]/g, ' ')
    .trim()
    .normalize()
}

/** Such as #DIV/0! or #N/A. */
export function isSpreadsheetError(cell: string): boolean {
  return /^#(?:N\/?A|NV|[A-Z/0]+[!?])$/.test(cell)
}

/** In a first column of text, "#2 pump" and "%MW10" are names. A date that is commented out is not. */
export function isSignedName(cell: string): boolean {
  return /^(?:#|%|\/\/)(?!\d+[-/.:]\d)\w/.test(cell)
}

/** A line that starts with #, %, // or a code fence. */
export function isComment(firstCell: string): boolean {
  return /^(?:#|%|\/\/|```)/.test(firstCell) && !isSpreadsheetError(firstCell)
}

/** The names in a header that may be commented out. Where spaces part the fields, the sign may be a cell of its own. */
export function withoutCommentSign(cells: readonly string[], spaced: boolean): readonly string[] {
  const first = cells[0].replace(/^[#%/]+\s*/, '')
  return first === '' && spaced ? cells.slice(1) : cells.with(0, first)
}

/** Nothing but separators, or the padding that DOS and a logger without power leave behind. */
export function isBlank(cells: readonly string[]): boolean {
  // eslint-disable-next-line no-control-regex
  return cells.every((cell) => /^[\0\x1a]*$/.test(cell))
}
