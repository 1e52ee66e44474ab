// What a query or a comparison asks, from options as users give them.
import * as v from 'valibot'
import { columnsOfParts } from '../analysis/most-cells'
import { type Options, flagOf } from '../config/options'
import { duration, onOff, text, texts } from '../config/options/checks'
import { instant } from '../config/resolve'
import { findColumn, folded, selectColumns, splitNames } from '../input/fields/columns'
import { checkTimezone } from '../input/fields/zones'
import { UsageError, refuse } from '../support/errors'
import type { Span } from '../support/span'
import { excerpt, excerpts } from '../support/text'
import type { Pile } from '../topology/history/piles'

type AsForRun = 'columns' | 'exclude' | 'timezone' | 'center' | 'standardize' | 'svd' | 'regress' | 'intercept'

export interface Question extends Span, Pick<Options, AsForRun> {
  readonly keys?: readonly string[]
  readonly eachKey?: boolean
  /** Milliseconds, or a part of the calendar in `timezone`. */
  readonly per?: v.InferOutput<typeof PER>
  /** The span of each device's own rows that it is compared with, in place of the other devices. */
  readonly past?: Span
}

/** The options that only these commands have. `key` repeats here, and takes patterns. */
type OwnOptions = Readonly<Partial<Record<'key' | 'eachKey' | 'per' | 'withFrom' | 'withTo', unknown>>>

const PER = v.union([v.picklist(['day', 'week', 'month']), duration(1)])

export function spanOf({ from, to, timezone }: Pick<Options, 'from' | 'to' | 'timezone'>, prefix = '--'): Span {
  if (timezone !== undefined) checkTimezone(timezone)
  refuse(from === 'latest', `${prefix}from needs a time here, such as 2026-03-01.`)
  const [start, end] = [instant(`${prefix}from`, from, timezone), instant(`${prefix}to`, to, timezone)]
  refuse((start ?? -Infinity) >= (end ?? Infinity), `${prefix}to must come after ${prefix}from.`)
  return { from: start ?? undefined, to: end ?? undefined }
}

export function questionOf(options: Options, own: OwnOptions): Question {
  function parse<T>(name: keyof OwnOptions, check: v.GenericSchema<unknown, T>, what: string): T | undefined {
    const parsed = v.safeParse(v.optional(check), own[name])
    if (parsed.success) return parsed.output
    throw new UsageError(`${flagOf(name)} must be ${what}, not ${excerpt(String(own[name]))}.`)
  }
  const [from, to] = [parse('withFrom', text, 'a time'), parse('withTo', text, 'a time')]
  return {
    ...(options as Pick<Options, AsForRun>),
    ...spanOf(options),
    past: (from ?? to) === undefined ? undefined : spanOf({ from, to, timezone: options.timezone }, '--with-'),
    keys: parse('key', texts, "a device's name or a pattern"),
    eachKey: parse('eachKey', onOff, 'true or false'),
    per: parse('per', PER, 'day, week, month or a length such as 6h'),
  }
}

interface ColumnChoice {
  /** The one that `--regress` names. */
  readonly response: string | null
  /** Those that are named in full, and of the others those that keep the most cells of these piles. */
  of(piles: readonly Pile[]): string[]
}

/** Reads the question's lists of columns against those of all the piles. */
export function chooseColumns(groups: readonly { piles: Pile[] }[], question: Question): ColumnChoice {
  const all = groups.flatMap(({ piles }) => piles)
  const names = [...new Set(all.toSorted((a, b) => b.rows - a.rows).flatMap(({ columns }) => columns))]
  const known = names.map((name, j) => ({ name, position: j + 1, kind: 'number' as const }))
  const listed = (list: readonly string[], flag: string): string[] =>
    selectColumns(known, list, flag).map(({ name }) => name)
  const response = question.regress === undefined ? null : findColumn(known, question.regress, '--regress').name
  const excluded = listed(question.exclude ?? [], '--exclude')
  const chosen = question.columns ? listed(question.columns, '--columns') : names
  const wanted = chosen.filter((name) => !excluded.includes(name))
  refuse(wanted.length === 0, `--exclude leaves no column of ${excerpts(names)}.`)
  refuse(response && !wanted.includes(response), '--regress names a column that --columns or --exclude leaves out.')
  const items = splitNames(question.columns ?? [], names)
  const inFull = items.filter((item) => !item.includes('*') || names.some((name) => folded(name) === folded(item)))
  const mustStay = [...listed(inFull, '--columns'), ...(response === null ? [] : [response])]
  function of(piles: readonly Pile[]): string[] {
    const present = new Set([...mustStay, ...piles.flatMap(({ columns }) => columns)])
    const among = wanted.filter((name) => present.has(name))
    return columnsOfParts(piles, mustStay, among).columns
  }
  return { response, of }
}
