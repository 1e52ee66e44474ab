// Turns the fields of a fleet's record into readings.
import type { RejectReason, RowFault } from '../../serde/records/faults'
import type { LogRecord } from '../../serde/records/log-record'
import { SampleKind, type SampleSink } from '../../serde/records/readings'
import { asFields, type Datum, nameIn, splitEach, WHOLE_RECORD } from './datum'
import type { RowLayout, Sampling } from './decoder'
import { FieldReader, shown, timestampOf } from './field-reader'
import { MAX_FIELDS, MAX_RECORD_SAMPLES, MAX_UNPACKED_SAMPLES } from './limits'
import { type SampleColumn, SampleFields } from './sample-fields'

/** One plain record out of a known producer's. */
interface PlainRecord {
  readonly fields: Datum
  /** Further fields that flags may name, by their paths. Many records share them, so they are not copied into each. */
  readonly labels?: readonly ReadonlyMap<string, unknown>[]
  readonly kind?: SampleKind
}

/** A part of a known producer's record, or why it cannot be read, or null if it is skipped. */
export type Unpacked = PlainRecord | RowFault | null

/** Takes a known producer's record apart. A string says why it is none of that producer's. `timestamp` is the record's. */
export type Unpack = (datum: Datum, timestamp: Date) => readonly Unpacked[] | string

const TOO_WIDE: RowFault = {
  reason: 'too-many-columns',
  column: null,
  detail: `the record has more than ${MAX_FIELDS} numbers in one reading, or ${MAX_RECORD_SAMPLES} in all`,
}

/** A bad cell costs its own sample, and not the reading. */
export class ReadingBuilder extends FieldReader {
  readonly takesFields = this.unpack === null && this.sampling.each === null
  /** Its owner sets it for each record. */
  sink!: SampleSink
  private readonly columns: SampleColumn[] = []
  private readonly values = new Float64Array(MAX_FIELDS)
  private count = 0
  private fault: RowFault | null = null
  private lastTime: { found: string | number; ms: number } = { found: NaN, ms: NaN }

  constructor(
    layout: RowLayout,
    private readonly sampling: Sampling,
    /** For a known producer. */
    private readonly unpack: Unpack | null,
  ) {
    super(layout, new SampleFields(layout, sampling))
  }

  addDatum(record: LogRecord, datum: Datum): string | null {
    const items = this.unpack?.(datum, new Date(timestampOf(record))) ?? [{ fields: datum }]
    if (typeof items === 'string') return items
    if (items.length > MAX_UNPACKED_SAMPLES) return `it has more than ${MAX_UNPACKED_SAMPLES} samples`
    for (const item of items) {
      if (item === null) this.sink.skip(1)
      else if ('reason' in item) this.sink.reject(item, null, NaN, 0)
      else this.addItems(record, item)
    }
    return null
  }

  override begin(): void {
    super.begin()
    this.count = 0
    this.fault = null
  }

  /** The first fault of a reading is its reason. */
  fail(fault: RowFault): void {
    this.fault ??= fault
  }

  end(record: LogRecord, kind: SampleKind = SampleKind.gauge, row = 0): void {
    const { sink, fields } = this
    if ((fields.where.length > 0 && !this.isWanted(record)) || (fields.pivot.length > 0 && !this.addPivoted(record))) {
      sink.skip(Math.max(1, this.count))
      return
    }
    const device = this.joined(fields.by, '/', record, 'no-key')
    const timeMs = this.timeOf(record)
    if (typeof device !== 'string') sink.reject(device, null, timeMs, row)
    else if (Number.isNaN(timeMs)) sink.reject(this.timeFault(record), device, NaN, row)
    else if (this.fault !== null) sink.reject(this.fault, device, timeMs, row)
    else this.emit(device, timeMs, row, kind)
  }

  /**
   * A record that is one pivoted sample and plainly sound, as nearly all are. False, with nothing done, for any other.
   * `time` is the value of its field.
   */
  addPlainSample(device: string, column: SampleColumn, value: number, time: string | number): boolean {
    if (time !== this.lastTime.found) this.lastTime = { found: time, ms: this.timeIn(time) }
    const timeMs = this.lastTime.ms
    if (nameIn(device) === null || Number.isNaN(timeMs) || !Number.isFinite(value) || column.missing.hasNumber(value))
      return false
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

  private addItems(record: LogRecord, { fields: datum, labels = [], kind }: PlainRecord): void {
    const [{ fields, sink }, { each }] = [this, this.sampling]
    this.begin()
    for (const some of labels) fields.names.forEach((name, slot) => (this.named[slot] ??= some.get(name)))
    const parts = each === null ? null : splitEach(datum, each)
    this.walkFields(fields.root, parts?.outer ?? asFields(datum))
    if (each === null) this.end(record, kind)
    else if (parts !== null) this.addEach(record, each, parts.items)
    else if (!this.isWanted(record)) sink.skip(1)
    else {
      const fault: RowFault = { reason: 'missing', column: each, detail: 'the array that --each names is missing' }
      const device = this.joined(fields.by, '/', record, 'no-key')
      sink.reject(fault, typeof device === 'string' ? device : null, NaN, 0)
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

  protected addSample(column: SampleColumn, found: unknown): void {
    const value = typeof found === 'number' ? found : this.numberIn(column, found)
    if (Number.isFinite(value)) {
      if (column.missing.hasNumber(value)) return
      if (this.count === MAX_FIELDS) {
        this.fail(TOO_WIDE)
        return
      }
      this.columns[this.count] = column
      this.values[this.count++] = value
    } else if (!Number.isNaN(value)) this.addBadCell(column.name, `${value} is not finite`)
  }

  /** False if the sample is left out. A boolean is, unless `--columns` names it. */
  private addPivoted(record: LogRecord): boolean {
    const { fields } = this
    const name = this.joined(fields.pivot, '.', record, 'missing')
    if (typeof name !== 'string') {
      this.fail(name)
      return true
    }
    const column = fields.pivoted(name)
    const value = this.valueAt(fields.value, record)
    if (column === null || (typeof value === 'boolean' && !column.isBoolean)) return false
    if (value !== undefined) this.addSample(column, value)
    else this.fail({ reason: 'missing', column: name, detail: 'the field that --value names is missing' })
    return true
  }

  /** The values of these fields as one name, or the fault of one that can be no part of a name. */
  private joined(
    slots: readonly number[],
    separator: string,
    record: LogRecord,
    reason: RejectReason,
  ): string | RowFault {
    let name = ''
    for (let at = 0; at < slots.length; at++) {
      const value = this.valueAt(slots[at], record)
      const part = nameIn(value)
      if (part === null) {
        const detail = value == null || value === '' ? 'the field is missing' : `${shown(value)} cannot be a name`
        return { reason, column: this.fields.names[slots[at]], detail }
      }
      name = at === 0 ? part : name + separator + part
    }
    return name
  }
}
