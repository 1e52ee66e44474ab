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

/** Whether trimmed text is a usual way to write a missing value, in a file or on a topic. */
export function isUsualMissingText(text: string): boolean {
  return USUAL_MISSING_TEXT.has(text.toLowerCase())
}

/** The markers of `--missing` that apply to a column: each plain VALUE, and the VALUE of its own COLUMN=VALUE. */
export function markersFor(markers: readonly string[], column: string | null): string[] {
  return markers.flatMap((marker) => {
    // A series' name may itself hold `=`.
    const at = marker.lastIndexOf('=')
    if (at <= 0) return marker
    return column !== null && patternMatcher(marker.slice(0, at))(column) ? marker.slice(at + 1) : []
  })
}

/** The usual spellings of a missing value, and those that `--missing` gives for one column. */
export class MissingMarkers {
  readonly numbers: readonly number[]
  private readonly texts: readonly string[]

  constructor({ missing }: { missing: readonly string[] }, column: string | null) {
    this.texts = markersFor(missing, column).map((marker) => marker.trim().toLowerCase())
    // -999.9 in a float field is not the double -999.9.
    const numbers = this.texts.map(numberInText).flatMap((number) => [number, Math.fround(number) || number])
    this.numbers = [...new Set(numbers.filter(Number.isFinite))]
  }

  hasNumber(value: number): boolean {
    // `includes` is a call that boxes its argument, which shows when it is made for every value.
    for (let i = 0; i < this.numbers.length; i++) if (this.numbers[i] === value) return true
    return false
  }

  hasText(text: string): boolean {
    const trimmed = text.trim()
    return isUsualMissingText(trimmed) || this.texts.includes(trimmed.toLowerCase())
  }
}
