import { allFinite } from '../../../kernels/matrix'
import { missingValue, NO_TIMESTAMP, oneRow, type ReusedRows, timestampOf } from '../../fields/body-decoder'
import { MissingMarkers, validTime } from '../../fields/cells'
import type { DecodedRows, RowLayout } from '../../fields/decoder'
import type { RowFault } from '../../../serde/records/faults'
import type { LogRecord } from '../../../serde/records/log-record'
import { type TimeParser, timeParser } from '../../fields/time-parser'
import { conditionsOf, type WhereTest, whereTests } from '../../fields/where'
import { problemOf } from '../avro/cursor'
import type { OwnFormat } from './encoders'
import { defaultNames, OwnParser, ReusedDoubles } from './parser'

/** Where the run's columns are in records that have these names. An index is -1 for a column that they lack. */
interface ColumnPlan {
  readonly names: readonly string[] | null
  readonly width: number
  readonly sources: Int32Array
  readonly takesAllInOrder: boolean
  readonly timeSource: number
  readonly whereSources: readonly number[]
  /** What is wrong with every row of such a record, if anything is. */
  readonly fault: RowFault | null
}

const NO_VALUES = new Float64Array(0)

/** Takes a run's rows out of Row, PackedRows and FileRows records. */
export class OwnDecoder {
  private readonly parser = new OwnParser()
  private readonly result: ReusedRows = oneRow(0)
  private readonly values = new ReusedDoubles()
  private readonly times = new ReusedDoubles()
  /** By column. */
  private readonly missing: readonly MissingMarkers[]
  private readonly missingNumbers: readonly number[]
  private readonly missingTimes: MissingMarkers
  private readonly timeParser: TimeParser
  private readonly where: readonly WhereTest[]
  private lastPlan: ColumnPlan | null = null
  private faults: Map<number, RowFault> | null = null

  constructor(private readonly layout: RowLayout) {
    this.missing = layout.columns.map((name) => new MissingMarkers(layout, name))
    this.missingNumbers = [...new Set(this.missing.flatMap(({ numbers }) => numbers))]
    this.missingTimes = new MissingMarkers(layout, layout.time)
    this.timeParser = timeParser(layout)
    this.where = whereTests(layout.where)
  }

  /** As a `BodyDecoder`. */
  decode(format: OwnFormat, record: LogRecord, value: Buffer, position: number): DecodedRows | string {
    const { parser, result } = this
    try {
      parser.parse(format, value, position)
    } catch (error) {
      return problemOf(error)
    }
    const plan = this.planFor(parser)
    result.rows = parser.rows
    result.rowNumbers = parser.rowNumbers
    result.faults = this.faults = null
    this.applyWhere(plan, record)
    if (result.skipped) return result
    result.times = this.timesOf(plan, record)
    result.values = plan.fault ? NO_VALUES : this.valuesOf(plan)
    // A row keeps its first fault, so the most telling come first.
    if (parser.faults.length > 0) this.addFileFaults(null)
    this.addTimeFaults(plan)
    if (plan.fault) {
      for (let row = 0; row < parser.rows; row++) this.addFault(row, plan.fault)
    } else {
      if (parser.faults.length > 0) this.addFileFaults(plan)
      this.addValueFaults()
    }
    result.faults = this.faults
    return result
  }

  private planFor({ names, width }: OwnParser): ColumnPlan {
    if (this.lastPlan?.names !== names || this.lastPlan.width !== width) {
      this.lastPlan = planColumns(this.layout, names, width)
    }
    return this.lastPlan
  }

  private applyWhere({ whereSources, width }: ColumnPlan, record: LogRecord): void {
    const { parser, result, where } = this
    result.skippedRows = null
    result.skipped = false
    if (where.length === 0) return
    result.skipped = where.some((test, index) => whereSources[index] < 0 && !test.holdsOutside(record))
    if (result.skipped || whereSources.every((source) => source < 0)) return
    const isSkipped = (row: number): boolean =>
      whereSources.some((source, index) => source >= 0 && !where[index].isNumber(parser.values[row * width + source]))
    let count = 0
    for (let row = 0; row < parser.rows; row++) if (isSkipped(row)) count++
    result.skipped = count === parser.rows
    if (count > 0 && !result.skipped) result.skippedRows = new Uint8Array(parser.rows).map((_, row) => +isSkipped(row))
  }

