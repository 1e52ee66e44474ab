// Which of the input's columns make the matrix.
import type { ScoreModel } from '../analysis/types'
import { findColumn, selectColumns } from '../input/fields/columns'
import { isTimeName } from '../input/fields/kinds'
import type { SourceColumn } from '../input/fields/table'
import { refuse } from '../support/errors'
import { excerpt, excerpts } from '../support/text'
import { MAX_COLUMNS } from '../topology/settings'
import type { ResultOptions } from './options'

export function isNumeric({ kind }: SourceColumn): boolean {
  return kind === 'number'
}

/** Every one of them must hold. */
export function conditionsIn({ where = [] }: ResultOptions): { field: string; value: string }[] {
  return [...new Set(where)].map((condition) => {
    const at = condition.indexOf('=')
    return { field: condition.slice(0, at), value: condition.slice(at + 1) }
  })
}

/** Beside the time that `--time` names, another such as that of arrival would swamp every measurement. */
export function secondTimes({ time }: ResultOptions, all: readonly SourceColumn[]): string[] {
  return time
    ? all.filter((column) => isNumeric(column) && column.epochUnit && isTimeName(column.name)).map(({ name }) => name)
    : []
}

/** For the columns that are no defaults, although their owner may take them for sensors. */
export function leftOutWarnings(
  choices: ResultOptions,
  all: readonly SourceColumn[],
  used: readonly string[],
): string[] {
  if (choices.columns ?? choices.pivot) return []
  const excluded = selectColumns(all, choices.exclude ?? [], '--exclude')
  const unused = all.filter((column) => !used.includes(column.name) && !excluded.includes(column))
  const ofKind = (wanted: string): string[] => unused.filter(({ kind }) => kind === wanted).map(({ name }) => name)
  const reasons = [
    [ofKind('broken'), 'they hold words such as ERR in place of numbers'],
    [ofKind('sparse'), 'too many rows lack them'],
    [secondTimes(choices, unused), 'they hold times'],
  ] as const
  return reasons
    .filter(([names]) => names.length > 0)
    .map(
      ([names, why]) =>
        `These are left out, since ${why}: ${excerpts(names)}. Name them in --columns to have them, or in --exclude to hear no more of this.`,
    )
}

export function chooseColumns(
  choices: ResultOptions,
  all: readonly SourceColumn[],
  baseline: ScoreModel | null,
): string[] {
  const excluded = selectColumns(all, choices.exclude ?? [], '--exclude')
  const keys = selectColumns(all, choices.by ?? [], '--by')
  const filters = conditionsIn(choices).map(({ field }) => field)
  const isCandidate = (column: SourceColumn): boolean =>
    isNumeric(column) && !keys.includes(column) && !filters.includes(column.name)
  const times = secondTimes(choices, all)
  const byDefault =
    baseline?.columns.map((name) => findColumn(all, name, '--baseline')) ??
    all.filter((column) => isCandidate(column) && !times.includes(column.name))
  const wanted = choices.columns ? selectColumns(all, choices.columns, '--columns', isCandidate) : byDefault
  const chosen = wanted.filter((column) => !excluded.includes(column))
  const response = choices.regress === undefined ? null : findColumn(all, choices.regress, '--regress')
  if (response !== null && !chosen.includes(response)) {
    refuse(excluded.includes(response), `--regress: ${excerpt(response.name)} is left out by --exclude.`)
    chosen.push(response)
  }
  for (const column of chosen) {
    const { name, kind } = column
    refuse(keys.includes(column), `The field ${excerpt(name)} names the device (--by), so it cannot be in the matrix.`)
    refuse(
      kind === 'text' || kind === 'time',
      `The column ${excerpt(name)} holds ${kind === 'time' ? 'the time' : 'text'}, so it cannot be in the matrix. Choose others with --columns.`,
    )
  }
  const names = chosen.map(({ name }) => name)
  const twice = names.find((name, i) => names.indexOf(name) !== i)
  const lacking = baseline?.columns.find((name) => !names.includes(name))
  refuse(twice, `--columns names ${excerpt(twice ?? '')} twice.`)
  refuse(lacking, `--baseline has the column ${excerpt(lacking ?? '')}, which this run leaves out. Choose it too.`)
  refuse(names.length === 0, 'No numeric column is left to factor. See what the input holds with tsqr inspect.')
  refuse(
    names.length > MAX_COLUMNS,
    `The input has ${names.length} columns, and the limit is ${MAX_COLUMNS}. Choose fewer with --columns or --exclude.`,
  )
  return names
}
