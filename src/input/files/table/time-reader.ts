import { refuse, UsageError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { countToMs, type CountUnit, type DateOrder, dateOrderOf, epochToMs, isCompactDate } from '../../fields/time'
import { parseTimeOfDay, SPREADSHEET_EPOCH, unitBySize } from '../../fields/time'
import { type TimeParser, timeParser, type TimeSpelling } from '../../fields/time-parser'
import { AMBIGUOUS_ZONE, DAY_MS, isTimezone } from '../../fields/zones'
import { markShownBy, readNumber, type DecimalMark } from '../../numbers/written'
import type { Roles } from './roles'
import { isClock, TimeColumns } from './time-columns'
import { cycleCounter, directionOf, hourCounter } from './time-sequence'

const MOST_EXAMPLES = 200
const SAME_EITHER_WAY = /^\D*0?(\d\d?)[-/.] ?0?\1[-/.]/
const ZONE_IN_NAME = /(?:GMT|UTC) ?[+-]\d\d?(?::?\d\d)?(?![\d.])|(?<=[[(\s])[+-]\d\d:\d\d|\b[A-Z][a-z]+\/[A-Z][\w/-]+/
/** Windows' Performance Monitor ends the name with the zone, and its minutes behind UTC. */
const MINUTES_BEHIND = /^\(PDH-[CT]SV .*\((-?\d{1,3})\)$/
const ZONE_ABBREVIATION = /\b(?:[A-Z]{1,2}[SD]T|[CEW]ET|[CEW]EST|MES?Z)\b/

/** Outside these years, a number is more likely counted from a device's start, or from another epoch than 1970. */
const [EARLIEST_MS, LATEST_MS] = [Date.UTC(2000, 0), Date.UTC(2070, 0)]
const [SPREADSHEET_2000, SPREADSHEET_2050, SPREADSHEET_2100] = [36_526, 54_789, 73_051]
/** Counts such as 0, 1, 2 or 0.01, 0.02 are taken for seconds without a word. */
const LONGEST_PLAIN_STEP = 5

/** Each unit in words, and as it ends a name such as time_ms, Time (s) or TimeUS. */
const UNITS: Record<CountUnit, readonly [words: string, ending?: RegExp]> = {
  ns: ['nanoseconds', /^(?:ns|nsecs?|nanos?|nanoseconds?)$/i],
  us: ['microseconds', /^(?:[uµμ]s|usecs?|micros?|microseconds?)$/i],
  ms: ['milliseconds', /^(?:ms|msecs?|millis?|milliseconds?)$/i],
  s: ['seconds', /^(?:s|secs?|seconds?)$/i],
  min: ['minutes', /^(?:mins?|minutes?)$/i],
  h: ['hours', /^(?:h|hrs?|hours?)$/i],
  days: ["a spreadsheet's days"],
}

/** `guess` says what the numbers are taken for, if in doubt. */
type Counting = TimeSpelling & { guess?: string | false }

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
    if (order && (order !== 'either' || !SAME_EITHER_WAY.test(text))) this.shown[order] ??= text
  }

  /** `preamble` is the lines above the data. @throws UsageError if the cells are no times, or are ambiguous. */
  reader(file: string, mark: DecimalMark = '.', hasDateColumn = false, preamble: readonly string[] = []): TimeReader {
    const { options, columns } = this
    const warn = (message: string): void => options.warn?.(message)
    const setting = preamble.map((line) => /time.?zone.{0,80}/is.exec(line)?.[0]).find(Boolean) ?? ''
    const timezone = options.timezone ?? zoneIn(this.name) ?? zoneIn(setting)
    const texts = this.examples.map((cells) => columns.text(cells))
    const spelling = this.spelling(file, texts, mark, hasDateColumn)
    const [{ ofText, ofNumber, manner, cycleMs }, utc, ahead] = [timezone, null, '+01:00'].map(spelling)
    const times = texts.map(ofText)
    const first = times.findIndex(Number.isFinite)
    if (first < 0) throw new UsageError(`--time: ${excerpt(this.name)} in ${file} ${this.whyUnreadable()}.`)

    const isZoned = (text: string): boolean => ahead.ofText(text) === utc.ofText(text)
    const [abbreviation] = ZONE_ABBREVIATION.exec([this.name, setting, options.timeFormat && texts[first]].join()) ?? []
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
      const counting: Counting = timeUnit ? { timeUnit } : guessCounting(this.name, numbers)
      const { guess, timeUnit: unit } = counting
      const remedy = 'If they count something else, give --time-unit s, ms, us, ns or days.'
      if (guess) warn?.(`The times in ${excerpt(this.name)}, such as ${numbers[0]}, are taken for ${guess}. ${remedy}`)
      const manner = unit ? `counted in ${UNITS[unit][0]}` : guess || 'numbers counted from 1970'
      return (timezone) => {
        const { ofNumber } = timeParser({ ...counting, timezone })
        return { ofNumber, ofText: (text) => ofNumber(readNumber(text, mark)), manner }
      }
    }
    if (mostly(isClock)) {
      const remedy = 'Name the date column too, as in --time Date,Time.'
      refuse(hasDateColumn, `--time: ${excerpt(this.name)} in ${file} holds times of day. ${remedy}`)
      return () => ({ ofText: parseTimeOfDay, manner: 'times of day with no date', cycleMs: DAY_MS })
    }
    const dateOrder = this.order(file)
    const manner =
      dateOrder && this.hasYearLast ? `dates with the ${dateOrder === 'dmy' ? 'day' : 'month'} first` : 'dates'
    // Among dates, a bare number is damage and no epoch.
    const isBareNumber = (text: string): boolean => !text.includes(':') && !Number.isNaN(+text) && !isCompactDate(text)
    return (timezone) => {
      const { ofText } = timeParser({ dateOrder, timezone })
      return { ofText: (text) => (isBareNumber(text) ? NaN : ofText(text)), manner }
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

  private whyUnreadable(): string {
    const { timeFormat: pattern, dateOrder, timezone } = this.options
    const shown = this.examples.at(0)?.join(' ').trim()
    if (shown === undefined) return 'is empty. Name a column of dates or epoch numbers'
    if (pattern) return `holds ${excerpt(shown)}, which does not fit --time-format ${excerpt(pattern)}`
    const zone = timezone ? undefined : AMBIGUOUS_ZONE.exec(shown)?.[0]
    if (zone) return `is in ${zone}, which may mean several zones. Name it with --timezone`
    const remedy = dateOrder ? 'check --date-order' : 'give its pattern with --time-format'
    return `holds ${excerpt(shown)}, which is not a time that can be read. Name a column of dates or epoch numbers, or ${remedy}`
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

/** What plain numbers count, told from the column's name and its first `values`, of which there is at least one. */
function guessCounting(name: string, values: readonly number[]): Counting {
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
