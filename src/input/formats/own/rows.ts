// Records of ours, as a single matrix's rows or a fleet's readings.
import { allFinite } from '../../../kernels/matrix'
import type { RowFault } from '../../../serde/records/faults'
import type { LogRecord } from '../../../serde/records/log-record'
import { groupBy } from '../../../support/groups'
import { MissingMarkers, validTime } from '../../fields/cells'
import type { DecodedRows, RowLayout } from '../../fields/decoder'
import { NO_TIMESTAMP, timestampOf } from '../../fields/field-reader'
import type { ReadingBuilder } from '../../fields/reading-builder'
import { oneRow, type RowBuilder, valueFault } from '../../fields/row-builder'
import { type OwnRecord, ReusedDoubles } from './record'

/** Takes the rows of whatever record `own` has just read, all at once, for as long as its columns stay the same. */
export function rowsReader(builder: RowBuilder, own: OwnRecord, layout: RowLayout): (record: LogRecord) => DecodedRows {
  const [{ columns, time }, { width }, { where, outside }] = [layout, own, builder.fields]
  const [result, valueMemory, timeMemory] = [oneRow(0), new ReusedDoubles(), new ReusedDoubles()]
  const indices = new Map<string | null, number>(own.columns.map((name, index) => [name, index]))
  const sources = columns.map((name) => indices.get(name) ?? -1)
  const [misfit, lacking] = [widthFault(own, layout), columns.find((name) => !indices.has(name))]
  const faultOfAll: RowFault | null =
    misfit ?? (lacking ? { reason: 'missing', column: lacking, detail: 'the record has no such column' } : null)
  const takesAllInOrder = !misfit && columns.length === width && sources.every((source, index) => source === index)
  // Positions mean nothing in a row of the wrong width, its time's included.
  const timeSource = misfit ? -1 : (indices.get(time) ?? -1)
  const missing = columns.map((name) => new MissingMarkers(layout, name))
  const markers = [...new Set(missing.flatMap(({ numbers }) => numbers))]

  function applyWhere(record: LogRecord, { rows, values }: OwnRecord): void {
    const skips = new Uint8Array(rows)
    for (const { field, holds, slot } of where) {
      const source = indices.get(field) ?? -1
      if (source < 0 && !holds(outside[slot]?.(record))) skips.fill(1)
      for (let row = 0; source >= 0 && row < rows; row++) if (!holds(values[row * width + source])) skips[row] = 1
    }
    result.skipped = !skips.includes(0)
    result.skippedRows = !result.skipped && skips.includes(1) ? skips : null
  }

  function timesOf(record: LogRecord, { rows, values, times }: OwnRecord): Float64Array | number {
    if (timeSource < 0 && times === null) return time === null ? timestampOf(record) : NaN
    if (timeSource < 0 && typeof times === 'number') return validTime(times)
    const converted = timeMemory.ofLength(rows)
    if (timeSource < 0) for (let row = 0; row < rows; row++) converted[row] = validTime((times as Float64Array)[row])
    else for (let row = 0; row < rows; row++) converted[row] = builder.timeIn(values[row * width + timeSource])
    return converted
  }

  function valuesOf({ rows, values }: OwnRecord): Float64Array {
    if (takesAllInOrder) return values
    const chosen = valueMemory.ofLength(faultOfAll ? 0 : rows * sources.length)
    for (let from = 0, to = 0; to < chosen.length; from += width) {
      for (let column = 0; column < sources.length; column++) chosen[to++] = values[from + sources[column]]
    }
    return chosen
  }

  /** A row has one fault, so the most telling come first. */
  function faultsOf({ rows, values, times, skippedRows }: DecodedRows): Map<number, RowFault> | null {
    const faults = new Map<number, RowFault>()
    const add = (row: number, fault: RowFault): void => {
      if (!skippedRows?.[row] && !faults.has(row)) faults.set(row, fault)
    }
    const ofFile = groupBy(own.faults, ({ column }) => column)
    const addOfFile = (source: number | null, column: string | null): void => {
      for (const { index, reason, detail } of ofFile.get(source) ?? [])
        add(index, { reason, column, detail: detail || 'see this row of the file' })
    }
    const badTime: RowFault = { reason: 'no-time', column: time, detail: 'the time is missing or out of range' }
    const noTime = own.times === null && time === null ? NO_TIMESTAMP : badTime
    addOfFile(null, null)
    for (let row = 0; row < rows; row++) {
      if (Number.isNaN(typeof times === 'number' ? times : times[row])) add(row, noTime)
      if (faultOfAll) add(row, faultOfAll)
    }
    sources.forEach((source, place) => addOfFile(source, columns[place]))
    for (let at = 0; at < values.length; at++) {
      const place = at % columns.length
      if (!Number.isFinite(values[at]) || missing[place].hasNumber(values[at]))
        add((at - place) / columns.length, valueFault(columns[place], values[at]))
    }
    return faults.size > 0 ? faults : null
  }

  return (record) => {
    result.rows = own.rows
    result.rowNumbers = own.rowNumbers
    result.faults = null
    if (where.length > 0) applyWhere(record, own)
    if (result.skipped) return result
    const times = (result.times = timesOf(record, own))
    const values = (result.values = valuesOf(own))
    const isTimed = typeof times === 'number' ? !Number.isNaN(times) : allFinite(times)
    const isWhole = allFinite(values) && !markers.some((marker) => values.includes(marker))
    if (faultOfAll || own.faults.length > 0 || !isTimed || !isWhole) result.faults = faultsOf(result)
    return result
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
    builder.timeMs = times instanceof Float64Array ? times[row] : times
    builder.end(record, undefined, typeof rowNumbers === 'number' ? rowNumbers && rowNumbers + row : rowNumbers[row])
  }
}

/** Records that name no columns must all have one width. */
function widthFault({ names, width }: OwnRecord, layout: RowLayout): RowFault | null {
  if (names !== null || layout.width === null || width === layout.width) return null
  return { reason: 'malformed', column: null, detail: `the row has ${width} values, not ${layout.width}` }
}
