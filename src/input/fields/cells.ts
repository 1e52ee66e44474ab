// What a cell's text or number means, and what that says of its column.
import { markIn, readNumber } from '../numbers/written'
import { patternMatcher } from './patterns'

const DECIMAL_TEXT = /^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*$/i
const MAX_DATE_MS = 8.64e15

const USUAL_MISSING_TEXT = new Set([
  ...['', 'nan', '-nan', '+nan', 'na', 'n/a', 'n.a.', '#n/a', '#na', '#nv', '<na>', '[n/a]', '[not supported]'],
  ...['null', '(null)', '\\n', 'none', 'nil', 'nat', 'undefined', '-', '--', '---', '–', '—', '?', '.'],
])
const TRUTHS = new Map(Object.entries({ true: 1, false: 0, on: 1, off: 0, yes: 1, no: 0 }))
/** What loggers, historians and spreadsheets write in place of a reading that failed. */
const FAULT_WORD =
  /^(?:#[A-Z/0]+[!?]|(?:[\w/]+[ _-])?(?:err(?:or)?|fault|fail(?:ed|ure)?|time ?out)[ _-]?\d*|bad(?: input)?|invalid|ov(?:f|er(?:flow|range|load)))$/i
const STATUS_NAME = /status|state|quality|result|message|severity|reason|type|err|fault|alarm|log.?level/i
const TIME_NAME =
  /(?:^|[^a-z])(?:at|ts|date|epoch)(?![a-z])|[a-z](?:At|Ts)$|[Tt]ime|TIME|received|created|updated|ingested/
/** The years 2010 to 2049, in seconds. */
const [FIRST_EPOCH, LAST_EPOCH] = [1.262e9, 2.525e9]
export const EPOCH_UNITS = ['s', 'ms', 'us', 'ns'] as const
export type EpochUnit = (typeof EPOCH_UNITS)[number]

/** NaN unless the whole text is a decimal number. */
export function numberInText(text: string): number {
  return DECIMAL_TEXT.test(text) ? Number(text) : NaN
}

/** In whole milliseconds, and NaN unless a Date can hold it. */
export function validTime(timeMs: number): number {
  return Math.abs(timeMs) <= MAX_DATE_MS ? Math.floor(timeMs) : NaN
}

/** 1 or 0 for a word such as true or off, and NaN for any other text. */
export function truthIn(text: string): number {
  return TRUTHS.get(text.trim().toLowerCase()) ?? NaN
}

/** A word such as ERR says that a sensor failed. In a column of statuses, the same word is only text. */
export function kindOfWord(text: string, column: string): 'boolean' | 'broken' | 'text' {
  if (!Number.isNaN(truthIn(text))) return 'boolean'
  return text.length < 32 && FAULT_WORD.test(text.trim()) && !STATUS_NAME.test(column) ? 'broken' : 'text'
}

export function isTimeName(column: string): boolean {
  return TIME_NAME.test(column)
}

/** The unit, if any, in which a number would be a time of our day. */
export function epochUnitOf(value: number): EpochUnit | undefined {
  for (let at = 0, size = 1; at < EPOCH_UNITS.length; at++, size *= 1000)
    if (value >= FIRST_EPOCH * size && value < LAST_EPOCH * size) return EPOCH_UNITS[at]
  return undefined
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
