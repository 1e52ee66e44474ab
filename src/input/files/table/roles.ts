import { refuse } from '../../../support/errors'
import { selectColumns, splitNames } from '../../fields/column-lists'
import { findColumn } from '../../fields/columns'
import type { SourceColumn, TableOptions } from '../../fields/table'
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
}

export function rolesOf(columns: readonly SourceColumn[], options: TableOptions): Roles {
  const indexOf = (name: string, flag: string): number => columns.indexOf(findColumn(columns, name, flag))
  const indicesOf = (names: readonly string[] | undefined, flag: string): number[] =>
    [...new Set(selectColumns(columns, names ?? [], flag))].map((column) => columns.indexOf(column))
  const timeNames = options.time?.length
    ? splitNames(
        [options.time.join()],
        columns.map(({ name }) => name),
      )
    : []
  const time = indicesOf(timeNames, '--time')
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
  const chosen = splitNames(
    pivot.length > 0 ? [] : (options.columns ?? []),
    columns.map(({ name }) => name),
  )
  const named = chosen.filter((item) => !/\*|^\d+\s*-\s*\d+$/.test(item))
  return {
    time,
    named: indicesOf(named, '--columns'),
    missing,
    labels: [...indicesOf(options.by, '--by'), ...pivot],
    pivot,
    value: options.value === undefined ? null : indexOf(options.value, '--value'),
    where: (options.where ?? []).map(({ field, value }) => ({ column: indexOf(field, '--where'), value })),
  }
}
