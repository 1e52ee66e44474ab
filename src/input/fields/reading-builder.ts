// Turns the fields of a fleet's record into readings, so that the flags mean the same in every format.
import { excerpt } from '../../support/text'
import { NO_TIMESTAMP, timestampOf } from './body-decoder'
import { MissingMarkers, numberInText, validTime } from './cells'
import { asFields, type Datum, type Fields, isFields, isList, splitEach, WHOLE_RECORD } from './datum'
import type { RowLayout } from './decoder'
import type { RowFault } from '../../serde/records/faults'
import type { LogRecord } from '../../serde/records/log-record'
import { truthIn } from './kinds'
import { MAX_FIELDS, MAX_NAME_LENGTH, MAX_RECORD_SAMPLES, MAX_UNPACKED_SAMPLES } from './limits'
import { type SampleColumn, SampleField, SampleFields } from './sample-fields'
import type { PlainRecord, Sampling, Unpack } from './samples'
import { SampleKind, type SampleSink } from '../../serde/records/readings'
import { type TimeParser, timeParser } from './time-parser'
import { type WhereTest, whereTests } from './where'

const TOO_WIDE: RowFault = {
  reason: 'too-many-columns',
  column: null,
  detail: `the record has more than ${MAX_FIELDS} numbers in one reading, or ${MAX_RECORD_SAMPLES} in all`,
}

export class ReadingBuilder {
  readonly fields: SampleFields
  /** Whether a record is one reading, so that a format may hand over its fields as it meets them. */
  readonly takesFields: boolean
  /** The values of the fields that flags name, by their slots. */
  private readonly named: unknown[]
  private readonly columns: SampleColumn[] = []
  private readonly values = new Float64Array(MAX_FIELDS)
  private count = 0
  private fault: RowFault | null = null
  /** The cells that hold no number. Each costs its own sample, and not the reading. */
  private readonly badCells: RowFault[] = []
  private readonly where: readonly WhereTest[]
  private readonly times: TimeParser
  private readonly missingTimes: MissingMarkers
  private readonly each: string | null
  private lastTime: { found: string | number; ms: number } = { found: NaN, ms: NaN }

  constructor(
    private readonly layout: RowLayout,
    sampling: Sampling,
    /** For a known producer. */
    private readonly unpack: Unpack | null,
    /** Its owner sets it for each record. */
    public sink: SampleSink,
  ) {
    this.fields = new SampleFields(layout, sampling)
    this.named = this.fields.names.map(() => undefined)
    this.where = whereTests(layout.where)
    this.times = timeParser(layout)
    this.missingTimes = new MissingMarkers(layout, layout.time)
    this.each = sampling.each
    this.takesFields = unpack === null && sampling.each === null
  }

  get hasBadCells(): boolean {
    return this.badCells.length > 0
  }

  /** Adds all of a record's readings. A string says why it is not a record of the run's producer. */
  addDatum(record: LogRecord, datum: Datum): string | null {
    if (this.unpack === null) {
      this.addItems(record, datum)
      return null
    }
    const items = this.unpack(datum, new Date(timestampOf(record)))
    if (typeof items === 'string') return items
    if (items.length > MAX_UNPACKED_SAMPLES) return `it has more than ${MAX_UNPACKED_SAMPLES} samples`
    for (const item of items) {
      if (item === null) this.sink.skip(1)
      else if ('reason' in item) this.sink.reject(item, null, NaN, 0)
      else this.addItems(record, item.fields, item)
    }
    return null
  }

  /** Begins a reading, and drops one that was not ended. */
  begin(): void {
    for (let slot = 0; slot < this.named.length; slot++) this.named[slot] = undefined
    this.count = 0
    this.fault = null
    if (this.badCells.length > 0) this.badCells.length = 0
  }

  /** A field's value. For an object or an array, the fields within it follow. */
  set(field: SampleField, value: unknown): void {
    if (field.slot >= 0) this.named[field.slot] = value
    if (field.column !== null) this.addSample(field.column, value)
  }

  setNumber(field: SampleField, values: Float64Array): void {
    this.set(field, values[0])
  }

  /** The first fault of a reading is its reason. */
  fail(fault: RowFault): void {
    this.fault ??= fault
  }

