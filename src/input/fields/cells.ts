import { markIn, readNumber } from '../numbers/written'
import { patternMatcher } from './patterns'

const DECIMAL_TEXT = /^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*$/i
const MAX_DATE_MS = 8.64e15

const USUAL_MISSING_TEXT = new Set([
  ...['', 'nan', '-nan', '+nan', 'na', 'n/a', 'n.a.', '#n/a', '#na', '#nv', '<na>', '[n/a]', '[not supported]'],
  ...['null', '(null)', '\\n', 'none', 'nil', 'nat', 'undefined', '-', '--', '---', '–', '—', '?', '.'],
])

/** NaN unless the whole text is a decimal number. */
export function numberInText(text: string): number {
  return DECIMAL_TEXT.test(text) ? Number(text) : NaN
}

/** In whole milliseconds, and NaN unless a Date can hold it. */
export function validTime(timeMs: number): number {
  return Math.abs(timeMs) <= MAX_DATE_MS ? Math.floor(timeMs) : NaN
}

/** The usual spellings of a missing value, and those that `--missing` gives for one column. */
export class MissingMarkers {
  readonly numbers: readonly number[]
  private readonly texts: readonly string[]

  /** Each plain VALUE applies, and the VALUE of this column's COLUMN=VALUE. A number matches by value. */
  constructor({ missing = [] }: { readonly missing?: readonly string[] }, column: string | null) {
    this.texts = missing.flatMap((marker) => {
      // A series' name may itself hold `=`.
      const at = marker.lastIndexOf('=')
      const applies = at <= 0 || (column !== null && patternMatcher(marker.slice(0, at))(column))
      const value = at <= 0 ? marker : marker.slice(at + 1)
      return applies ? value.trim().toLowerCase() : []
    })
    const numbers = this.texts.map((text) => readNumber(text, markIn(text)))
    // -999.9 in a float field is not the double -999.9.
    this.numbers = [...new Set([...numbers, ...numbers.map((n) => Math.fround(n) || n)])].filter(Number.isFinite)
  }

  hasNumber(value: number): boolean {
    // `includes` is a call that boxes its argument, which shows when it is made for every value.
    for (let i = 0; i < this.numbers.length; i++) if (this.numbers[i] === value) return true
    return false
  }

  hasText(text: string): boolean {
    const plain = text.trim().toLowerCase()
    return USUAL_MISSING_TEXT.has(plain) || this.texts.includes(plain)
  }
}

export const USUAL_MARKERS = new MissingMarkers({}, null)
