// Times as text and as counts.
import { numberInText, validTime } from './cells'
import { DAY_MS, toUtc } from './zones'

export type DateOrder = 'dmy' | 'mdy'

/** A time's parts as they are written. `half` is AM or PM. */
type TimeParts = Partial<Record<TimePart, string>>
export type TimePart =
  'year' | 'month' | 'day' | 'yearDay' | 'hour' | 'minute' | 'second' | 'fraction' | 'half' | 'zone'

const LONGEST_SPELLING = 80
/** Spreadsheets count days, and 1970 began on this one. */
export const SPREADSHEET_EPOCH = 25_569
const MICROSECONDS = { us: 1, ms: 1e3, s: 1e6, min: 6e7, h: 3.6e9 }
export type CountUnit = keyof typeof MICROSECONDS | 'ns' | 'days'

const MONTHS = 'january february march april may june july august september october november december'.split(' ')
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +/i
const CTIME = /^([a-z]{3} +\d\d?) (\d\d:[\d:.]+(?: [a-z]+)?) (\d{4})$/i
const CLOCK = String.raw`(?<hour>\d\d?)(?:[:.h-](?<minute>\d\d)(?:(?:[:.]|(?<!:\d\d)-)(?<second>\d\d)(?:[.,:](?<fraction>\d+))?)?)?(?: ?(?<half>[ap])\.?m\.?)?`
const TIME_OF_DAY = new RegExp(
  String.raw`^(?=\d\d?(?::\d\d|\.\d\d\.\d\d| ?[ap]\.?m))${CLOCK} *(?:Z|UTC|GMT|[+-]00:?(?:00)?)?$`,
  'i',
)
/** The 23 of "Feb 28 23:00" is no year. */
const LAST_YEAR = String.raw`(?<year>\d{4}|\d\d)(?!\d|(?<= \d\d):)`
const COMPACT =
  /^(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)(?:[T_ -]?(?<hour>\d\d):?(?<minute>\d\d)(?::?(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?(?<zone>Z|[+-][\d:]+)?)?$/i

const withClock = (date: string): RegExp =>
  new RegExp(`^${date}(?:(?:,? +(?:at +|- +)?|[T_:-])${CLOCK})? *(?<zone>.*)`, 'i')
/** The day and the month may be in either order. */
const YEAR_LAST = withClock(String.raw`(?<day>\d\d?)([-/.]) ?(?<month>\d\d?)\2 ?(?<year>\d{4}|\d\d)(?!\d)`)
const SPELLINGS = [
  withClock(String.raw`(?<year>\d{4})[-/.年] ?(?<month>\d\d?|[a-z]{3,9})[-/.月] ?(?<day>\d\d?)[日.]?`),
  withClock(String.raw`(?<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?<month>[a-z]{3,9})\.?,?[-/ ]?${LAST_YEAR}`),
  withClock(String.raw`(?<month>[a-z]{3,9})\.?[-/ ]+(?<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ]+${LAST_YEAR}`),
  COMPACT,
]

/** Seconds below 1e11, and so on. That is right for any date from 1974 to 5138, and makes 0, 1, 2 seconds. */
export function unitBySize(value: number): 's' | 'ms' | 'us' | 'ns' {
  const size = Math.abs(value)
  return size < 1e11 ? 's' : size < 1e14 ? 'ms' : size < 1e17 ? 'us' : 'ns'
}

export function epochToMs(value: number): number {
  return Math.abs(value) < 1e20 ? countToMs(value, unitBySize(value), null) : NaN
}

/** In whole milliseconds; NaN unless a Date can hold it. Only a spreadsheet's days are a wall clock's, and have a zone. */
export function countToMs(value: number, unit: CountUnit, timezone: string | null): number {
  if (unit === 'days') return toUtc(validTime(Math.round((value - SPREADSHEET_EPOCH) * DAY_MS)), '', timezone)
  // Rounding first keeps 1.001 s, which is a little less in binary, from falling into the millisecond before.
  return validTime(Math.round(unit === 'ns' ? value / 1e3 : value * MICROSECONDS[unit]) / 1e3)
}

/**
 * A date, a date and time, or an epoch number, as whole milliseconds since the epoch; NaN if it is unreadable.
 * A time with no zone of its own is in `timezone`, else UTC. Without `order`, 03/10/2004 is unreadable.
 */
export function parseInstant(text: string, timezone: string | null, order?: DateOrder): number {
  const iso = parseIso(text, timezone)
  if (!Number.isNaN(iso) || text.length > LONGEST_SPELLING) return iso
  const plain = text.trim().replace(/\s+/g, ' ')
  const date = instantOf(partsOf(plain.replace(WEEKDAY, '').replace(CTIME, '$1 $3 $2'), order), timezone)
  return Number.isNaN(date) ? epochToMs(numberInText(plain)) : date
}

/** Whether digits such as 20240131 or 202401311200 spell a date, which `parseInstant` prefers to an epoch number. */
export function isCompactDate(text: string): boolean {
  return !Number.isNaN(instantOf(COMPACT.exec(text)?.groups, null))
}

/** What a date such as 13/03/2004 shows of its file's order: `either` for 10/03/2004, null for other spellings. */
export function dateOrderOf(text: string): DateOrder | 'either' | null {
  const match = YEAR_LAST.exec(text.replace(WEEKDAY, ''))
  if (!match) return null
  const [first, second] = [Number(match[1]), Number(match[3])]
  if (first > 12) return second > 12 || first > 31 ? null : 'dmy'
  return second > 31 ? null : second > 12 ? 'mdy' : 'either'
}

/** A time of day with no date, such as 18:00, 18.00.00 or 6:00 PM, as milliseconds since midnight; else NaN. */
export function parseTimeOfDay(text: string): number {
  const parts = TIME_OF_DAY.exec(text)?.groups
  return parts ? clockMs(parts) : NaN
}

/** In whole milliseconds; NaN if there are no parts, or they name no time. */
export function instantOf(parts: TimeParts | undefined, timezone: string | null): number {
  return parts ? toUtc(dateMs(parts) + clockMs(parts), parts.zone ?? '', timezone) : NaN
}

/** Two digits mean 1969 to 2068, as in POSIX. */
export function fullYear(digits: string): number {
  const year = Number(digits)
  return digits.length > 2 ? year : year + (year < 69 ? 2000 : 1900)
}

/** YYYY-MM-DD hh:mm:ss with an optional fraction and zone: nearly all real input, so it avoids regular expressions. */
function parseIso(text: string, timezone: string | null): number {
  if (text.length < 19 || text[4] !== '-' || text[7] !== '-' || text[13] !== ':' || text[16] !== ':') return NaN
  if (text[10] !== 'T' && text[10] !== ' ') return NaN
  let at = 19
  let ms = 0
  if (text[at] === '.') {
    for (let weight = 100; digitAt(text, ++at) >= 0; weight = Math.floor(weight / 10)) ms += weight * digitAt(text, at)
  }
  const day = dayMs(pairAt(text, 0) * 100 + pairAt(text, 2), pairAt(text, 5), pairAt(text, 8))
  const local = day + timeMs(pairAt(text, 11), pairAt(text, 14), pairAt(text, 17), ms)
  return toUtc(local, text.slice(at), timezone)
}

function digitAt(text: string, at: number): number {
  const digit = at < text.length ? text.charCodeAt(at) - 48 : NaN
  return digit >= 0 && digit <= 9 ? digit : NaN
}

function pairAt(text: string, at: number): number {
  return digitAt(text, at) * 10 + digitAt(text, at + 1)
}

function partsOf(text: string, order: DateOrder | undefined): TimeParts | undefined {
  const parts = YEAR_LAST.exec(text)?.groups
  if (!parts) return SPELLINGS.reduce<TimeParts | undefined>((found, next) => found ?? next.exec(text)?.groups, parts)
  const known = order ?? (Number(parts.day) === Number(parts.month) ? 'dmy' : dateOrderOf(text))
  if (known === 'mdy') [parts.day, parts.month] = [parts.month, parts.day]
  return known === 'dmy' || known === 'mdy' ? parts : undefined
}

function dateMs({ year = '1970', month = '1', day = '1', yearDay }: TimeParts): number {
  const number = month.length < 3 ? Number(month) : 1 + MONTHS.findIndex((name) => name.startsWith(month.toLowerCase()))
  if (yearDay === undefined) return dayMs(fullYear(year), number, Number(day))
  const date = new Date(Date.UTC(fullYear(year), 0, Number(yearDay)))
  return date.getUTCFullYear() === fullYear(year) ? date.getTime() : NaN
}

function dayMs(year: number, month: number, day: number): number {
  const ms = Date.UTC(year, month - 1, day)
  return year < 100 || month < 1 || month > 12 || day < 1 || (day > 28 && ms >= Date.UTC(year, month)) ? NaN : ms
}

function clockMs({ hour = '0', minute = '0', second = '0', fraction = '', half }: TimeParts): number {
  if (half && Number(hour) > 12) return NaN
  const hours = half ? (Number(hour) % 12) + (/^p/i.test(half) ? 12 : 0) : Number(hour)
  return timeMs(hours, Number(minute), Number(second), Number(fraction.slice(0, 3).padEnd(3, '0')))
}

/** Loggers write 24:00 for the end of a day, and :60 for a leap second. */
function timeMs(hour: number, minute: number, second: number, ms: number): number {
  const total = ((hour * 60 + minute) * 60 + second) * 1000 + ms
  return minute < 60 && second <= 60 && (hour < 24 || total === DAY_MS) ? total : NaN
}
