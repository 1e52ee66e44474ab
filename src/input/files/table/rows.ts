// What the readers of all tables share. A format finds a row's numbers and cells; the flags are applied here.
import { allocateDoubles, exchange } from '../../../kernels/buffer-pool'
import { excerpt } from '../../../support/text'
import { MissingMarkers } from '../../fields/cells'
import { numericNames } from '../../fields/columns'
import type { CellFault, SourceColumn, TableBatch } from '../../fields/table'
import { whereTests } from '../../fields/sample-fields'
import { markIn, readNumber } from '../../numbers/written'
import type { TextCursor } from '../io/text-cursor'
import { asLabel, textOf } from './cells'
import type { Roles } from './roles'
import type { TimeReader } from './time-reader'

export type Batches = AsyncIterable<TableBatch>

/** An open file, as the reader of its format has found it. */
export interface TablePlan {
  /** With the kinds that their roles give them. */
  readonly columns: readonly SourceColumn[]
  readonly roles: Roles
  readonly times: TimeReader | null
  readonly notes: readonly string[]
  /** What messages count rows in. */
  readonly unit: 'line' | 'record' | 'row'
  /** The present row's cell in a column that has a role. Undefined if the row lacks it. */
  cellAt(column: number): unknown
  /** Where cells are text: the number that one spells, or NaN. */
  numberAt?(column: number): number
  /** For each row it calls `next`, writes `values` from `offset` on, and calls `add`. It takes each batch as it fills. */
  read(rows: Table): Batches
}

/** An open file whose layout is known. It is read once. */
export class Table {
  readonly sourceColumns = this.plan.columns
  /** The names of the columns of kind `number`, in order: the ones that batches hold. */
  readonly columns = numericNames(this.plan.columns)
  readonly notes = [...this.plan.notes, ...(this.plan.times?.notes ?? [])]
  /** Rows left out by `where` so far. */
  skipped = 0
  /** The present row's. */
  rowNumber = 0
  private readonly roles = this.plan.roles
  private readonly missingTimes = new MissingMarkers(this.roles, this.roles.namesOf(this.roles.time).at(0) ?? null)
  private readonly wanted = this.roles.options.where?.map(({ field, value }) => ({ field, value: asLabel(value) }))
  private readonly where = whereTests(this.wanted, this.roles.options)

  // The batch that is being filled.
  capacity = 0
  values: Float64Array = new Float64Array(0)
  offset = 0
  private rows = 0
  private times: Float64Array | null = null
  private rowNumbers = new Float64Array(0)
  private readonly labels: string[] = []
  private readonly faults: CellFault[] = []

  constructor(
    readonly plan: TablePlan,
    readonly close: () => Promise<void>,
  ) {}

  get isFull(): boolean {
    return this.rows === this.capacity
  }

  /** Every batch but the last has exactly `rowsPerBatch` rows, however the bytes arrived. */
  async *batches(rowsPerBatch: number): AsyncGenerator<TableBatch> {
    const markers = this.columns.map((name) => new MissingMarkers(this.roles, name).numbers)
    this.capacity = rowsPerBatch
    this.rowNumbers = new Float64Array(rowsPerBatch)
    this.beginBatch()
    for await (const batch of this.plan.read(this)) yield without(markers, batch)
    if (this.rows > 0) yield without(markers, this.take())
  }

  /** For a format of lines. `scan` moves past some of them, and stops if the batch is full. */
  async *fillFrom(text: AsyncIterable<TextCursor>, scan: (cursor: TextCursor, rows: Table) => void): Batches {
    for await (const cursor of text) {
      while (cursor.hasLine) {
        scan(cursor, this)
        if (this.isFull) yield this.take()
      }
    }
  }

