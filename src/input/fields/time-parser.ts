import { type EpochUnit, epochUnitOf } from './kinds'
import { epochToMs, parseInstant, wholeMs } from './time'
import { DAY_MS, toUtc } from './zones'
import { timeFormat } from './time-format'

export const TIME_UNITS = ['s', 'ms', 'us', 'ns', 'days'] as const
export type TimeUnit = (typeof TIME_UNITS)[number]

/** Spreadsheets count days, and 1970 began on this one. */
export const SPREADSHEET_EPOCH = 25_569
const NUMBER = /^\s*[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?\s*$/i

/** What the user has said of how times are written. */
export interface TimeSpelling {
  readonly timezone?: string | null
  readonly timeUnit?: TimeUnit | null
  readonly timeFormat?: string | null
  /** The unit that a sample showed. A clock that was reset to 1970 still counts in it. */
  readonly epochUnit?: EpochUnit
}

/** Both give whole milliseconds since the epoch, or NaN. */
export interface TimeParser {
  readonly ofNumber: (value: number) => number
  readonly ofText: (text: string) => number
}

/** @throws UsageError for a pattern that cannot be used. */
export function timeParser({ timezone = null, timeUnit, timeFormat: pattern, epochUnit }: TimeSpelling): TimeParser {
  if (pattern) {
    const format = timeFormat(pattern)
    const ofText = (text: string): number => format.parse(text, timezone)
    return { ofText, ofNumber: (value) => ofText(String(value)) }
  }
  if (!timeUnit && !epochUnit) return { ofNumber: epochToMs, ofText: (text) => parseInstant(text, timezone) }
  const ofNumber = (value: number): number =>
    countToMs(value, timeUnit ?? epochUnitOf(value) ?? epochUnit ?? 's', timezone)
  return { ofNumber, ofText: (text) => (NUMBER.test(text) ? ofNumber(Number(text)) : parseInstant(text, timezone)) }
}

/** A count of `unit` as an instant. Only a spreadsheet's days are a wall clock's, and so depend on the zone. */
export function countToMs(value: number, unit: TimeUnit, timezone: string | null): number {
  if (unit === 'days') return toUtc(wholeMs(1e3 * Math.round((value - SPREADSHEET_EPOCH) * DAY_MS)), '', timezone)
  return wholeMs(unit === 's' ? value * 1e6 : unit === 'ms' ? value * 1e3 : unit === 'us' ? value : value / 1e3)
}
