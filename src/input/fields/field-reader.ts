// Gives a record's fields their meaning, so that the flags mean the same in every format, for one matrix or a fleet.
import type { RowFault } from '../../serde/records/faults'
import type { LogRecord } from '../../serde/records/log-record'
import { excerpt } from '../../support/text'
import { MissingMarkers, numberInText, truthIn, validTime } from './cells'
import { type Datum, type Fields, isFields, isList } from './datum'
import type { FieldSelection } from './decoder'
import { MAX_FIELDS } from './limits'
import { type SampleColumn, SampleField, type SampleFields } from './sample-fields'
import { timeParser } from './time-parser'

export const NO_TIMESTAMP: RowFault = { reason: 'no-time', column: null, detail: 'the record has no timestamp' }

/** A format hands it a record whole, or else calls `begin`, then `set` for each field as it meets it, and then `end`. */
export abstract class FieldReader {
  /** Whether a record is one row or reading, so that it may be handed over field by field. */
  abstract readonly takesFields: boolean
  /** The values of the fields that flags name, by their slots. */
  readonly named: unknown[] = this.fields.names.map(() => undefined)
  /** The cells that hold no number. */
  readonly badCells: RowFault[] = []
  /** A time that the format has read itself, in place of setting its field. */
  timeMs: number | null = null
  private readonly times = timeParser(this.layout)
  private readonly missingTimes = new MissingMarkers(this.layout, this.layout.time)

  constructor(
    readonly layout: FieldSelection,
    readonly fields: SampleFields,
  ) {}

  /** A string says why it is not a record of the run's producer. */
  abstract addDatum(record: LogRecord, datum: Datum): string | null
  abstract end(record: LogRecord): void
  protected abstract addSample(column: SampleColumn, found: unknown): void

  /** It drops what was begun and not ended. */
  begin(): void {
    for (let slot = 0; slot < this.named.length; slot++) this.named[slot] = undefined
    if (this.badCells.length > 0) this.badCells.length = 0
    this.timeMs = null
  }

  /** A field's value. For an object or an array, the fields within it follow. */
  set(field: SampleField, value: unknown): void {
    if (field.slot >= 0) this.named[field.slot] = value
    if (field.column !== null) this.addSample(field.column, value)
  }

  /** For a record whose value cannot be read: whether its key or a header shows that it is not wanted anyway. */
  isRuledOut(record: LogRecord): boolean {
    const { where, outside } = this.fields
    return where.some(({ holds, slot }) => outside[slot]?.(record) !== undefined && !holds(outside[slot](record)))
  }

  protected walkFields(parent: SampleField, fields: Fields): void {
    for (const key in fields) this.walk(this.fields.child(parent, key), fields[key])
  }

  protected walk(field: SampleField, value: unknown): void {
    if (field === SampleField.UNUSED || value === undefined) return
    this.set(field, value)
    if (isFields(value)) this.walkFields(field, value)
    else if (isList(value)) value.forEach((item, index) => this.walk(this.fields.child(field, String(index)), item))
  }

  protected addBadCell(column: string, detail: string): void {
    if (this.badCells.length < MAX_FIELDS) this.badCells.push({ reason: 'not-a-number', column, detail })
  }

  /** NaN for anything but a number in quotes. That is a fault only where the field is known to be a column. */
  protected numberIn({ name, missing, isKnown, isBoolean }: SampleColumn, found: unknown): number {
    if (found == null || (typeof found === 'string' && missing.hasText(found))) return NaN
    if (isKnown && found instanceof Date) return found.getTime()
    const truth = isBoolean && (typeof found === 'string' || typeof found === 'boolean') ? truthIn(String(found)) : NaN
    const value = typeof found === 'string' && Number.isNaN(truth) ? numberInText(found) : truth
    if (isKnown && Number.isNaN(value)) this.addBadCell(name, `${shown(found)} is not a number`)
    return value
  }

  protected valueAt(slot: number, record: LogRecord): unknown {
    const value = this.named[slot]
    return value === undefined ? this.fields.outside[slot]?.(record) : value
  }

  protected isWanted(record: LogRecord): boolean {
    return this.fields.where.every(({ holds, slot }) => holds(this.valueAt(slot, record)))
  }

  protected timeOf(record: LogRecord): number {
    const { time } = this.fields
    const value = time < 0 ? undefined : this.valueAt(time, record)
    if (typeof value === 'number' || typeof value === 'string') return this.timeIn(value)
    if (value instanceof Date) return value.getTime()
    if (this.timeMs !== null) return validTime(this.timeMs)
    return time < 0 ? timestampOf(record) : NaN
  }

  timeIn(value: string | number): number {
    if (typeof value === 'number') return this.missingTimes.hasNumber(value) ? NaN : this.times.ofNumber(value)
    return this.missingTimes.hasText(value) ? NaN : validTime(this.times.ofText(value))
  }

  protected timeFault(record: LogRecord): RowFault {
    if (this.fields.time < 0) return NO_TIMESTAMP
    const value = this.valueAt(this.fields.time, record) ?? (Number.isNaN(this.timeMs) ? null : this.timeMs)
    const detail = value === null ? 'the time is missing' : `${shown(value)} is not a time`
    return { reason: 'no-time', column: this.layout.time, detail }
  }
}

/** Kafka gives -1 for a record that has none. */
export function timestampOf(record: LogRecord): number {
  return record.timeMs === -1 ? NaN : validTime(record.timeMs)
}

export function shown(value: unknown): string {
  return isList(value) ? 'an array' : isFields(value) ? 'an object' : excerpt(String(value))
}
