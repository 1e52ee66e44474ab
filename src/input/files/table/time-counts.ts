// Times that are plain numbers: what they count, told from the column's name and first values.
import { excerpt } from '../../../support/text'
import { epochToMs, isCompactDate, parseInstant, wholeMs } from '../../fields/time'
import { countToMs, SPREADSHEET_EPOCH, type TimeUnit } from '../../fields/time-parser'

/** Outside these years, a number is more likely counted from a device's start, or from another epoch than 1970. */
const [EARLIEST_MS, LATEST_MS] = [Date.UTC(2000, 0), Date.UTC(2070, 0)]
const [SPREADSHEET_2000, SPREADSHEET_2050, SPREADSHEET_2100] = [36_526, 54_789, 73_051]
/** Counts such as 0, 1, 2 or 0.01, 0.02 are taken for seconds without a word. */
const LONGEST_PLAIN_STEP = 5

/** What ends a name such as time_ms, Time (s) or TimeUS, and the microseconds in each unit. */
const NAMED_UNITS = [
  ['nanoseconds', /^(?:ns|nsecs?|nanos?|nanoseconds?)$/i, 1e-3],
  ['microseconds', /^(?:[uµμ]s|usecs?|micros?|microseconds?)$/i, 1],
  ['milliseconds', /^(?:ms|msecs?|millis?|milliseconds?)$/i, 1e3],
  ['seconds', /^(?:s|secs?|seconds?)$/i, 1e6],
  ['minutes', /^(?:mins?|minutes?)$/i, 6e7],
  ['hours', /^(?:h|hrs?|hours?)$/i, 3.6e9],
] as const

export interface Counting {
  readonly toMs: (value: number, timezone: string | null) => number
  /** Completes "Times are …". */
  readonly manner: string
  /** A warning, where the unit is a guess. */
  readonly doubt?: string
}

export function givenCounting(unit: TimeUnit): Counting {
  const manner = unit === 'days' ? "a spreadsheet's days" : `counted in ${unit}`
  return { toMs: (value, timezone) => countToMs(value, unit, timezone), manner }
}

/** `values` are the column's first numbers; there is at least one. */
export function guessCounting(name: string, values: readonly number[]): Counting {
  const sorted = values.toSorted((a, b) => a - b)
  const middle = sorted[sorted.length >> 1]
  const doubt = (unit: string): string =>
    `The times in ${excerpt(name)}, such as ${middle}, are taken for ${unit}. If they count something else, give --time-unit s, ms, us, ns or days.`
  const isDate = epochToMs(middle) >= EARLIEST_MS && epochToMs(middle) < LATEST_MS

  const lastWord = /\p{L}+(?=\P{L}*$)/u.exec(name.slice(-40).replace(/(?<=[a-z]{2})(?=[A-Z])/g, ' '))?.[0] ?? ''
  const named = NAMED_UNITS.find(([, word]) => word.test(lastWord))
  if (named && (middle * named[2]) / 1e3 < LATEST_MS) {
    const toMs = (value: number): number => wholeMs(named[2] < 1 ? value / 1e3 : value * named[2])
    const differs = isDate && toMs(middle) !== epochToMs(middle)
    return { toMs, manner: `counted in ${named[0]}`, doubt: differs ? doubt(named[0]) : undefined }
  }

  // Weather services write 2025031410 for an hour. As seconds, those would all be years ahead.
  const isHour = (value: number): boolean => /^\d{10}$/.test(`${value}`) && isCompactDate(`${value}00`)
  if (values.every(isHour)) {
    const manner = 'a year, month, day and hour'
    const toMs: Counting['toMs'] = (value, timezone) => (isHour(value) ? parseInstant(`${value}00`, timezone) : NaN)
    return { toMs, manner, doubt: doubt(manner) }
  }

  const days = givenCounting('days')
  if (/dat[eu]/i.test(name) && middle > SPREADSHEET_EPOCH && middle < SPREADSHEET_2100) return days
  const mayBeDays = sorted[0] > SPREADSHEET_2000 && middle < SPREADSHEET_2050
  if (mayBeDays && !values.every(Number.isInteger)) return { ...days, doubt: doubt(days.manner) }

  const steps = sorted.slice(1).map((value, i) => value - sorted[i])
  const isPlain = !mayBeDays && middle < 1e6 && steps.every((step) => step < LONGEST_PLAIN_STEP)
  const unit = `${middle < 1e11 ? 'seconds' : middle < 1e14 ? 'milliseconds' : middle < 1e17 ? 'microseconds' : 'nanoseconds'} since 1970`
  return { toMs: epochToMs, manner: 'numbers counted from 1970', doubt: isDate || isPlain ? undefined : doubt(unit) }
}
