import { numberInText } from './cells'
import { type EpochUnit, epochUnitOf } from './kinds'
import { countToMs, type CountUnit, type DateOrder, epochToMs, parseInstant } from './time'
import { timeFormat, type TimeParser } from './time-format'

export type { TimeParser }

export const TIME_UNITS = ['s', 'ms', 'us', 'ns', 'days'] as const
export type TimeUnit = (typeof TIME_UNITS)[number]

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
