// A time that is spread over several columns, put together as one text.
import { fullYear, instantOf, parseTimeOfDay } from '../../fields/time'
import type { TimeSpelling } from '../../fields/time-parser'

/** From the year to the millisecond. */
export const MOST_TIME_COLUMNS = 7

const SMALL_NUMBER = /^\d{1,4}$/
const YEAR = /^(?:y|jahr|an[ño]|ann[ée])/i
const MONTH = /^(?:mo|mm|mes|m$)/i
const DAY = /^(?:d|tag|jour|giorno)/i
const DAY_OF_YEAR = /doy|jul|jday|yday|day.?of.?y/i
const FRACTION_DIGITS = [
  [/nsec|nano|\bns\b/i, 9],
  [/usec|micro|\bus\b/i, 6],
  [/msec|milli|\bms\b/i, 3],
] as const

export class TimeColumns {
  /** 4 or 6 once a clock has been seen as 930 or 93000, so that 30 in that column is no hour. */
  private clockDigits = 0

  constructor(
    private readonly names: readonly string[],
    private readonly spelling: TimeSpelling,
  ) {}

  learn(cells: readonly string[]): void {
    const [, [clock = '']] = this.parted(cells)
    if (/^\d{3,6}$/.test(clock)) this.clockDigits = Math.max(this.clockDigits, clock.length > 4 ? 6 : 4)
  }

  text(cells: readonly string[]): string {
    if (cells.length === 1) return cells[0]
    if (this.spelling.timeFormat) return cells.join(' ')
    if (cells.includes('')) return ''
    const [date, clock] = this.parted(cells)
    return clock.length === 0 ? date : `${date} ${this.clockText(clock)}`
  }

  /** The date as text, and the cells that are left for the time of day. */
  private parted(written: readonly string[]): [string, readonly string[]] {
    if (written.length === 1) return [written[0], []]
    // pandas writes 2024.0 in a column that has a gap.
    const cells = written.map((cell) => cell.replace(/^(\d+)\.0$/, '$1'))
    const [first, second] = cells
    const digits = cells.length === 2 && FRACTION_DIGITS.find(([name]) => name.test(this.names[1]))?.[1]
    if (digits && /^\d+$/.test(second)) return [`${first}.${second.padStart(digits, '0')}`, []]
    if (cells.length === 2 && isClock(first)) return [withoutMidnight(second), [first]]
    const isCalendar = [first, second].every((cell) => SMALL_NUMBER.test(cell) || /^[a-z]{3,9}$/i.test(cell))
    return isCalendar ? this.calendarDate(cells) : [withoutMidnight(first), cells.slice(1)]
  }

  private calendarDate(cells: readonly string[]): [string, readonly string[]] {
    const { names } = this
    const [first, second, third = '1'] = cells
    const clock = cells.slice(3)
    if (cells.length > 2 && first.length < 4 && (YEAR.test(names[2]) || third.length === 4)) {
      if (DAY.test(names[0])) return [`${fullYear(third)}-${second}-${first}`, clock]
      if (MONTH.test(names[0])) return [`${fullYear(third)}-${first}-${second}`, clock]
      return [`${first}/${second}/${third}`, clock]
    }
    const year = fullYear(first)
    if (!DAY.test(names[1]) && !DAY_OF_YEAR.test(names[1])) return [`${year}-${second}-${third}`, clock]
    if (cells.length > 2 && MONTH.test(names[2])) return [`${year}-${third}-${second}`, clock]
    const dayMs = instantOf({ year: first, yearDay: String(Number(second)) }, null)
    return [Number.isNaN(dayMs) ? '' : new Date(dayMs).toISOString().slice(0, 10), cells.slice(2)]
  }

  private clockText(cells: readonly string[]): string {
    const isPacked = this.clockDigits > 0 && /^\d+$/.test(cells[0])
    const parts = isPacked
      ? [cells[0].padStart(this.clockDigits, '0').replace(/\d\d(?=\d)/g, '$&:'), ...cells.slice(1)]
      : cells
    return parts.reduce((clock, part) => {
      // AM, PM or a zone.
      if (!/^\d/.test(part)) return `${clock} ${part}`
      return /:\d+:/.test(clock) ? `${clock}.${part.padStart(3, '0')}` : `${clock}:${part.replace(/^\d(?!\d)/, '0$&')}`
    })
  }
}

export function isClock(cell: string): boolean {
  return !Number.isNaN(parseTimeOfDay(cell)) && !/^\d\d?\.\d\d\.\d{4}/.test(cell)
}

/** A spreadsheet pads a date with midnight. */
function withoutMidnight(date: string): string {
  return date.replace(/[ T]0?0:00(?::00)?$/, '')
}
