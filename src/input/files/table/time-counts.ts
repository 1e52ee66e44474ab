// Times that are plain numbers: what they count, told from the column's name and first values.
import { countToMs, type CountUnit, epochToMs, isCompactDate, SPREADSHEET_EPOCH, unitBySize } from '../../fields/time'
import type { TimeSpelling } from '../../fields/time-parser'

/** Outside these years, a number is more likely counted from a device's start, or from another epoch than 1970. */
const [EARLIEST_MS, LATEST_MS] = [Date.UTC(2000, 0), Date.UTC(2070, 0)]
const [SPREADSHEET_2000, SPREADSHEET_2050, SPREADSHEET_2100] = [36_526, 54_789, 73_051]
/** Counts such as 0, 1, 2 or 0.01, 0.02 are taken for seconds without a word. */
const LONGEST_PLAIN_STEP = 5

/** Each unit in words, and as it ends a name such as time_ms, Time (s) or TimeUS. */
export const UNITS: Record<CountUnit, readonly [words: string, ending?: RegExp]> = {
  ns: ['nanoseconds', /^(?:ns|nsecs?|nanos?|nanoseconds?)$/i],
  us: ['microseconds', /^(?:[uµμ]s|usecs?|micros?|microseconds?)$/i],
  ms: ['milliseconds', /^(?:ms|msecs?|millis?|milliseconds?)$/i],
  s: ['seconds', /^(?:s|secs?|seconds?)$/i],
  min: ['minutes', /^(?:mins?|minutes?)$/i],
  h: ['hours', /^(?:h|hrs?|hours?)$/i],
  days: ["a spreadsheet's days"],
}

/** `values` are the column's first numbers; there is at least one. `guess` says what they are taken for, if in doubt. */
export function guessCounting(name: string, values: readonly number[]): TimeSpelling & { guess?: string | false } {
  const sorted = values.toSorted((a, b) => a - b)
  const middle = sorted[sorted.length >> 1]
  const isDate = epochToMs(middle) >= EARLIEST_MS && epochToMs(middle) < LATEST_MS

  const lastWord = /\p{L}+(?=\P{L}*$)/u.exec(name.slice(-40).replace(/(?<=[a-z]{2})(?=[A-Z])/g, ' '))?.[0] ?? ''
  const timeUnit = (Object.keys(UNITS) as CountUnit[]).find((unit) => UNITS[unit][1]?.test(lastWord))
  if (timeUnit && countToMs(middle, timeUnit, null) < LATEST_MS)
    return { timeUnit, guess: isDate && timeUnit !== unitBySize(middle) && UNITS[timeUnit][0] }

  // Weather services write 2025031410 for an hour. As seconds, those would all be years ahead.
  if (values.every((value) => /^\d{10}$/.test(`${value}`) && isCompactDate(`${value}00`)))
    return { timeFormat: '%Y%m%d%H', guess: 'a year, month, day and hour' }

  if (/dat[eu]/i.test(name) && middle > SPREADSHEET_EPOCH && middle < SPREADSHEET_2100) return { timeUnit: 'days' }
  const mayBeDays = sorted[0] > SPREADSHEET_2000 && middle < SPREADSHEET_2050
  if (mayBeDays && !values.every(Number.isInteger)) return { timeUnit: 'days', guess: UNITS.days[0] }

  const isPlain =
    !mayBeDays && middle < 1e6 && sorted.slice(1).every((value, i) => value - sorted[i] < LONGEST_PLAIN_STEP)
  return { guess: !isDate && !isPlain && `${UNITS[unitBySize(middle)][0]} since 1970` }
}
