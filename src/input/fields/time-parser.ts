// Reads times as the flags say that they are written. `--time-format` is a pattern in strftime's letters.
import { UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'
import { type EpochUnit, epochUnitOf, numberInText } from './cells'
import { countToMs, type CountUnit, type DateOrder, epochToMs, instantOf, parseInstant, type TimePart } from './time'
import { DAY_MS, toUtc } from './zones'

/** Both give whole milliseconds since the epoch, or NaN. */
export interface TimeParser {
  readonly ofNumber: (value: number) => number
  readonly ofText: (text: string) => number
  /** Present if the times have no date or no year, and so start over after this long. */
  readonly cycleMs?: number
}

export const TIME_UNITS = ['s', 'ms', 'us', 'ns', 'days'] as const

/** How times are written, as the user has said or a sample has shown. */
export interface TimeSpelling {
  readonly timezone?: string | null
  readonly timeUnit?: CountUnit | null
  readonly timeFormat?: string | null
  readonly dateOrder?: DateOrder
  /** The unit that a sample showed. A clock that was reset to 1970 still counts in it. */
  readonly epochUnit?: EpochUnit
}

/** @throws UsageError for a pattern that cannot be used. */
export function timeParser(spelling: TimeSpelling): TimeParser {
  const { timezone = null, timeUnit, dateOrder, epochUnit } = spelling
  if (spelling.timeFormat) return timeFormat(spelling.timeFormat, timezone)
  const ofDate = (text: string): number => parseInstant(text, timezone, dateOrder)
  if (!timeUnit && !epochUnit) return { ofNumber: epochToMs, ofText: ofDate }
  const ofNumber = (value: number): number =>
    countToMs(value, timeUnit ?? epochUnitOf(value) ?? epochUnit ?? 's', timezone)
  return { ofNumber, ofText: (text) => (Number.isNaN(numberInText(text)) ? ofDate(text) : ofNumber(Number(text))) }
}

/** Where a pattern has a day but no year. It is a leap year, so that every day can be read. */
const UNKNOWN_YEAR = '1972'
const LONGEST_TIME = 200

type Part = TimePart | 'zoneName' | 'epoch'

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
  Z: ['zoneName', '[a-z]{1,5}'],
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

/** @throws UsageError if the pattern has a letter that is not read, or says nothing of a time. */
function timeFormat(pattern: string, timezone: string | null): TimeParser {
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
  const ofText = (text: string): number => {
    const found = text.length > LONGEST_TIME ? undefined : expression.exec(text.trim())?.groups
    if (!found) return NaN
    if (has('epoch')) return countToMs(Number(found.epoch), 's', null) + instantOf({ fraction: found.fraction }, null)
    if (hasDay && !has('year')) found.year = UNKNOWN_YEAR
    // An abbreviation that does not settle the zone is passed over.
    if (has('zoneName') && !has('zone') && !Number.isNaN(toUtc(0, found.zoneName, null))) found.zone = found.zoneName
    return instantOf(found, timezone)
  }
  const cycleMs = has('year', 'epoch') ? undefined : hasDay ? 366 * DAY_MS : DAY_MS
  return { ofText, ofNumber: (value) => ofText(String(value)), cycleMs }
}

function refusePattern(problem: string): never {
  throw new UsageError(`--time-format: ${problem}. Give a pattern such as '%d/%m/%Y %H:%M:%S.%f'.`)
}
