// What the readers of all tables share. A format finds a row's numbers and cells; the flags are applied here.
import { excerpt } from '../../../support/text'
import { MissingMarkers } from '../../fields/cells'
import { numericNames } from '../../fields/columns'
import type { SourceColumn, Table, TableBatch } from '../../fields/table'
import { type WhereTest, whereTests } from '../../fields/where'
import { markIn, readNumber } from '../../numbers/written'
import { BatchBuilder } from './batch-builder'
import { asLabel, textOf } from './cells'
import type { Roles } from './roles'
import type { TimeReader } from './time-reader'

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
  /** Adds the file's rows, and takes each batch as it fills. */
  read(rows: TableRows): AsyncIterable<TableBatch>
}

export class TableRows extends BatchBuilder {
  skipped = 0
  /** The present row's. */
  rowNumber = 0
  private readonly where: readonly WhereTest[]
  private readonly missingTimes: MissingMarkers

  constructor(
    readonly plan: TablePlan,
    capacity: number,
  ) {
    const { columns, roles, times } = plan
    super(capacity, numericNames(columns).length, times !== null)
    this.where = whereTests(
      roles.where.map(({ value }) => ({ field: '', value: asLabel(value) })),
      roles.spelling,
    )
    this.missingTimes = new MissingMarkers(roles, times && columns[roles.time[0]].name)
  }

  /** Counts the next row. False if `--where` leaves it out, which for a damaged one takes a cell that is whole. */
  next(isDamaged = false): boolean {
    const { plan } = this
    this.rowNumber++
    for (let at = 0; at < this.where.length; at++) {
      const { holds } = this.where[at]
      const { column } = plan.roles.where[at]
      const cell = plan.cellAt(column)
      if (holds(typeof cell === 'string' ? asLabel(cell) : cell) || (isDamaged && cell === undefined)) continue
      if (plan.columns[column].kind === 'number' && holds(plan.numberAt?.(column))) continue
      this.skipped++
      return false
    }
    return true
  }

  /** Adds the row, whose numbers are in place. `timeMs` is for a format that has read the time itself. */
  add(place: number, timeMs: number | null = null): void {
    const series = this.addLabels()
    if (this.plan.times && Number.isNaN((timeMs ??= this.timeOf(series)))) {
      const text = this.timeCells().join(' ').trim()
      this.fault(
        null,
        'no-time',
        `${this.plan.unit} ${place}: ${text ? `${excerpt(text)} is not a time` : 'the time is missing'}`,
      )
    }
    this.push(this.rowNumber, timeMs ?? NaN)
  }

  addMalformed(detail: string): void {
    this.values.fill(NaN, this.offset, this.offset + this.width)
    this.fault(null, 'malformed', detail)
    this.push(this.rowNumber, this.timeOf(this.addLabels()))
  }

  /** @returns them as one text. */
  private addLabels(): string {
    let series = ''
    for (const column of this.plan.roles.labels) {
      const label = asLabel(textOf(this.plan.cellAt(column)))
      this.label(label)
      series += `${label}\n`
    }
    return series
  }

  private timeOf(series: string): number {
    const { plan, missingTimes } = this
    const { times, roles } = plan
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
    return this.plan.roles.time.map((column) => textOf(this.plan.cellAt(column)))
  }
}

export function tableOf(plan: TablePlan, notes: readonly string[], close: () => Promise<void>): Table {
  const columns = numericNames(plan.columns)
  const markers = columns.map((name) => new MissingMarkers(plan.roles, name).numbers)
  const withoutMarkers = (batch: TableBatch): TableBatch => {
    const { values } = batch
    markers.forEach((own, place) => {
      for (const marker of own)
        for (let at = place; at < values.length; at += markers.length) if (values[at] === marker) values[at] = NaN
    })
    return batch
  }
  let rows: TableRows | undefined
  return {
    sourceColumns: plan.columns,
    columns,
    notes: [...notes, ...plan.notes, ...(plan.times?.note ? [plan.times.note] : [])],
    get skipped() {
      return rows?.skipped ?? 0
    },
    async *batches(rowsPerBatch) {
      rows = new TableRows(plan, rowsPerBatch)
      for await (const batch of plan.read(rows)) yield withoutMarkers(batch)
      if (!rows.isEmpty) yield withoutMarkers(rows.take())
    },
    close,
  }
}
