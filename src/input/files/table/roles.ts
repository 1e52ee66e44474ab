import { refuse } from '../../../support/errors'
import { selectColumns, splitNames } from '../../fields/column-lists'
import { findColumn } from '../../fields/columns'
import type { SourceColumn, TableOptions } from '../../fields/table'
import type { TimeSpelling } from '../../fields/time-parser'
import { MOST_TIME_COLUMNS } from './time-columns'

/** The columns that flags give a part to, by their indices among all of a file's. */
export interface Roles {
  readonly time: readonly number[]
  /** Those of `by`, then those of `pivot`. */
  readonly labels: readonly number[]
  readonly pivot: readonly number[]
  readonly value: number | null
  /** Those that `--columns` names outright, which are read although they are no default. */
  readonly named: readonly number[]
  readonly where: readonly { readonly column: number; readonly value: string }[]
  /** The markers of a missing value, with each COLUMN=VALUE under the column's exact name. */
  readonly missing: readonly string[]
  readonly spelling: TimeSpelling
}

export function rolesOf(columns: readonly SourceColumn[], options: TableOptions): Roles {
  const indexOf = (name: string, flag: string): number => columns.indexOf(findColumn(columns, name, flag))
  const indicesOf = (names: readonly string[] | undefined, flag: string): number[] =>
    [...new Set(selectColumns(columns, names ?? [], flag))].map((column) => columns.indexOf(column))
  const names = columns.map(({ name }) => name)
  const time = indicesOf(options.time?.length ? splitNames([options.time.join()], names) : [], '--time')
  const missing = (options.missing ?? []).flatMap((marker) => {
    const at = marker.lastIndexOf('=')
    // In a long layout, the column is a sensor that the rows name.
    if (at <= 0 || options.pivot?.length) return marker
    return indicesOf([marker.slice(0, at)], '--missing').map((index) => columns[index].name + marker.slice(at))
  })
  refuse(
    time.length > MOST_TIME_COLUMNS,
    '--time takes one column, or those of its parts, as in --time Date,Time or --time year,month,day,hour.',
  )
  const pivot = indicesOf(options.pivot, '--pivot')
  const chosen = splitNames(pivot.length > 0 ? [] : (options.columns ?? []), names)
  const named = chosen.filter((item) => !/\*|^\d+\s*-\s*\d+$/.test(item))
  return {
    time,
    named: indicesOf(named, '--columns'),
    missing,
    spelling: options,
    labels: [...indicesOf(options.by, '--by'), ...pivot],
    pivot,
    value: options.value === undefined ? null : indexOf(options.value, '--value'),
    where: (options.where ?? []).map(({ field, value }) => ({ column: indexOf(field, '--where'), value })),
  }
}

/** Gives the fields the kinds that their roles need. Only those that `--time` names are the time. */
export function withRoles(fields: readonly SourceColumn[], roles: Roles, options: TableOptions): SourceColumn[] {
  const { columns = [], regress = [], isFleet } = options
  const hasSparse = fields.some(({ kind }) => kind === 'sparse')
  const chosen = hasSparse
    ? [...selectColumns(fields, columns, '--columns'), ...selectColumns(fields, [regress].flat(), '--regress')]
    : []
  const kindOf = (field: SourceColumn, index: number): SourceColumn['kind'] => {
    const { kind } = field
    if (roles.time.includes(index)) return 'time'
    if (index === roles.value) return 'number'
    if (kind === 'time' || roles.labels.includes(index)) return 'text'
    if ((kind === 'boolean' || kind === 'broken') && roles.named.includes(index)) return 'number'
    // A broken sensor costs a fleet no row, and may be repaired.
    return (kind === 'broken' && isFleet) || (kind === 'sparse' && chosen.includes(field)) ? 'number' : kind
  }
  return fields.map((field, index) => ({ ...field, kind: kindOf(field, index) }))
}
