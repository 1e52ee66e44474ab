// From a fleet's flags to its settings: how records become samples, and how samples become rows.
import { MIN_LEARN_ROWS } from '../analysis/detection/settings'
import type { ScoreModel } from '../analysis/types'
import { findColumn, numericNames, splitNames } from '../input/fields/columns'
import { envelopeReader } from '../input/fields/envelope'
import { firstMatch } from '../input/fields/patterns'
import type { Sampling } from '../input/fields/decoder'
import type { SourceColumn } from '../input/fields/table'
import { formatDuration } from '../support/duration'
import { refuse } from '../support/errors'
import { excerpt } from '../support/text'
import type { FleetSettings } from '../topology/settings'
import { chooseColumns, conditionsIn, isNumeric, namesIn, secondTimes } from './columns'
import { type ResultOptions, defaultOf, flagOf } from './options'

/** Longer than the minute at which many agents report. */
const DEFAULT_IDLE_MS = 70_000
const FLEET_FLAGS = ['by', 'each', 'pivot', 'every', 'hold', 'rate', 'learn'] as const
const NEED_TIME = ['pivot', 'every', 'hold', 'rate'] as const

/** The flag, if any, for which a run takes the fleet's topology. */
export function fleetFlag(choices: ResultOptions): string | null {
  const name = FLEET_FLAGS.find((each) => choices[each] !== undefined) ?? (sourceOf(choices) && 'source')
  return name && flagOf(name)
}

export function sourceOf({ source = 'plain' }: ResultOptions): string | null {
  return source === 'plain' ? null : source
}

/** A known producer may imply what these flags need, so they are checked only once the input has been seen. */
export function checkFleetOptions(choices: ResultOptions, timeless: boolean, baseline: ScoreModel | null): void {
  const { learn } = choices
  const needs = (name: keyof ResultOptions, has: unknown, what: string): void =>
    refuse(choices[name] !== undefined && !has, `${flagOf(name)} needs ${what}.`)
  needs('value', choices.pivot, '--pivot FIELD')
  for (const name of ['gauge', 'scoped'] as const) needs(name, sourceOf(choices), 'a known producer, as with --source')
  needs('aggregate', choices.every, '--every LENGTH')
  needs('sensitivity', learn ?? baseline, '--learn')
  for (const name of ['maxDevices', 'forget'] as const) needs(name, fleetFlag(choices), 'a fleet, as with --by FIELD')
  for (const name of NEED_TIME)
    needs(name, !timeless, "--time COLUMN for a file, to say which column holds a row's time")
  refuse(choices.adapt === false && !learn, '--no-adapt needs --learn.')
  if (learn === undefined) return
  refuse(baseline, '--learn and --baseline are two ways to say what is normal. Choose one.')
  refuse('rows' in learn && learn.rows < MIN_LEARN_ROWS, `--learn needs at least ${MIN_LEARN_ROWS} rows.`)
  refuse('ms' in learn && timeless, 'A file without --time needs --learn as a number of rows, such as --learn 500.')
}

type Columns = readonly SourceColumn[]
/** `columns` are those that are known at the start. */
type Chosen = { columns: string[]; rate: string[]; sampling: Sampling }

export function fleetColumns(choices: ResultOptions, all: Columns, baseline: ScoreModel | null): Chosen {
  const [by, pivot] = labelsIn(all, choices)
  const both = by.find((name) => pivot.includes(name))
  refuse(both, `${excerpt(both ?? '')} is in both --by and --pivot. A field names either the device or the column.`)
  const { columns, rate, ...patterns } =
    pivot.length > 0 ? pivotedColumns(choices, baseline) : wideColumns(choices, all, by, baseline)
  const value = pivot.length > 0 ? valueField(choices, all, [...by, ...pivot]) : null
  const [gauge, scoped] = [choices.gauge, choices.scoped].map((entries) => entries && splitNames(entries, []))
  const fields = { source: sourceOf(choices), by, each: choices.each ?? null, pivot, value }
  return { columns, rate, sampling: { ...fields, ...patterns, ...(gauge && { gauge }), ...(scoped && { scoped }) } }
}

/** The fields that name the device, and those that name the column. */
export function labelsIn(all: Columns, choices: ResultOptions): string[][] {
  return [namesIn(all, choices, 'by'), namesIn(all, choices, 'pivot')].map((names) => [...new Set(names)])
}