  /** `ownTimeMs` is the time that a row of ours holds. */
  end(record: LogRecord, kind: SampleKind = SampleKind.gauge, row = 0, ownTimeMs: number | null = null): void {
    const { sink, fields } = this
    if ((this.where.length > 0 && !this.isWanted(record)) || (fields.pivot.length > 0 && !this.addPivoted(record))) {
      sink.skip(Math.max(1, this.count))
      return
    }
    const device = this.joined(fields.by, '/', record)
    const timeMs = this.timeOf(record, ownTimeMs)
    if (device === null) sink.reject(this.unnamed(fields.by, record, 'no-key'), null, timeMs, row)
    else if (Number.isNaN(timeMs)) sink.reject(this.timeFault(record), device, NaN, row)
    else if (this.fault !== null) sink.reject(this.fault, device, timeMs, row)
    else this.emit(device, timeMs, row, kind)
  }

  /**
   * A record that is one pivoted sample and plainly sound, as nearly all are. False, with nothing done, for any other.
   * `time` is the value of its field.
   */
  addPlainSample(device: string, name: string, value: number, time: string | number): boolean {
    const column = nameIn(device) === null || nameIn(name) === null ? null : this.fields.pivoted(name)
    if (time !== this.lastTime.found) this.lastTime = { found: time, ms: this.timeIn(time) }
    const timeMs = this.lastTime.ms
    if (column === null || Number.isNaN(timeMs) || !Number.isFinite(value) || column.missing.hasNumber(value)) return false
    this.sink.reading(device, timeMs, 0)
    this.sink.sample(column.name, value, SampleKind.gauge)
    return true
  }

  private emit(device: string, timeMs: number, row: number, kind: SampleKind): void {
    const { sink, badCells, columns } = this
    for (const fault of badCells) sink.reject(fault, device, timeMs, row)
    if (this.count === 0 && badCells.length > 0) return
    sink.reading(device, timeMs, row)
    for (let at = 0; at < this.count; at++)
      sink.sample(columns[at].name, this.values[at], columns[at].isGauge ? SampleKind.gauge : kind)
  }

  private addItems(record: LogRecord, datum: Datum, { labels = [], kind }: Partial<PlainRecord> = {}): void {
    const { each, fields, sink } = this
    this.begin()
    for (const some of labels) fields.names.forEach((name, slot) => (this.named[slot] ??= some.get(name)))
    const parts = each === null ? null : splitEach(datum, each)
    this.walkFields(fields.root, parts?.outer ?? asFields(datum))
    if (each === null) this.end(record, kind)
    else if (parts !== null) this.addEach(record, each, parts.items)
    else if (!this.isWanted(record)) sink.skip(1)
    else {
      const fault: RowFault = { reason: 'missing', column: each, detail: 'the array that --each names is missing' }
      sink.reject(fault, this.joined(fields.by, '/', record), NaN, 0)
    }
  }

  /** The outer fields have been set, and each item starts from them. */
  private addEach(record: LogRecord, each: string, items: readonly unknown[]): void {
    const { fields, count, fault } = this
    const outerBadCells = this.badCells.length
    if ((count + outerBadCells) * items.length > MAX_RECORD_SAMPLES) {
      this.sink.reject(TOO_WIDE, null, NaN, 0)
      return
    }
    const named = [...this.named]
    for (const item of items) {
      named.forEach((value, slot) => (this.named[slot] = value))
      this.count = count
      this.fault = fault
      this.badCells.length = outerBadCells
      if (each === WHOLE_RECORD) this.walkFields(fields.root, asFields(item))
      else this.walk(fields.child(fields.root, each), item)
      this.end(record)
    }
  }

  private walkFields(parent: SampleField, fields: Fields): void {
    for (const key in fields) this.walk(this.fields.child(parent, key), fields[key])
  }

  private walk(field: SampleField, value: unknown): void {
    if (field === SampleField.UNUSED || value === undefined) return
    this.set(field, value)
    if (isFields(value)) this.walkFields(field, value)
    else if (isList(value)) value.forEach((item, index) => this.walk(this.fields.child(field, String(index)), item))
  }

  private addSample(column: SampleColumn, found: unknown): void {
    const value = typeof found === 'number' ? found : this.numberIn(column, found)
    if (Number.isFinite(value)) {
      if (column.missing.hasNumber(value)) return
      if (this.count === MAX_FIELDS) {
        this.fail(TOO_WIDE)
        return
      }
      this.columns[this.count] = column
      this.values[this.count++] = value
    } else if (!Number.isNaN(value)) {
      this.addBadCell(column.name, `${value} is not finite`)
    }
  }

