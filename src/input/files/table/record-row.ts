// A table's row out of a record, for the formats whose rows have fields: JSON, Avro and Parquet.
import { numericNames } from '../../fields/columns'
import type { Datum } from '../../fields/datum'
import { RowBuilder } from '../../fields/row-builder'
import type { SampleColumn } from '../../fields/sample-fields'
import type { SourceColumn, TableOptions } from '../../fields/table'
import { textOf } from './cells'
import { Roles } from './roles'
import type { Table, TablePlan } from './rows'

export class RecordRow extends RowBuilder {
  readonly plan: Pick<TablePlan, 'columns' | 'roles' | 'cellAt'>
  /** A long layout's value, and its text if it is no number. Whether that is a fault depends on its sensor. */
  private readonly valueName: string | null
  private valueText: string | undefined

  constructor(fields: readonly SourceColumn[], options: TableOptions) {
    const roles = new Roles(fields, options)
    const columns = roles.columns()
    const layout = {
      columns: numericNames(columns),
      booleans: roles.namesOf(roles.named.filter((index) => fields[index].kind === 'boolean')),
      time: roles.time.length === 1 ? fields[roles.time[0]].name : null,
      timezone: options.timezone ?? null,
      missing: roles.missing,
      where: (options.where ?? []).map(({ value }, at) => ({ field: fields[roles.where[at]].name, value })),
    }
    super(layout, roles.namesOf([...roles.time, ...roles.labels]))
    this.valueName = roles.value === null ? null : fields[roles.value].name
    const slots = fields.map(({ name }) => this.fields.names.indexOf(name))
    this.plan = { columns, roles, cellAt: (column) => this.named[slots[column]] }
  }

  /** For the records that are looked at before any row is read. */
  timeCellsOf(datum: Datum): string[] {
    this.setAll(datum)
    return this.plan.roles.time.map((column) => textOf(this.plan.cellAt(column)))
  }

  matches(datum: Datum): boolean {
    this.setAll(datum)
    return this.isWanted({ offset: 0, timeMs: 0, key: null, value: null })
  }

  /** The next record's numbers go to the next row. */
  aimAt(rows: Table): void {
    this.values = rows.values
    this.offset = rows.offset
  }

  /** Adds the record whose fields have been set. False if it is left out. */
  addTo(rows: Table, place: number, timeMs = this.timeMs): boolean {
    if (!rows.next()) return false
    for (const { column, detail } of this.badCells) {
      const text = column === this.valueName ? this.valueText : undefined
      const index = this.layout.columns.indexOf(column ?? '')
      rows.fault(index, 'not-a-number', `${rows.plan.unit} ${place}: ${detail}`, text)
    }
    rows.add(place, timeMs)
    return true
  }

  protected override addSample(column: SampleColumn, found: unknown): void {
    super.addSample(column, found)
    const value = this.values[this.offset + column.place]
    if (Number.isFinite(value)) return
    if (column.name === this.valueName) this.valueText = textOf(found) || undefined
    if (!Number.isNaN(value)) this.addBadCell(column.name, `${value} is not finite`)
    this.values[this.offset + column.place] = NaN
  }
}
