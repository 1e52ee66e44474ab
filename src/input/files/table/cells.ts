// What a cell's text is: a number, a date, a name, a comment, or a quantity such as "63 %" and "1.2 GiB".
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

const LONGEST_QUANTITY = 48
const QUANTITY = /^([-+−]?)([$€£¥]?) ?([-+−]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?)(\D.*)?$/

const SI = { n: 1e-9, u: 1e-6, µ: 1e-6, μ: 1e-6, m: 1e-3, c: 1e-2, h: 1e2, k: 1e3, K: 1e3, M: 1e6, G: 1e9, T: 1e12 }
const PREFIXES = new Map(Object.entries({ ...SI, Ki: 2 ** 10, Mi: 2 ** 20, Gi: 2 ** 30, Ti: 2 ** 40 }))
const TAKES_PREFIX = /^(?:B|b|bit|bps|W|Wh|VA|var|V|A|Ah|Hz|Pa|bar|g|m|s|J|N|Nm|L|l|Ω|ohm|S)(?:\/\S+)?$/
const SECONDS = new Map(
  Object.entries({ sec: 1, min: 60, mins: 60, h: 3600, hr: 3600, hour: 3600, hours: 3600, day: 86_400, days: 86_400 }),
)
const OTHER_UNIT =
  /^(?:[%‰$€£¥CFK]|% ?RH|[°º] ?[CF]?|℃|℉|deg ?[CF]?|rpm|RPM|pp[mb]|psi[ag]?|dB[mA]?|lu?x|[mk]ph|kn|in|inHg|mmHg|ft|lbs?|[glc][pf]m|m[²³23]|pH|\p{L}[\p{L}²³\d]*\/[\p{L}²³\d]+)$/u

const SPELT_UNIT =
  /^(?:celsius|fahrenheit|kelvin|percent|(?:degree|met(?:er|re)|lit(?:er|re)|second|minute|volt|amp|watt|byte|count|knot)s)$/i

/** Null unless the text is a number with something after it, or a currency's sign before it. */
export function quantityIn(text: string): { number: string; unit: string } | null {
  const match = text.length > LONGEST_QUANTITY ? null : QUANTITY.exec(text)
  if (!match) return null
  const [, sign, currency, digits, suffix = ''] = match
  const unit = currency + suffix.trim()
  return unit === '' ? null : { number: sign + digits.trim(), unit }
}

export function isUnit(text: string): boolean {
  return OTHER_UNIT.test(text) || SPELT_UNIT.test(text) || TAKES_PREFIX.test(baseOf(text).base)
}

/** A value in another unit of the same kind, such as 1500 ms in s. NaN if the units are of different kinds. */
export function converted(value: number, from: string, to: string): number {
  if (from === to) return value
  const [source, target] = [baseOf(from), baseOf(to)]
  if (source.base !== target.base) return NaN
  // The ratio of two prefixes is a whole number one way round, so that there is only one rounding.
  const [larger, smaller] = source.size > target.size ? [source.size, target.size] : [target.size, source.size]
  const ratio = Number((larger / smaller).toPrecision(15))
  return source.size > target.size ? value * ratio : value / ratio
}

export function isSameKind(unit: string, other: string): boolean {
  return baseOf(unit).base === baseOf(other).base
}

/** The unit in a name such as "power [W]". */
export function unitInName(name: string): string | undefined {
  return /[[(]([^[\]()]+)[\])]$/.exec(name)?.[1].trim()
}

function baseOf(unit: string): { base: string; size: number } {
  const seconds = SECONDS.get(unit)
  if (seconds) return { base: 's', size: seconds }
  for (const length of [1, 2]) {
    const size = PREFIXES.get(unit.slice(0, length))
    if (size && TAKES_PREFIX.test(unit.slice(length))) return { base: unit.slice(length), size }
  }
  return { base: unit, size: 1 }
}
