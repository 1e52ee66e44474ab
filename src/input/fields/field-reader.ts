import { excerpt } from '../../support/text'
import { MissingMarkers, numberInText, validTime } from './cells'
import type { RowLayout } from './decoder'
import type { LogRecord } from '../../serde/records/log-record'
import { truthIn } from './kinds'
import { type TimeParser, timeParser } from './time-parser'
import { type WhereTest, whereTests } from './where'

export type FieldSelection = Pick<
  RowLayout,
  'columns' | 'booleans' | 'time' | 'timezone' | 'timeUnit' | 'epochUnit' | 'timeFormat' | 'missing' | 'where'
>

export interface FieldFault {
  /** An index into the selection's columns, or null for the time. */
  readonly column: number | null
  readonly reason: 'not-a-number' | 'no-time'
  readonly detail: string
  /** The field's whole value, if that is text. */
  readonly text?: string
}

/** What a reader found besides the values. It holds until the next `read`. */
export interface FieldOutcome {
  /** NaN if no time field was asked for, or if it has a fault. */
  readonly timeMs: number
  /** Whether `where` keeps the datum. True without `where`; null if the datum lacks a field that it tests. */
  readonly matches: boolean | null
  /** Whether every value is finite. Any other is NaN: it has a fault, or else it is missing. */
  readonly complete: boolean
  readonly faults: readonly FieldFault[]
  /** As `matches`, with the record's key and headers standing in for fields that the datum lacks. */
  keeps(record: LogRecord): boolean
}

/** A node in the tree of the dotted paths that a selection uses. */
export class WantedField {
  readonly children = new Map<string, WantedField>()
  /** Its index among the columns, or -1. */
  column = -1
  isTime = false
  /** For a reader that must notice a field that comes twice. */
  lastRecord = 0
  /** The conditions on it. */
  readonly where: WhereTest[] = []

  get isOnlyColumn(): boolean {
    return this.column >= 0 && !this.isTime && this.where.length === 0
  }

  /** A key may itself hold dots. */
  find(key: string): WantedField | undefined {
    const child = this.children.get(key)
    if (child || !key.includes('.')) return child
    return key.split('.').reduce<WantedField | undefined>((field, part) => field?.children.get(part), this)
  }

  add(path: string): WantedField {
    return path.split('.').reduce<WantedField>((field, part) => {
      const child = field.children.get(part) ?? new WantedField()
      field.children.set(part, child)
      return child
    }, this)
  }
}

const NO_FAULTS: readonly FieldFault[] = []

/** Makes a row of the values that a format's reader finds, so that they mean the same in every format. */
export class RowBuilder implements FieldOutcome {
  readonly root = new WantedField()
  timeMs = NaN
  complete = false
  faults = NO_FAULTS
  values: Float64Array = new Float64Array(0)
  offset = 0
  private readonly width: number
  private readonly where: readonly WhereTest[]
  private readonly times: TimeParser
  /** By column. */
  private readonly missing: readonly MissingMarkers[]
  private readonly hasMissingNumbers: boolean
  private readonly missingTimes: MissingMarkers
  private timeText: string | null = null

  constructor(readonly selection: FieldSelection) {
    const { columns, time } = selection
    columns.forEach((name, column) => (this.root.add(name).column = column))
    if (time !== null) this.root.add(time).isTime = true
    this.where = whereTests(selection.where)
    for (const test of this.where) this.root.add(test.field).where.push(test)
    this.width = columns.length
    this.times = timeParser(selection)
    this.missing = columns.map((name) => new MissingMarkers(selection, name))
    this.hasMissingNumbers = this.missing.some(({ numbers }) => numbers.length > 0)
    this.missingTimes = new MissingMarkers(selection, time)
  }

  get matches(): boolean | null {
    const failed = this.where.find(({ holds }) => !holds)
    return failed ? failed.holds : true
  }

  keeps(record: LogRecord): boolean {
    for (const test of this.where) if (!(test.holds ?? test.holdsOutside(record))) return false
    return true
  }

  begin(values: Float64Array, offset: number): void {
    for (let at = offset, end = offset + this.width; at < end; at++) values[at] = NaN
    this.values = values
    this.offset = offset
    this.timeMs = NaN
    this.timeText = null
    for (const test of this.where) test.holds = null
    this.faults = NO_FAULTS
  }

  number(field: WantedField, value: number): void {
    if (field.column >= 0) this.values[this.offset + field.column] = value
    for (const test of field.where) test.holds = test.isNumber(value)
    if (field.isTime && !this.missingTimes.hasNumber(value)) this.setTime(this.times.ofNumber(value), value)
  }

  /** A value whose type says that it is a time. */
  instant(field: WantedField, timeMs: number): void {
    if (field.column >= 0) this.values[this.offset + field.column] = timeMs
    for (const test of field.where) test.holds = test.isNumber(timeMs) || timeMs === this.times.ofText(test.text)
    if (field.isTime) this.setTime(timeMs, timeMs)
  }

  text(field: WantedField, text: string): void {
    for (const test of field.where) test.holds = text === test.text
    if (field.isTime && !this.missingTimes.hasText(text)) this.setTime(this.times.ofText(text), text)
    if (field.column < 0 || this.missing[field.column].hasText(text)) return
    const truth = this.selection.booleans?.includes(this.selection.columns[field.column]) ? truthIn(text) : NaN
    const value = Number.isNaN(truth) ? numberInText(text) : truth
    this.values[this.offset + field.column] = value
    if (Number.isNaN(value)) this.addFault(field.column, 'not-a-number', `${excerpt(text)} is not a number`, text)
  }

  null(field: WantedField): void {
    for (const test of field.where) test.holds = test.text === 'null'
  }

  /** A value that is neither a number nor text, such as "an array". */
  other(field: WantedField, description: string): void {
    for (const test of field.where) test.holds = false
    if (field.isTime) this.timeText = description
    if (field.column >= 0) this.addFault(field.column, 'not-a-number', `${description} is not a number`)
  }

  end(): void {
    const { values, offset, width, missing, hasMissingNumbers } = this
    this.complete = true
    for (let column = 0; column < width; column++) {
      const value = values[offset + column]
      if (Number.isFinite(value) && !(hasMissingNumbers && missing[column].hasNumber(value))) continue
      if (Math.abs(value) === Infinity) this.addFault(column, 'not-a-number', `${value} is not finite`)
      values[offset + column] = NaN
      this.complete = false
    }
    if (this.selection.time !== null && Number.isNaN(this.timeMs)) {
      this.addFault(null, 'no-time', this.timeText === null ? 'the time is missing' : `${this.timeText} is not a time`)
    }
  }

  private setTime(timeMs: number, found: number | string): void {
    this.timeMs = validTime(timeMs)
    if (Number.isNaN(this.timeMs)) this.timeText = excerpt(String(found))
  }

  // A map may repeat a key without end, so a column gets one fault at most.
  private addFault(column: number | null, reason: FieldFault['reason'], detail: string, text?: string): void {
    if (this.faults.some((fault) => fault.column === column)) return
    this.faults = [...this.faults, { column, reason, detail, text }]
  }
}