  /** Counts the next row. False if `--where` leaves it out, which for a damaged one takes a cell that is whole. */
  next(isDamaged = false): boolean {
    const { plan } = this
    this.rowNumber++
    for (let at = 0; at < this.where.length; at++) {
      const [{ holds }, column] = [this.where[at], this.roles.where[at]]
      const cell = plan.cellAt(column)
      if (holds(typeof cell === 'string' ? asLabel(cell) : cell) || (isDamaged && cell === undefined)) continue
      if (plan.columns[column].kind === 'number' && holds(plan.numberAt?.(column))) continue
      this.skipped++
      return false
    }
    return true
  }

  /** Notes a fault in the row that is about to be added. */
  fault(column: number | null, reason: CellFault['reason'], detail: string, text?: string): void {
    this.faults.push({ index: this.rows, column, reason, detail, ...(text !== undefined && { text }) })
  }

  /** Adds the row, whose numbers are in place. `timeMs` is for a format that has read the time itself. */
  add(place: number, timeMs: number | null = null): void {
    const series = this.addLabels()
    if (this.times && Number.isNaN((timeMs ??= this.timeOf(series)))) {
      const text = this.timeCells().join(' ').trim()
      const problem = text ? `${excerpt(text)} is not a time` : 'the time is missing'
      this.fault(null, 'no-time', `${this.plan.unit} ${place}: ${problem}`)
    }
    this.push(timeMs ?? NaN)
  }

  addMalformed(detail: string): void {
    this.values.fill(NaN, this.offset, this.offset + this.columns.length)
    this.fault(null, 'malformed', detail)
    this.push(this.timeOf(this.addLabels()))
  }

  /** Hands the rows over, and begins the next batch. */
  take(): TableBatch {
    const { rows, rowNumbers, labels } = this
    const areConsecutive = rowNumbers[rows - 1] - rowNumbers[0] === rows - 1
    const batch = {
      rows,
      values: exchange(this.values, this.values.subarray(0, this.offset)),
      times: this.times?.subarray(0, rows) ?? null,
      rowNumbers: areConsecutive ? rowNumbers[0] : rowNumbers.slice(0, rows),
      faults: this.faults.splice(0),
      labels: labels.splice(0),
    }
    this.beginBatch()
    return batch
  }

  private beginBatch(): void {
    this.values = allocateDoubles(this.capacity * this.columns.length)
    this.times = this.plan.times && allocateDoubles(this.capacity)
    this.rows = this.offset = 0
  }

  private push(timeMs: number): void {
    if (this.times) this.times[this.rows] = timeMs
    this.rowNumbers[this.rows++] = this.rowNumber
    this.offset += this.columns.length
  }

  /** @returns them as one text. */
  private addLabels(): string {
    let series = ''
    for (const column of this.roles.labels) {
      const label = asLabel(textOf(this.plan.cellAt(column)))
      this.labels.push(label)
      series += `${label}\n`
    }
    return series
  }

  private timeOf(series: string): number {
    const { plan, roles, missingTimes } = this
    const { times } = plan
    if (times === null) return NaN
    if (times.ofNumber && roles.time.length === 1) {
      const count = plan.numberAt ? plan.numberAt(roles.time[0]) : plan.cellAt(roles.time[0])
      if (typeof count === 'number' && !Number.isNaN(count))
        return missingTimes.hasNumber(count) ? NaN : times.ofNumber(count)
    }
    const cells = this.timeCells()
    const isMarker = missingTimes.numbers.length > 0 && missingTimes.hasNumber(readNumber(cells[0], markIn(cells[0])))
    return isMarker ? NaN : times.read(cells, series)
  }

  private timeCells(): string[] {
    return this.roles.time.map((column) => textOf(this.plan.cellAt(column)))
  }
}

/** Makes each column's markers missing values, in place. */
function without(markers: readonly (readonly number[])[], batch: TableBatch): TableBatch {
  const { values } = batch
  markers.forEach((own, place) => {
    for (const marker of own)
      for (let at = place; at < values.length; at += markers.length) if (values[at] === marker) values[at] = NaN
  })
  return batch
}