  private timesOf({ timeSource, width }: ColumnPlan, record: LogRecord): Float64Array | number {
    const { rows, values, times } = this.parser
    if (timeSource >= 0) {
      const converted = this.times.ofLength(rows)
      for (let row = 0; row < rows; row++) {
        const epoch = values[row * width + timeSource]
        converted[row] = this.missingTimes.hasNumber(epoch) ? NaN : this.timeParser.ofNumber(epoch)
      }
      return converted
    }
    if (times === null) return this.layout.time === null ? timestampOf(record) : NaN
    if (typeof times === 'number') return validTime(times)
    // They may be the record's own memory, which must not be changed.
    return indexOfInvalidTime(times) < 0 ? times : times.map(validTime)
  }

  private valuesOf({ takesAllInOrder, sources, width }: ColumnPlan): Float64Array {
    const { rows, values } = this.parser
    if (takesAllInOrder) return values
    const chosen = this.values.ofLength(rows * sources.length)
    for (let from = 0, to = 0; from < values.length; from += width) {
      for (let column = 0; column < sources.length; column++) chosen[to++] = values[from + sources[column]]
    }
    return chosen
  }

  /** Without a plan, the faults of whole rows. With one, those of its columns. */
  private addFileFaults(plan: ColumnPlan | null): void {
    const chosen = new Map<number | null, string | null>(
      plan ? this.layout.columns.map((name, index) => [plan.sources[index], name]) : [[null, null]],
    )
    for (const { index, column, reason, detail } of this.parser.faults) {
      const name = chosen.get(column)
      if (name === undefined) continue
      this.addFault(index, { reason, column: name, detail: detail || 'see this row of the file' })
    }
  }

  private addTimeFaults({ timeSource }: ColumnPlan): void {
    const { times, rows } = this.result
    if (typeof times === 'number' ? !Number.isNaN(times) : indexOfInvalidTime(times) < 0) return
    const usesTimestamp = timeSource < 0 && this.parser.times === null && this.layout.time === null
    const fault: RowFault = usesTimestamp
      ? NO_TIMESTAMP
      : { reason: 'no-time', column: this.layout.time, detail: 'the time is missing or out of range' }
    for (let row = 0; row < rows; row++) {
      if (typeof times === 'number' || Number.isNaN(times[row])) this.addFault(row, fault)
    }
  }

  private addValueFaults(): void {
    const { values } = this.result
    const { missing } = this
    if (allFinite(values) && !this.missingNumbers.some((marker) => values.includes(marker))) return
    const { columns } = this.layout
    for (let at = 0; at < values.length; at++) {
      const value = values[at]
      if (Number.isFinite(value) && !missing[at % columns.length].hasNumber(value)) continue
      const column = columns[at % columns.length]
      const row = Math.floor(at / columns.length)
      if (Math.abs(value) !== Infinity) this.addFault(row, missingValue(column))
      else this.addFault(row, { reason: 'not-a-number', column, detail: `${value} is not finite` })
    }
  }

  private addFault(row: number, fault: RowFault): void {
    if (this.result.skippedRows?.[row] || this.faults?.has(row)) return
    this.faults ??= new Map()
    this.faults.set(row, fault)
  }
}

function planColumns(layout: RowLayout, names: readonly string[] | null, width: number): ColumnPlan {
  const indices = new Map((names ?? defaultNames(width)).map((name, index) => [name, index]))
  const indexOf = (name: string | null | undefined): number => indices.get(name ?? '') ?? -1
  const sources = Int32Array.from(layout.columns, indexOf)
  let fault: RowFault | null = null
  if (names === null && layout.width !== null && width !== layout.width) {
    fault = { reason: 'malformed', column: null, detail: `the row has ${width} values, not ${layout.width}` }
  } else if (sources.includes(-1)) {
    fault = { reason: 'missing', column: layout.columns[sources.indexOf(-1)], detail: 'the record has no such column' }
  }
  const takesAllInOrder = sources.length === width && sources.every((source, index) => source === index)
  // Positions mean nothing in a row of the wrong width, its time's included.
  const timeSource = fault?.reason === 'malformed' ? -1 : indexOf(layout.time)
  const whereSources = conditionsOf(layout.where).map(({ field }) => indexOf(field))
  return { names, width, sources, takesAllInOrder, timeSource, whereSources, fault }
}

function indexOfInvalidTime(times: Float64Array): number {
  for (let row = 0; row < times.length; row++) if (validTime(times[row]) !== times[row]) return row
  return -1
}