/** Columns are named by the data as it comes, so the lists stay names and patterns that cannot be checked yet. */
function pivotedColumns({ regress, ...choices }: ResultOptions, baseline: ScoreModel | null) {
  const [exclude, rate] = [choices.exclude, choices.rate].map((entries = []) => splitNames(entries, []))
  let include = choices.columns ? splitNames(choices.columns, []) : (baseline?.columns ?? null)
  if (regress !== undefined) {
    refuse(firstMatch(exclude)(regress) >= 0, `--regress: ${excerpt(regress)} is left out by --exclude.`)
    if (include && firstMatch(include)(regress) < 0) include = [...include, regress]
  }
  return { columns: [], rate, include, exclude }
}

/** The patterns are kept beside the names that they match now, for sensors that appear later. */
function wideColumns(choices: ResultOptions, all: Columns, keys: string[], baseline: ScoreModel | null) {
  const columns = chooseColumns(choices, all, baseline)
  const known = all.map(({ name }) => name)
  const patternsIn = (entries: readonly string[] = []): string[] =>
    splitNames(entries, known).filter((item) => item.includes('*') && !known.includes(item))
  const filters = conditionsIn(choices).map(({ field }) => field)
  const counters = namesIn(all, choices, 'rate', isNumeric)
  // Text that sometimes spells a number, as a serial number may, must not come and go as a column.
  const texts = all.filter(({ name, kind }) => kind === 'text' && !keys.includes(name) && !envelopeReader(name))
  const unused = counters.find((name) => !columns.includes(name))
  refuse(
    unused && patternsIn(choices.rate).length === 0,
    `--rate names ${excerpt(unused ?? '')}, which is not in the matrix. Choose it with --columns, or leave it out.`,
  )
  const exclude = [
    ...namesIn(all, choices, 'exclude'),
    ...patternsIn(choices.exclude),
    ...[...filters, ...secondTimes(choices, all)].filter((name) => !columns.includes(name)),
    ...texts.map(({ name }) => name),
  ]
  const include = (choices.columns ?? baseline) ? [...columns, ...patternsIn(choices.columns)] : null
  return { columns, rate: [...counters, ...patternsIn(choices.rate)], include, exclude }
}

/** --value may be left out where only one numeric field is free to be it. */
function valueField(choices: ResultOptions, all: Columns, taken: readonly string[]): string {
  if (choices.value !== undefined) {
    const { name, kind } = findColumn(all, choices.value, '--value')
    refuse(kind === 'time' || taken.includes(name), `--value: ${excerpt(name)} is in use by --time, --by or --pivot.`)
    return name
  }
  const free = numericNames(all).filter((name) => !taken.includes(name))
  const some = free.length > 0 ? `: ${free.slice(0, 5).map(excerpt).join(', ')}` : ''
  refuse(free.length !== 1, `--pivot needs --value FIELD, to say which field holds the sample${some}.`)
  return free[0]
}

export function fleetSettings(choices: ResultOptions, rate: string[], rOnly: boolean): FleetSettings {
  const { learn, adapt = defaultOf('adapt'), sensitivity = defaultOf('sensitivity') } = choices
  const span = learn && { rows: 'rows' in learn ? learn.rows : null, spanMs: 'ms' in learn ? learn.ms : null }
  // A device that was forgotten sooner would lose its open window, or its held values.
  const leastForgetMs = (choices.window ?? 0) + (choices.hold ?? 0)
  const { forget = Math.max(defaultOf('forget'), leastForgetMs) } = choices
  refuse(forget < leastForgetMs, `--forget must be at least --window plus --hold: ${formatDuration(leastForgetMs)}.`)
  return {
    mergeReadings: choices.pivot !== undefined,
    everyMs: choices.every ?? null,
    aggregate: choices.aggregate ?? defaultOf('aggregate'),
    holdMs: choices.hold ?? null,
    rate,
    shards: choices.partitions ?? defaultOf('partitions'),
    idleMs: choices.idle ?? DEFAULT_IDLE_MS,
    forgetMs: forget,
    maxDevices: choices.maxDevices ?? defaultOf('maxDevices'),
    keepInput: (choices.verify ?? false) && !rOnly,
    ...(span && { learn: { ...span, adapt, sensitivity } }),
  }
}
