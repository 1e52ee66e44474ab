// Records of ours, as a single matrix's rows or a fleet's readings.
import { allFinite } from '../../../kernels/matrix'
import type { RowFault } from '../../../serde/records/faults'
import type { LogRecord } from '../../../serde/records/log-record'
import { groupBy } from '../../../support/groups'
import { MissingMarkers, validTime } from '../../fields/cells'
import type { DecodedRows, RowLayout } from '../../fields/decoder'
import { NO_TIMESTAMP, timestampOf } from '../../fields/field-reader'
import type { ReadingBuilder } from '../../fields/reading-builder'
import { oneRow, valueFault } from '../../fields/row-builder'
import { type TimeParser, timeParser } from '../../fields/time-parser'
import { type WhereTest, whereTests } from '../../fields/where'
import { type OwnRecord, ReusedDoubles } from './record'

/** Takes a run's rows out of the Row, PackedRows and FileRows records that have one set of columns. */
export class OwnRows {
  private readonly names: readonly string[] | null
  private readonly width: number
  private readonly result = oneRow(0)
  private readonly memory = { values: new ReusedDoubles(), times: new ReusedDoubles() }
  /** Where the run's columns, time and conditions are in the records. An index is -1 for one that they lack. */
  private readonly sources: readonly number[]
  private readonly timeSource: number
  private readonly where: readonly (WhereTest & { source: number })[]
  private readonly takesAllInOrder: boolean
  /** What is wrong with every row, if anything is. */
  private readonly fault: RowFault | null
  private readonly missing: readonly MissingMarkers[]
  private readonly markers: readonly number[]
  private readonly missingTimes: MissingMarkers
  private readonly times: TimeParser

  constructor(
    private readonly layout: RowLayout,
    private readonly own: OwnRecord,
  ) {
    const { columns, time, where } = layout
    const indices = new Map(own.columns.map((name, index) => [name, index]))
    const indexOf = (name: string | null): number => indices.get(name ?? '') ?? -1
    this.names = own.names
    this.width = own.width
    this.sources = columns.map(indexOf)
    this.takesAllInOrder = columns.length === this.width && this.sources.every((source, index) => source === index)
    const [misfit, lacking] = [widthFault(own, layout), columns.find((name) => !indices.has(name))]
    this.fault =
      misfit ?? (lacking ? { reason: 'missing', column: lacking, detail: 'the record has no such column' } : null)
    // Positions mean nothing in a row of the wrong width, its time's included.
    this.timeSource = misfit ? -1 : indexOf(time)
    this.where = whereTests(where).map((test) => ({ ...test, source: indexOf(test.field) }))
    this.missing = columns.map((name) => new MissingMarkers(layout, name))
    this.markers = [...new Set(this.missing.flatMap(({ numbers }) => numbers))]
    this.missingTimes = new MissingMarkers(layout, time)
    this.times = timeParser(layout)
  }

  fits(own: OwnRecord): boolean {
    return own === this.own && own.names === this.names && own.width === this.width
  }

  /** Of the record that `own` has just read. */
  rowsOf(record: LogRecord): DecodedRows {
    const { own, result } = this
    result.rows = own.rows
    result.rowNumbers = own.rowNumbers
    result.faults = null
    if (this.where.length > 0) this.applyWhere(record)
    if (result.skipped) return result
    const times = (result.times = this.timesOf(record))
    const values = (result.values = this.fault ? new Float64Array(0) : this.valuesOf())
    const isTimed = typeof times === 'number' ? !Number.isNaN(times) : allFinite(times)
    const isWhole = allFinite(values) && !this.markers.some((marker) => values.includes(marker))
    if (this.fault || own.faults.length > 0 || !isTimed || !isWhole) result.faults = this.faultsOf()
    return result
  }

  private applyWhere(record: LogRecord): void {
    const { result, width } = this
    const { rows, values } = this.own
    const skips = new Uint8Array(rows)
    for (const { holds, source, outside } of this.where) {
      if (source < 0 && !holds(outside(record))) skips.fill(1)
      for (let row = 0; source >= 0 && row < rows; row++) if (!holds(values[row * width + source])) skips[row] = 1
    }
    result.skipped = !skips.includes(0)
    result.skippedRows = !result.skipped && skips.includes(1) ? skips : null
  }

