import { refuse } from '../../../support/errors'
import { findColumn, selectColumns, splitNames } from '../../fields/columns'
import type { SourceColumn, TableOptions } from '../../fields/table'
import { MOST_TIME_COLUMNS } from './time-columns'

const isOutright = (item: string): boolean => !/\*|^\d+\s*-\s*\d+$/.test(item)

/** The columns that flags give a part to, by their indices among all of a file's. */
export class Roles {
  private readonly names = this.fields.map(({ name }) => name)
  private readonly listed = splitNames(this.options.columns ?? [], this.names)
  readonly time = this.indicesOf('--time', this.options.time?.length ? [this.options.time.join()] : [])
  /** The markers of a missing value, with each COLUMN=VALUE under the column's exact name. */
  readonly missing = (this.options.missing ?? []).flatMap((marker) => {
    const at = marker.lastIndexOf('=')
    // In a long layout, the column is a sensor that the rows name.
    if (at <= 0 || this.options.pivot?.length) return marker
    return this.indicesOf('--missing', [marker.slice(0, at)]).map((index) => this.names[index] + marker.slice(at))
  })
  readonly pivot = this.indicesOf('--pivot', this.options.pivot)
  /** Those that `--columns` names outright, which are read although they are no default. */
  readonly named = this.indicesOf('--columns', this.pivot.length > 0 ? [] : this.listed.filter(isOutright))
  readonly labels = [...this.indicesOf('--by', this.options.by), ...this.pivot]
  readonly value = this.options.value === undefined ? null : this.indexOf('--value', this.options.value)
  /** The column of each condition. */
  readonly where = (this.options.where ?? []).map(({ field }) => this.indexOf('--where', field))

  constructor(
    private readonly fields: readonly SourceColumn[],
    readonly options: TableOptions,
  ) {
    const examples = '--time Date,Time or --time year,month,day,hour'
    refuse(this.time.length > MOST_TIME_COLUMNS, `--time takes one column, or those of its parts, as in ${examples}.`)
  }

  namesOf(indices: readonly number[]): string[] {
    return indices.map((index) => this.names[index])
  }

  /** The fields, with the kinds that their roles need. Only those that `--time` names are the time. */
  columns(fields = this.fields): SourceColumn[] {
    const { columns = [], regress = [], isFleet } = this.options
    const chosen = fields.some(({ kind }) => kind === 'sparse')
      ? [...selectColumns(fields, columns, '--columns'), ...selectColumns(fields, [regress].flat(), '--regress')]
      : []
    const kindOf = (field: SourceColumn, index: number): SourceColumn['kind'] => {
      const { kind } = field
      if (this.time.includes(index)) return 'time'
      if (index === this.value) return 'number'
      if (kind === 'time' || this.labels.includes(index)) return 'text'
      if ((kind === 'boolean' || kind === 'broken') && this.named.includes(index)) return 'number'
      // A broken sensor costs a fleet no row, and may be repaired.
      return (kind === 'broken' && isFleet) || (kind === 'sparse' && chosen.includes(field)) ? 'number' : kind
    }
    return fields.map((field, index) => ({ ...field, kind: kindOf(field, index) }))
  }

  private indexOf(flag: string, name: string): number {
    return this.fields.indexOf(findColumn(this.fields, name, flag))
  }

  private indicesOf(flag: string, entries: readonly string[] = []): number[] {
    return [...new Set(selectColumns(this.fields, entries, flag))].map((field) => this.fields.indexOf(field))
  }
}
