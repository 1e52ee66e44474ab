// --time-format: times read by a pattern in strftime's letters.
import { UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'
import { DAY_MS, dayMs, fractionMs, fullYear, monthNumber, timeMs, toUtc, wholeMs } from './time'

/** Where a pattern has a day but no year. It is a leap year, so that every day can be read. */
const UNKNOWN_YEAR = 1972
const LONGEST_TIME = 200

type Part = 'year' | 'month' | 'day' | 'yearDay' | 'hour' | 'half' | 'minute' | 'second' | 'fraction' | 'zone' | 'epoch'

/** For each letter, the part of a time that it gives, and the text that it matches. */
const LETTERS: Partial<Record<string, readonly [Part | null, string]>> = {
  Y: ['year', '\\d{4}'],
  y: ['year', '\\d\\d'],
  m: ['month', '\\d\\d?'],
  b: ['month', '[a-z]{3,9}'],
  d: ['day', ' ?\\d\\d?'],
  j: ['yearDay', '\\d{1,3}'],
  H: ['hour', ' ?\\d\\d?'],
  p: ['half', '[ap]\\.?m\\.?'],
  M: ['minute', '\\d\\d?'],
  S: ['second', '\\d\\d?'],
  f: ['fraction', '\\d{1,9}'],
  z: ['zone', 'Z|(?:UTC|GMT)?[+-]\\d\\d?(?::?\\d\\d)?|UTC|GMT'],
  Z: [null, '[a-z]{1,5}'],
  s: ['epoch', '-?\\d+'],
  a: [null, '\\p{L}{2,12}'],
}

/** Letters that are read as others are. */
const SYNONYMS: Partial<Record<string, string>> = {
  ...{ F: '%Y-%m-%d', D: '%m/%d/%y', T: '%H:%M:%S', R: '%H:%M', r: '%H:%M:%S %p', n: ' ', t: ' ' },
  ...{ B: '%b', h: '%b', e: '%d', I: '%H', k: '%H', l: '%H', P: '%p', L: '%f', N: '%f', A: '%a' },
}

/** A letter may carry the padding flags and widths of GNU's `date`, as in %-d, %3N and %:z. */
const TOKEN = /%[-_0:]?\d?(.?)|\s+|[^]/gu

export interface TimeFormat {
  /** How often such times repeat: every day if they have no date, every year if they have no year, and else never. */
  readonly cycleMs: number | null
  /** In whole milliseconds; NaN unless the whole text fits the pattern. */
  readonly parse: (text: string, timezone: string | null) => number
}

/** @throws UsageError if the pattern has a letter that is not read, or says nothing of a time. */
export function timeFormat(pattern: string): TimeFormat {
  const parts: Part[] = []
  const compile = (text: string): string =>
    text.replace(TOKEN, (token, letter: string | undefined) => {
      if (letter === undefined) return /\s/.test(token) ? '\\s+' : token.replace(/[\\^$.*+?()[\]{}|/]/, '\\$&')
      if (letter === '%') return '%'
      const synonym = SYNONYMS[letter]
      if (synonym) return compile(synonym)
      const [part, source] = LETTERS[letter] ?? refusePattern(`${excerpt(token)} is not a letter that can be read`)
      if (part === null) return source
      if (parts.includes(part))
        refusePattern(`${excerpt(token)} repeats a part of the time. %m is the month, %M minutes`)
      parts.push(part)
      return `(?<${part}>${source})`
    })
  const expression = new RegExp(`^${compile(pattern.trim())}$`, 'iu')
  if (parts.length === 0) refusePattern(`${excerpt(pattern)} has none of strftime's letters`)
  const has = (...wanted: Part[]): boolean => wanted.some((part) => parts.includes(part))
  const hasDay = has('month', 'day', 'yearDay')
  return {
    cycleMs: has('year', 'epoch') ? null : hasDay ? 366 * DAY_MS : DAY_MS,
    parse(text, timezone) {
      const found = text.length > LONGEST_TIME ? undefined : expression.exec(text.trim())?.groups
      return found ? instantOf(found, hasDay ? UNKNOWN_YEAR : 1970, timezone) : NaN
    },
  }
}

function instantOf(found: Partial<Record<Part, string>>, defaultYear: number, timezone: string | null): number {
  const { month = '1', day = '1', yearDay, hour = '0', half, minute = '0', second = '0', zone = '', epoch } = found
  const ms = fractionMs(found.fraction)
  if (epoch !== undefined) return wholeMs(Number(epoch) * 1e6) + ms
  const year = found.year === undefined ? defaultYear : fullYear(found.year)
  const date = yearDay === undefined ? dayMs(year, monthNumber(month), Number(day)) : dayOfYearMs(year, Number(yearDay))
  if (half && Number(hour) > 12) return NaN
  const hours = half ? (Number(hour) % 12) + (/^p/i.test(half) ? 12 : 0) : Number(hour)
  return toUtc(date + timeMs(hours, Number(minute), Number(second), ms), zone.toUpperCase(), timezone)
}

/** The start of a year's day, counted from 1; NaN if the year has no such day. */
export function dayOfYearMs(year: number, day: number): number {
  const ms = dayMs(year, 1, 1) + (day - 1) * DAY_MS
  return Number.isInteger(day) && day >= 1 && ms < dayMs(year + 1, 1, 1) ? ms : NaN
}

function refusePattern(problem: string): never {
  throw new UsageError(`--time-format: ${problem}. Give a pattern such as '%d/%m/%Y %H:%M:%S.%f'.`)
}
