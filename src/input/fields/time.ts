import type * as Luxon from 'luxon'
import { UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'

export type DateOrder = 'dmy' | 'mdy'

const MINUTE_MS = 60_000
export const DAY_MS = 86_400_000
const LATEST_MS = 8.64e15
const LONGEST_SPELLING = 80

const MONTHS = 'january february march april may june july august september october november december'.split(' ')
const NUMBER = /^[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?$/i
const COMPACT = /^((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ -]?(\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?(Z|[+-][\d:]+)?)?$/i
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +/i
const CTIME = /^([a-z]{3} +\d\d?) (\d\d:[\d:.]+(?: [a-z]+)?) (\d{4})$/i
const YEAR_FIRST = /^(\d{4})(?:[-/.年] ?)(\d\d?|[a-z]{3,9})(?:[-/.月] ?)(\d\d?)[日.]?(?!\d)/i
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)/
/** In these two, the 23 of "Feb 28 23:00" is no year. */
const DAY_THEN_NAME = /^(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{3,9})\.?,?[-/ ]?(\d{4}|\d\d)(?!\d|(?<= \d\d):)/i
const NAME_THEN_DAY = /^([a-z]{3,9})\.?[-/ ]+(\d\d?)(?:st|nd|rd|th)?,?[-/ ]+(\d{4}|\d\d)(?!\d|(?<= \d\d):)/i
const BEFORE_CLOCK = /^(?:,? +(?:at +|- +)?|[T_:-])/i
const CLOCK = /^(\d\d?)(?:[:.h-](\d\d)(?:(?:[:.]|(?<!:\d\d)-)(\d\d)(?:[.,:](\d+))?)?)?(?: ?([ap])\.?m\.?)? *(.*)$/i
const OFFSET = /^(?:Z|UTC?|GMT|(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?)(?: ?\[[\w/+-]+\]| \([\w ]+\)| UTC)?$/i

/**
 * An epoch number as whole milliseconds, its unit told by its size: seconds below 1e11, then milliseconds,
 * microseconds and nanoseconds. That is right for any date from 1974 to 5138, and makes 0, 1, 2 seconds.
 */
export function epochToMs(value: number): number {
  const size = Math.abs(value)
  if (!(size < 1e20)) return NaN
  return wholeMs(size < 1e11 ? value * 1e6 : size < 1e14 ? value * 1e3 : size < 1e17 ? value : value / 1e3)
}

/** Microseconds as whole milliseconds; NaN unless a Date can hold them. */
export function wholeMs(microseconds: number): number {
  // Rounding first keeps 1.001 s, which is a little less in binary, from falling into the millisecond before.
  const ms = Math.floor(Math.round(microseconds) / 1e3)
  return Math.abs(ms) <= LATEST_MS ? ms : NaN
}

/**
 * A date, a date and time, or an epoch number, as whole milliseconds since the epoch; NaN if it is unreadable.
 * A time with no zone of its own is in `timezone`, else UTC. Without `order`, 03/10/2004 is unreadable.
 */
export function parseInstant(text: string, timezone: string | null, order?: DateOrder): number {
  const iso = parseIso(text, timezone)
  if (!Number.isNaN(iso) || text.length > LONGEST_SPELLING) return iso
  const plain = text.trim().replace(/\s+/g, ' ')
  const date = parseSpelled(plain, timezone, order)
  return Number.isNaN(date) && NUMBER.test(plain) ? epochToMs(Number(plain)) : date
}

/** Whether digits such as 20240131 or 202401311200 spell a date, which `parseInstant` prefers to an epoch number. */
export function isCompactDate(text: string): boolean {
  return !Number.isNaN(parseCompact(text, null))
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
  const clock = /^\d\d?(?::\d\d|\.\d\d\.\d\d| ?[ap]\.?m)/i.test(text) ? CLOCK.exec(text) : null
  return clock && offsetMs(clock[6] || 'Z') === 0 ? clockMs(clock) : NaN
}

/** @throws UsageError unless `name` is a zone such as Europe/Rome, UTC or +02:00. */
export function checkTimezone(name: string): void {
  if (Number.isNaN(offsetMs(name))) zoneNamed(name)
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

function parseCompact(text: string, timezone: string | null): number {
  const match = COMPACT.exec(text)
  if (!match) return NaN
  const [year, month, day, hour, minute, second] = match.slice(1, 7).map((digits) => Number(digits || 0))
  return toUtc(dayMs(year, month, day) + timeMs(hour, minute, second, fractionMs(match[7])), match[8] || '', timezone)
}

function parseSpelled(spelling: string, timezone: string | null, order: DateOrder | undefined): number {
  const text = spelling.replace(WEEKDAY, '').replace(CTIME, '$1 $3 $2')
  const date = leadingDate(text, order)
  if (!date) return parseCompact(text, timezone)
  const rest = text.slice(date.length)
  if (rest === '' || rest === 'Z') return toUtc(date.ms, rest, timezone)
  const clock = BEFORE_CLOCK.test(rest) ? CLOCK.exec(rest.replace(BEFORE_CLOCK, '')) : null
  return clock ? toUtc(date.ms + clockMs(clock), clock[6], timezone) : NaN
}

function leadingDate(text: string, order: DateOrder | undefined): { ms: number; length: number } | null {
  const date = (match: RegExpExecArray, year: number, month: number, day: number) => ({
    ms: dayMs(fullYear(match[year]), monthNumber(match[month]), Number(match[day])),
    length: match[0].length,
  })
  let match: RegExpExecArray | null
  if ((match = YEAR_FIRST.exec(text))) return date(match, 1, 2, 3)
  if ((match = DAY_THEN_NAME.exec(text))) return date(match, 3, 2, 1)
  if ((match = NAME_THEN_DAY.exec(text))) return date(match, 3, 1, 2)
  if (!(match = YEAR_LAST.exec(text))) return null
  const known = order ?? (Number(match[1]) === Number(match[3]) ? 'dmy' : dateOrderOf(text))
  return known === 'dmy' ? date(match, 4, 3, 1) : known === 'mdy' ? date(match, 4, 1, 3) : null
}

/** Two digits mean 1969 to 2068, as in POSIX. */
export function fullYear(digits: string): number {
  const year = Number(digits)
  return digits.length > 2 ? year : year + (year < 69 ? 2000 : 1900)
}

export function monthNumber(text: string): number {
  return Number(text) || MONTHS.findIndex((name) => name.startsWith(text.toLowerCase())) + 1
}

export function dayMs(year: number, month: number, day: number): number {
  if (!(year >= 100 && month >= 1 && month <= 12 && day >= 1)) return NaN
  const ms = Date.UTC(year, month - 1, day)
  return day <= 28 || ms < Date.UTC(year, month, 1) ? ms : NaN
}

function clockMs([, hours, minutes, seconds, fraction, half]: RegExpExecArray): number {
  if (half && Number(hours) > 12) return NaN
  const hour = half ? (Number(hours) % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : Number(hours)
  return timeMs(hour, Number(minutes || 0), Number(seconds || 0), fractionMs(fraction))
}

export function fractionMs(digits: string | undefined): number {
  return digits ? Number(digits.slice(0, 3).padEnd(3, '0')) : 0
}

/** Loggers write 24:00 for the end of a day, and :60 for a leap second. */
export function timeMs(hour: number, minute: number, second: number, ms: number): number {
  const total = ((hour * 60 + minute) * 60 + second) * 1000 + ms
  return minute < 60 && second <= 60 && (hour < 24 || total === DAY_MS) ? total : NaN
}

function offsetMs(zone: string): number {
  const match = OFFSET.exec(zone)
  if (!match) return NaN
  const [hours, minutes] = [Number(match[2] || 0), Number(match[3] || 0)]
  return hours < 24 && minutes < 60 ? (match[1] === '-' ? -1 : 1) * (hours * 60 + minutes) * MINUTE_MS : NaN
}

/** A wall clock's reading as an instant, by the zone written beside it, else by `timezone`, else in UTC. */
export function toUtc(localMs: number, ownZone: string, timezone: string | null): number {
  if (ownZone === 'Z' || Number.isNaN(localMs)) return localMs
  if (ownZone !== '') return localMs - offsetMs(ownZone)
  return timezone === null ? localMs : localMs - zoneOffsetMs(localMs, timezone)
}

let lastLookup = { timezone: '', quarter: NaN, offsetMs: 0 }

/** A time that a change of the clocks repeats or skips takes the offset from before the change. */
function zoneOffsetMs(localMs: number, timezone: string): number {
  // A look-up costs microseconds, and clocks change only on the quarter hour.
  const quarter = Math.floor(localMs / (15 * MINUTE_MS))
  if (lastLookup.quarter === quarter && lastLookup.timezone === timezone) return lastLookup.offsetMs
  let offset = offsetMs(timezone)
  if (Number.isNaN(offset)) {
    const zone = zoneNamed(timezone)
    const offsetAt = (ms: number): number => Math.round(zone.offset(ms) * MINUTE_MS)
    const [before, after] = [offsetAt(localMs - DAY_MS), offsetAt(localMs + DAY_MS)]
    const changed = before !== after && offsetAt(localMs - before) !== before && offsetAt(localMs - after) === after
    offset = changed ? after : before
  }
  lastLookup = { timezone, quarter, offsetMs: offset }
  return offset
}

let lastRepeat = { timezone: '', quarter: NaN, shiftMs: 0 }

/** How long after this instant the zone's clocks show the same time again, because they go back; else 0. */
export function repeatsAfterMs(instantMs: number, timezone: string): number {
  const quarter = Math.floor(instantMs / (15 * MINUTE_MS))
  if (lastRepeat.quarter === quarter && lastRepeat.timezone === timezone) return lastRepeat.shiftMs
  let shiftMs = 0
  if (Number.isNaN(offsetMs(timezone))) {
    const zone = zoneNamed(timezone)
    const fallBy = (laterMs: number): number => (zone.offset(instantMs) - zone.offset(instantMs + laterMs)) * MINUTE_MS
    const fallMs = fallBy(DAY_MS)
    if (fallMs > 0 && fallBy(fallMs) === fallMs) shiftMs = fallMs
  }
  lastRepeat = { timezone, quarter, shiftMs }
  return shiftMs
}

function zoneNamed(name: string): Luxon.Zone {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- most runs name no zone, and start sooner without it
  const zone = (require('luxon') as typeof Luxon).IANAZone.create(name)
  if (zone.isValid) return zone
  throw new UsageError(`--timezone: ${excerpt(name)} is not a time zone. Use a name such as Europe/Rome, or +02:00.`)
}