  private timesOf(record: LogRecord): Float64Array | number {
    const { timeSource, width } = this
    const { rows, values, times } = this.own
    if (timeSource < 0 && times === null) return this.layout.time === null ? timestampOf(record) : NaN
    if (timeSource < 0 && typeof times === 'number') return validTime(times)
    const converted = this.memory.times.ofLength(rows)
    for (let row = 0; row < rows; row++) {
      const time = timeSource < 0 ? (times as Float64Array)[row] : values[row * width + timeSource]
      converted[row] =
        timeSource < 0 ? validTime(time) : this.missingTimes.hasNumber(time) ? NaN : this.times.ofNumber(time)
    }
    return converted
  }

  private valuesOf(): Float64Array {
    const { sources, width } = this
    const { rows, values } = this.own
    if (this.takesAllInOrder) return values
    const chosen = this.memory.values.ofLength(rows * sources.length)
    for (let from = 0, to = 0; from < values.length; from += width) {
      for (let column = 0; column < sources.length; column++) chosen[to++] = values[from + sources[column]]
    }
    return chosen
  }

  /** A row has one fault, so the most telling come first. */
  private faultsOf(): Map<number, RowFault> | null {
    const { own, sources } = this
    const { columns, time } = this.layout
    const { rows, values, times, skippedRows } = this.result
    const faults = new Map<number, RowFault>()
    const add = (row: number, fault: RowFault): void => {
      if (!skippedRows?.[row] && !faults.has(row)) faults.set(row, fault)
    }
    const ofFile = groupBy(own.faults, ({ column }) => column)
    const addOfFile = (source: number | null, column: string | null): void => {
      for (const { index, reason, detail } of ofFile.get(source) ?? [])
        add(index, { reason, column, detail: detail || 'see this row of the file' })
    }
    const noTime: RowFault =
      own.times === null && time === null
        ? NO_TIMESTAMP
        : { reason: 'no-time', column: time, detail: 'the time is missing or out of range' }
    addOfFile(null, null)
    for (let row = 0; row < rows; row++) {
      if (Number.isNaN(typeof times === 'number' ? times : times[row])) add(row, noTime)
      if (this.fault) add(row, this.fault)
    }
    sources.forEach((source, place) => addOfFile(source, columns[place]))
    for (let at = 0; at < values.length; at++) {
      const place = at % columns.length
      if (!Number.isFinite(values[at]) || this.missing[place].hasNumber(values[at]))
        add((at - place) / columns.length, valueFault(columns[place], values[at]))
    }
    return faults.size > 0 ? faults : null
  }
}

/** Each row is one reading. */
export function addReadings(builder: ReadingBuilder, record: LogRecord, own: OwnRecord, layout: RowLayout): void {
  const { width, values, times, rowNumbers } = own
  const fields = own.columns.map((name) => builder.fields.child(builder.fields.root, name))
  const [misfit, faults] = [widthFault(own, layout), groupBy(own.faults, ({ index }) => index)]
  for (let row = 0; row < own.rows; row++) {
    builder.begin()
    if (misfit) builder.fail(misfit)
    for (const { column, reason, detail } of faults.get(row) ?? []) {
      const name = column === null ? null : fields[column].column?.name
      if (name !== undefined) builder.fail({ reason, column: name, detail })
    }
    for (let column = 0; column < width; column++) builder.set(fields[column], values[row * width + column])
    const number = typeof rowNumbers === 'number' ? rowNumbers && rowNumbers + row : rowNumbers[row]
    builder.end(record, undefined, number, times instanceof Float64Array ? times[row] : times)
  }
}

/** Records that name no columns must all have one width. */
function widthFault({ names, width }: OwnRecord, layout: RowLayout): RowFault | null {
  if (names !== null || layout.width === null || width === layout.width) return null
  return { reason: 'malformed', column: null, detail: `the row has ${width} values, not ${layout.width}` }
}