  private addBadCell(column: string, detail: string): void {
    if (this.badCells.length < MAX_FIELDS) this.badCells.push({ reason: 'not-a-number', column, detail })
  }

  /** NaN for anything but a number in quotes. That is a fault only where the field is known to be a column. */
  private numberIn({ name, missing, isKnown, isBoolean }: SampleColumn, found: unknown): number {
    if (found == null || (typeof found === 'string' && missing.hasText(found))) return NaN
    if (isKnown && found instanceof Date) return found.getTime()
    const truth = isBoolean && (typeof found === 'string' || typeof found === 'boolean') ? truthIn(String(found)) : NaN
    const value = typeof found === 'string' && Number.isNaN(truth) ? numberInText(found) : truth
    if (isKnown && Number.isNaN(value)) {
      this.addBadCell(name, `${shown(found)} is not a number`)
    }
    return value
  }

  /** False if the sample is left out. A boolean is, unless `--columns` names it. */
  private addPivoted(record: LogRecord): boolean {
    const { fields } = this
    const name = this.joined(fields.pivot, '.', record)
    if (name === null) {
      this.fail(this.unnamed(fields.pivot, record, 'missing'))
      return true
    }
    const column = fields.pivoted(name)
    const value = this.valueAt(fields.value, record)
    if (column === null || (typeof value === 'boolean' && !column.isBoolean)) return false
    if (value !== undefined) this.addSample(column, value)
    else this.fail({ reason: 'missing', column: name, detail: 'the field that --value names is missing' })
    return true
  }

  private valueAt(slot: number, record: LogRecord): unknown {
    const value = this.named[slot]
    return value === undefined ? this.fields.outside[slot]?.(record) : value
  }

  /** The values of these fields as one name. Null if one of them can be no part of a name. */
  private joined(slots: readonly number[], separator: string, record: LogRecord): string | null {
    let name = ''
    for (let at = 0; at < slots.length; at++) {
      const part = nameIn(this.valueAt(slots[at], record))
      if (part === null) return null
      name = at === 0 ? part : name + separator + part
    }
    return name
  }

  private unnamed(slots: readonly number[], record: LogRecord, reason: RowFault['reason']): RowFault {
    const slot = slots.find((candidate) => nameIn(this.valueAt(candidate, record)) === null) ?? slots[0]
    const value = this.valueAt(slot, record)
    const detail = value == null || value === '' ? 'the field is missing' : `${shown(value)} cannot be a name`
    return { reason, column: this.fields.names[slot], detail }
  }

  private isWanted(record: LogRecord): boolean {
    return this.where.every((test, index) => {
      const value = this.valueAt(this.fields.where[index], record)
      if (typeof value === 'number') return test.isNumber(value) || test.isFloat(value)
      if (value instanceof Date) return test.isNumber(+value) || +value === this.times.ofText(test.text)
      return value === null ? test.text === 'null' : (value === '' ? value : nameIn(value)) === test.text
    })
  }

  private timeOf(record: LogRecord, ownTimeMs: number | null): number {
    const { time } = this.fields
    const value = time < 0 ? undefined : this.valueAt(time, record)
    if (typeof value === 'number' || typeof value === 'string') return this.timeIn(value)
    if (value instanceof Date) return value.getTime()
    if (ownTimeMs !== null) return validTime(ownTimeMs)
    return time < 0 ? timestampOf(record) : NaN
  }

  private timeIn(value: string | number): number {
    if (typeof value === 'number') return this.missingTimes.hasNumber(value) ? NaN : this.times.ofNumber(value)
    return this.missingTimes.hasText(value) ? NaN : validTime(this.times.ofText(value))
  }

  private timeFault(record: LogRecord): RowFault {
    if (this.fields.time < 0) return NO_TIMESTAMP
    const value = this.valueAt(this.fields.time, record)
    const detail = value == null ? 'the time is missing' : `${shown(value)} is not a time`
    return { reason: 'no-time', column: this.layout.time, detail }
  }
}

function nameIn(value: unknown): string | null {
  if (typeof value === 'string') return value === '' || value.length > MAX_NAME_LENGTH ? null : value
  if (typeof value === 'boolean' || (typeof value === 'number' && !Number.isNaN(value))) return String(value)
  return value instanceof Date ? value.toJSON() : null
}

function shown(value: unknown): string {
  return isList(value) ? 'an array' : isFields(value) ? 'an object' : excerpt(String(value))
}
