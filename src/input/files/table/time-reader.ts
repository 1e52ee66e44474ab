import { refuse, UsageError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { dateOrderOf, isCompactDate, parseTimeOfDay, type DateOrder } from '../../fields/time'
import { type TimeParser, timeParser } from '../../fields/time-parser'
import { AMBIGUOUS_ZONE, DAY_MS, isTimezone } from '../../fields/zones'
import { markShownBy, readNumber, type DecimalMark } from '../../numbers/written'
import type { Roles } from './roles'
import { isClock, TimeColumns } from './time-columns'
import { guessCounting, UNITS } from './time-counts'
import { cycleCounter, directionOf, hourCounter } from './time-sequence'

const MOST_EXAMPLES = 200
const ZONE_IN_NAME = /(?:GMT|UTC) ?[+-]\d\d?(?::?\d\d)?(?![\d.])|(?<=[[(\s])[+-]\d\d:\d\d|\b[A-Z][a-z]+\/[A-Z][\w/-]+/
/** Windows' Performance Monitor ends the name with the zone, and its minutes behind UTC. */
const MINUTES_BEHIND = /^\(PDH-[CT]SV .*\((-?\d{1,3})\)$/
const ZONE_ABBREVIATION = /\b(?:[A-Z]{1,2}[SD]T|[CEW]ET|[CEW]EST|MES?Z)\b/

/** Reads the times of a file's rows, which it must be given in the file's order. */
export interface TimeReader {
  /** In milliseconds; NaN if it cannot. `series` is the row's device and sensor, where it has them. */
  read(cells: readonly string[], series: string): number
  /** The same for a cell that is a number, where its text and its place in the file do not matter. */
  readonly ofNumber?: (value: number) => number
  readonly notes?: readonly string[]
}

/** For the formats whose times are typed or plain numbers, and so need no survey. */
export function plainTimes({ time, options }: Roles): TimeReader | null {
  const [{ ofNumber, ofText }, parts] = [timeParser(options), new TimeColumns(time.map(String), options)]
  return time.length === 0 ? null : { ofNumber, read: (cells) => ofText(parts.text(cells)) }
}

/** How a file's times are read in a given zone. `manner` completes "Times are …". */
type Spelling = (timezone: string | null) => Omit<TimeParser, 'ofNumber'> & Partial<TimeParser> & { manner: string }

/** Gathers a time column's first cells, and as many more as it takes to tell whether days or months come first. */
export class TimeSurvey {
  private readonly examples: (readonly string[])[] = []
  private readonly shown: Partial<Record<DateOrder | 'either', string>> = {}
  private readonly options = this.roles.options
  private readonly name = this.roles.namesOf(this.roles.time).join()
  private readonly columns = new TimeColumns(this.roles.namesOf(this.roles.time), this.options)
  private hasYearLast = false

  constructor(private readonly roles: Roles) {}

  get wantsMore(): boolean {
    const { dmy, mdy } = this.shown
    const { dateOrder, timeFormat: pattern } = this.options
    return this.examples.length === 0 || (this.hasYearLast && !dmy && !mdy && !dateOrder && !pattern)
  }

  add(cells: readonly string[]): void {
    if (cells[0] === '') return
    if (this.examples.length < MOST_EXAMPLES) this.examples.push(cells)
    this.columns.learn(cells)
    const text = this.columns.text(cells)
    const order = dateOrderOf(text)
    this.hasYearLast ||= order !== null
    if (order && (order !== 'either' || !isSameEitherWay(text))) this.shown[order] ??= text
  }

  /** `preamble` is the lines above the data. @throws UsageError if the cells are no times, or are ambiguous. */
  reader(file: string, mark: DecimalMark = '.', hasDateColumn = false, preamble: readonly string[] = []): TimeReader {
    const { options, columns } = this
    const warn = (message: string): void => options.warn?.(message)
    const setting = preamble.map((line) => /time.?zone.{0,80}/is.exec(line)?.[0]).find(Boolean) ?? ''
    const timezone = options.timezone ?? zoneIn(this.name) ?? zoneIn(setting)
    const texts = this.examples.map((cells) => columns.text(cells))
    const [{ ofText, ofNumber, manner, cycleMs }, utc, ahead] = [timezone, null, '+01:00'].map(
      this.spelling(file, texts, mark, hasDateColumn),
    )
    const times = texts.map(ofText)
    const first = times.findIndex(Number.isFinite)
    if (first < 0) throw this.unreadable(file)

    const isZoned = (text: string): boolean => ahead.ofText(text) === utc.ofText(text)
    const abbreviation = ZONE_ABBREVIATION.exec(
      `${this.name} ${setting} ${options.timeFormat ? texts[first] : ''}`,
    )?.[0]
    if (timezone === null && abbreviation && !isZoned(texts[first]))
      warn(`The times are read as UTC, since ${abbreviation} may mean several zones. Name theirs with --timezone.`)
    const direction = directionOf(times.filter(Number.isFinite), cycleMs)
    const place = cycleMs
      ? cycleCounter(cycleMs, direction, warn)
      : timezone && hourCounter(timezone, direction, warn, isZoned)
    const zone =
      timezone && !options.timezone && !isZoned(texts[first]) ? `, in the zone ${timezone} that the header gives` : ''
    const example = excerpt(this.examples[first].join(' ').trim())
    return {
      read(cells, series) {
        const text = columns.text(cells)
        const timeMs = ofText(text)
        return place && !Number.isNaN(timeMs) ? place(timeMs, series, text) : timeMs
      },
      ofNumber: timezone === null ? ofNumber : undefined,
      notes: [`Times are ${manner}${zone}: ${example} is ${new Date(times[first]).toISOString()}.`],
    }
  }

  private spelling(file: string, texts: readonly string[], mark: DecimalMark, hasDateColumn: boolean): Spelling {
    const { timeFormat, timeUnit, warn } = this.options
    if (timeFormat) {
      const manner = timeParser({ timeFormat }).cycleMs ? 'read by a pattern with no year' : 'read by the pattern'
      return (timezone) => ({ ...timeParser({ timeFormat, timezone }), ofNumber: undefined, manner })
    }
    const mostly = (test: (text: string) => boolean): boolean => texts.filter(test).length > texts.length / 2
    const numbers = texts.map((text) => readNumber(text, mark)).filter(Number.isFinite)
    if (numbers.length > 0 && (timeUnit || !mostly(isCompactDate)) && mostly((text) => markShownBy(text) !== null)) {
      const counting: ReturnType<typeof guessCounting> = timeUnit ? { timeUnit } : guessCounting(this.name, numbers)
      const { guess, timeUnit: unit } = counting
      if (guess)
        warn?.(
          `The times in ${excerpt(this.name)}, such as ${numbers[0]}, are taken for ${guess}. If they count something else, give --time-unit s, ms, us, ns or days.`,
        )
      const manner = unit ? `counted in ${UNITS[unit][0]}` : guess || 'numbers counted from 1970'
      return (timezone) => {
        const { ofNumber } = timeParser({ ...counting, timezone })
        return { ofNumber, ofText: (text) => ofNumber(readNumber(text, mark)), manner }
      }
    }
    if (mostly(isClock)) {
      refuse(
        hasDateColumn,
        `--time: ${excerpt(this.name)} in ${file} holds times of day. Name the date column too, as in --time Date,Time.`,
      )
      return () => ({ ofText: parseTimeOfDay, manner: 'times of day with no date', cycleMs: DAY_MS })
    }
    const dateOrder = this.order(file)
    const manner =
      dateOrder && this.hasYearLast ? `dates with the ${dateOrder === 'dmy' ? 'day' : 'month'} first` : 'dates'
    return (timezone) => {
      const { ofText } = timeParser({ dateOrder, timezone })
      // Among dates, a bare number is damage and no epoch.
      return {
        ofText: (text) =>
          text.includes(':') || Number.isNaN(Number(text)) || isCompactDate(text) ? ofText(text) : NaN,
        manner,
      }
    }
  }

  private order(file: string): DateOrder | undefined {
    const { dmy, mdy, either } = this.shown
    if (this.options.dateOrder) return this.options.dateOrder
    const remedy = 'Give --date-order dmy or --date-order mdy.'
    if (dmy && mdy) throw new UsageError(`${file} has dates both like ${excerpt(dmy)} and ${excerpt(mdy)}. ${remedy}`)
    if (dmy || mdy) return dmy ? 'dmy' : 'mdy'
    if (either === undefined) return undefined
    // Every country that writes dates with points puts the day first.
    if (/^\d+\./.test(either)) return 'dmy'
    throw new UsageError(`${file}: the date ${excerpt(either)} could have its day or its month first. ${remedy}`)
  }

  private unreadable(file: string): UsageError {
    const { timeFormat: pattern, dateOrder } = this.options
    const shown = this.examples.at(0)?.join(' ').trim()
    const place = `--time: ${excerpt(this.name)} in ${file}`
    if (shown === undefined) return new UsageError(`${place} is empty. Name a column of dates or epoch numbers.`)
    if (pattern)
      return new UsageError(`${place} holds ${excerpt(shown)}, which does not fit --time-format ${excerpt(pattern)}.`)
    const zone = this.options.timezone ? undefined : AMBIGUOUS_ZONE.exec(shown)?.[0]
    if (zone) return new UsageError(`${place} is in ${zone}, which may mean several zones. Name it with --timezone.`)
    return new UsageError(
      `${place} holds ${excerpt(shown)}, which is not a time that can be read. Name a column of dates or epoch numbers, or ${dateOrder ? 'check --date-order' : 'give its pattern with --time-format'}.`,
    )
  }
}

/** The zone in a name such as "Date Time, GMT-07:00" or "Time (Europe/Rome)". Date/Time is none. */
function zoneIn(name: string): string | null {
  const behind = Number(MINUTES_BEHIND.exec(name)?.[1])
  const zone = Number.isNaN(behind)
    ? ZONE_IN_NAME.exec(name)?.[0].replace(' ', '')
    : `${behind > 0 ? '-' : '+'}${new Date(60_000 * Math.abs(behind)).toISOString().slice(11, 16)}`
  return zone !== undefined && isTimezone(zone) ? zone : null
}

function isSameEitherWay(date: string): boolean {
  return /^\D*0?(\d\d?)[-/.] ?0?\1[-/.]/.test(date)
}
