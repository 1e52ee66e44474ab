import { isUsualMissingText, markersFor } from '../../fields/cells'
import { MAX_FIELDS } from '../../fields/limits'
import { parseInstant, parseTimeOfDay } from '../../fields/time'

export type DecimalMark = '.' | ','
export type CellKind = 'blank' | 'missing' | 'number' | 'date' | 'text'

const INFINITE = /^[+-]?(?:inf|infinity|∞)$/i
const IP_ADDRESS = /^[12]?\d?\d(?:\.[012]\d\d){3}$/
const LONGEST_NUMBER = 1100

function numberPattern(mark: string, group: string): RegExp {
  const grouped = `[1-9]\\d{0,2}(?:(?:${group}\\d\\d)*(?:${group}\\d{3})+|(?:[\\s'’_]\\d{3})+)`
  return new RegExp(`^([+-]?)(?=${mark}?\\d)(\\d*|${grouped})(?:${mark}(\\d*))?(?:[eEdD]([+-]?\\d+))?$`)
}

const NUMBER = { '.': numberPattern('\\.', ','), ',': numberPattern(',', '\\.') }

/** Puts wide digits, a typographic minus, and an accountant's (12.5) and 12.5- into plain form. */
function respelled(text: string): string {
  if (text.length > LONGEST_NUMBER) return ''
  if (!/[(−–０-９]|-$/.test(text)) return text
  return text
    .replace(/[＋-９]/g, (wide) => wide.normalize('NFKC'))
    .replace(/[−–]/g, '-')
    .replace(/^\((.*)\)$|^(.*)-$/, '-$1$2')
}

/** A number as people write it, thousands separators and all; NaN if it is not one with this decimal mark. */
export function readNumber(text: string, mark: DecimalMark): number {
  // Epoch times come this way, one for each row.
  if (/^\d{1,15}$/.test(text)) return Number(text)
  const match = NUMBER[mark].exec(respelled(text))
  if (!match) return NaN
  const [, sign, whole, fraction = '', exponent = '0'] = match
  return Number(`${sign}${whole.replace(/\D/g, '')}.${fraction}e${exponent}`)
}

/** What a cell shows of the decimal mark: `any` for 12, `unsure` for 1,234 or 1.234, and null if it is no number. */
export function markShownBy(cell: string): DecimalMark | 'any' | 'unsure' | null {
  const text = respelled(cell)

  const [point, comma] = [NUMBER['.'].test(text), NUMBER[','].test(text)]
  if (point && comma) return !/[.,]/.test(text) ? 'any' : /[ed]/i.test(text) ? markIn(text) : 'unsure'
  return point ? '.' : comma && !IP_ADDRESS.test(text) ? ',' : INFINITE.test(text) ? 'any' : null
}

export function markIn(text: string): DecimalMark {
  return text.includes(',') ? ',' : '.'
}

/** The usual spellings of a missing value, and the user's own. */
export class MissingValues {
  /** The user's markers that are numbers. They match by value, so -200 covers -200,0. */
  readonly numbers: readonly number[]
  private readonly texts: ReadonlySet<string>
  private readonly byName = new Map<string, MissingValues>()

  /** Markers of the form COLUMN=VALUE count only for that `column`. */
  constructor(
    private readonly markers: readonly string[] = [],
    column: string | null = null,
  ) {
    const own = markersFor(markers, column).map((marker) => marker.trim())
    this.texts = new Set(own.map((marker) => marker.toLowerCase()))
    this.numbers = own.map((marker) => readNumber(marker, markIn(marker))).filter(Number.isFinite)
  }

  has(text: string): boolean {
    return isUsualMissingText(text) || (this.texts.size > 0 && this.texts.has(text.toLowerCase()))
  }

  forColumn(name: string): MissingValues {
    if (!this.markers.some((marker) => marker.includes('='))) return this
    if (this.byName.size >= MAX_FIELDS) this.byName.clear()
    const own = this.byName.get(name) ?? new MissingValues(this.markers, name)
    this.byName.set(name, own)
    return own
  }
}

/** Turns each column's numeric markers into NaN, in rows of those columns. */
export function eraseMarkers(values: Float64Array, byColumn: readonly (readonly number[])[]): void {
  const width = byColumn.length
  byColumn.forEach((markers, column) => {
    for (const marker of markers) {
      for (let at = column; at < values.length; at += width) if (values[at] === marker) values[at] = NaN
    }
  })
}

export function kindOf(text: string, missing: MissingValues): CellKind {
  if (text === '') return 'blank'
  if (markShownBy(text)) return 'number'
  if (missing.has(text)) return 'missing'
  return /\d/.test(text) && isDateOrTime(text) ? 'date' : 'text'
}

function isDateOrTime(text: string): boolean {
  const readings = [parseInstant(text, null, 'dmy'), parseInstant(text, null, 'mdy'), parseTimeOfDay(text)]
  return readings.some(Number.isFinite)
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
