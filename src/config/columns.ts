// Which of the input's columns make the matrix.
import type { ScoreModel } from '../analysis/types'
import { findColumn, numericNames, selectColumns } from '../input/fields/columns'
import { isTimeName } from '../input/fields/cells'
import type { SourceColumn } from '../input/fields/table'
import { UsageError, refuse } from '../support/errors'
import { excerpt, excerpts } from '../support/text'
import { MAX_COLUMNS } from '../topology/settings'
import { type ResultOptions, flagOf } from './options'

type Columns = readonly SourceColumn[]
type ListFlag = 'columns' | 'exclude' | 'by' | 'pivot' | 'rate'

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

/** The columns that a flag lists. Its patterns and ranges take only those that suit. */
export function namesIn(all: Columns, choices: ResultOptions, flag: ListFlag, suits?: typeof isNumeric): string[] {
  return selectColumns(all, choices[flag] ?? [], flagOf(flag), suits).map(({ name }) => name)
}

/** Beside the time that `--time` names, another such as that of arrival would swamp every measurement. */
export function secondTimes({ time }: ResultOptions, all: Columns): string[] {
  return time ? numericNames(all.filter(({ name, epochUnit }) => epochUnit && isTimeName(name))) : []
}

/** For the columns that are no defaults, although their owner may take them for sensors. */
export function leftOutWarnings(choices: ResultOptions, all: Columns, used: readonly string[]): string[] {
  if (choices.columns ?? choices.pivot) return []
  const excluded = namesIn(all, choices, 'exclude')
  const unused = all.filter(({ name }) => !used.includes(name) && !excluded.includes(name))
  const ofKind = (wanted: string): string[] => unused.filter(({ kind }) => kind === wanted).map(({ name }) => name)
  const remedy = 'Name them in --columns to have them, or in --exclude to hear no more of this.'
  const warning = (names: string[], why: string): string[] =>
    names.length > 0 ? [`These are left out, since ${why}: ${excerpts(names)}. ${remedy}`] : []
  return [
    ...warning(ofKind('broken'), 'they hold words such as ERR in place of numbers'),
    ...warning(ofKind('sparse'), 'too many rows lack them'),
    ...warning(secondTimes(choices, unused), 'they hold times'),
  ]
}

export function chooseColumns(choices: ResultOptions, all: Columns, baseline: ScoreModel | null): string[] {
  const [excluded, keys] = [namesIn(all, choices, 'exclude'), namesIn(all, choices, 'by')]
  const others = [...keys, ...conditionsIn(choices).map(({ field }) => field)]
  const isCandidate = (column: SourceColumn): boolean => isNumeric(column) && !others.includes(column.name)
  const times = secondTimes(choices, all)
  const byDefault =
    baseline?.columns.map((name) => findColumn(all, name, '--baseline').name) ??
    numericNames(all.filter(isCandidate)).filter((name) => !times.includes(name))
  const wanted = choices.columns ? namesIn(all, choices, 'columns', isCandidate) : byDefault
  const names = wanted.filter((name) => !excluded.includes(name))
  const response = choices.regress && findColumn(all, choices.regress, '--regress').name
  if (response && !names.includes(response)) {
    refuse(excluded.includes(response), `--regress: ${excerpt(response)} is left out by --exclude.`)
    names.push(response)
  }
  for (const [i, name] of names.entries()) {
    const [{ kind }, shown] = [findColumn(all, name, '--columns'), excerpt(name)]
    const held = kind === 'time' ? 'the time' : kind === 'text' && kind
    refuse(keys.includes(name), `The field ${shown} names the device (--by), so it cannot be in the matrix.`)
    refuse(held, `The column ${shown} holds ${held}, so it cannot be in the matrix. Choose others with --columns.`)
    refuse(names.indexOf(name) < i, `--columns names ${shown} twice.`)
  }
  const lacking = baseline?.columns.find((name) => !names.includes(name))
  refuse(lacking, `--baseline has the column ${excerpt(lacking ?? '')}, which this run leaves out. Choose it too.`)
  refuse(names.length === 0, 'No numeric column is left to factor. See what the input holds with tsqr inspect.')
  if (names.length <= MAX_COLUMNS) return names
  const remedy = 'Choose fewer with --columns or --exclude.'
  throw new UsageError(`The input has ${names.length} columns, and the limit is ${MAX_COLUMNS}. ${remedy}`)
}
