// Turns the fields of a record into one row of a single matrix.
import type { RowFault } from '../../serde/records/faults'
import type { LogRecord } from '../../serde/records/log-record'
import { MissingMarkers } from './cells'
import { asFields, type Datum } from './datum'
import type { DecodedRows, FieldSelection } from './decoder'
import { FieldReader } from './field-reader'
import { type SampleColumn, SampleFields } from './sample-fields'

type ReusedRows = { -readonly [Key in keyof DecodedRows]-?: DecodedRows[Key] }

export class RowBuilder extends FieldReader {
  readonly takesFields = true
  /** The row that was last ended. */
  readonly result = oneRow(this.layout.columns.length)
  /** Where the row's numbers go. A file's reader points these into its batch, and has no need of `end`. */
  values = this.result.values
  offset = 0
  private readonly markers = this.layout.columns.flatMap((name, place) =>
    new MissingMarkers(this.layout, name).numbers.map((marker) => [place, marker] as const),
  )

  /** `kept` are further fields whose values are wanted in `named`, where they come first. */
  constructor(layout: FieldSelection, kept: readonly string[] = []) {
    super(layout, new SampleFields(layout, { by: kept, pivot: [], value: null, include: null, exclude: [] }, true))
  }

  addDatum(record: LogRecord, datum: Datum): null {
    this.setAll(datum)
    this.end(record)
    return null
  }

  setAll(datum: Datum): void {
    this.begin()
    this.walkFields(this.fields.root, asFields(datum))
  }

  override begin(): void {
    super.begin()
    const { values, offset } = this
    for (let at = offset, end = offset + this.layout.columns.length; at < end; at++) values[at] = NaN
  }

  end(record: LogRecord): void {
    const { result, values, markers } = this
    for (let i = 0; i < markers.length; i++) if (values[markers[i][0]] === markers[i][1]) values[markers[i][0]] = NaN
    result.times = this.timeOf(record)
    result.skipped = this.fields.where.length > 0 && !this.isWanted(record)
    result.faults = null
    if (result.skipped) return
    const fault = Number.isNaN(result.times) ? this.timeFault(record) : this.cellFault()
    if (fault) result.faults = new Map([[0, fault]])
  }

  protected addSample(column: SampleColumn, found: unknown): void {
    this.values[this.offset + column.place] = typeof found === 'number' ? found : this.numberIn(column, found)
  }

  private cellFault(): RowFault | null {
    const { values } = this
    let place = 0
    while (place < values.length && Number.isFinite(values[place])) place++
    if (place === values.length) return null
    const name = this.layout.columns[place]
    return this.badCells.find(({ column }) => column === name) ?? valueFault(name, values[place])
  }
}

export function oneRow(width: number): ReusedRows {
  const values = new Float64Array(width)
  return { rows: 1, skipped: false, skippedRows: null, values, times: NaN, rowNumbers: 0, faults: null }
}

/** For a value that is infinite, NaN or a marker. */
export function valueFault(column: string, value: number): RowFault {
  return Math.abs(value) === Infinity
    ? { reason: 'not-a-number', column, detail: `${value} is not finite` }
    : { reason: 'missing', column, detail: 'the value is missing' }
}
