// What a query and a comparison have in common: the span, the devices and the columns.
import { columnsOfParts } from '../analysis/most-cells'
import { merge } from '../analysis/summary'
import { findColumn, folded, selectColumns, splitNames } from '../input/fields/columns'
import { patternMatcher } from '../input/fields/patterns'
import type { Kernels } from '../kernels/kernels'
import { allFinite, matrixToKeep, releaseAll } from '../kernels/matrix'
import { checkKey, checkSpan, compareKeys } from '../runs/published'
import type { Entry } from '../serde/records/summaries'
import { UsageError, refuse } from '../support/errors'
import { isoTime } from '../support/iso-time'
import { nearestName } from '../support/nearest-name'
import type { Span } from '../support/span'
import { excerpt, excerpts } from '../support/text'
import { type Pile, Piles } from '../topology/history/piles'
import { type HistorySource, type Selection, scan } from './scan'

const MOST_BYTES = 1 << 30

export interface Question extends Span {
  readonly keys?: readonly string[]
  readonly columns?: readonly string[]
  readonly exclude?: readonly string[]
}

export const ONE_PERIOD = (): number => 0

/** The question's summaries, merged by group. It throws, saying what there is, if there are none or a key is unknown. */
export async function gather(
  source: HistorySource,
  question: Question,
  groupOf: (entry: Entry) => string,
  periodOf: Selection['periodOf'] = ONE_PERIOD,
): Promise<{ groups: Map<string, Pile[]>; centred: boolean }> {
  const { from = -Infinity, to = Infinity, keys = [] } = question
  const { run, kernels } = source
  const { hopMs, cumulative } = run.settings
  const name = `Run ${run.manifest.run} of ${run.manifest.job}`
  refuse(
    hopMs !== null || cumulative,
    `${name} has windows that overlap, so they cannot be added up. Replay it with --window alone, and name the replay with --run.`,
  )
  checkSpan(run, question)
  checkKey(run, keys.at(0))

  const matchers = keys.map(patternMatcher)
  const hasDevice = (device: string): boolean => keys.length === 0 || matchers.some((matches) => matches(device))
  const [piles, found] = [new Piles(kernels), new Set<string>()]
  const { centred } = await scan(source, { from, to, hasDevice, periodOf }, async (entries) => {
    for (const { device } of keys.length > 0 ? entries : []) found.add(device)
    await piles.add(entries, groupOf)
    refuse(
      piles.bytes > MOST_BYTES,
      'The answer would take over 1 GB. Ask for a shorter span, a longer --per or fewer devices.',
    )
  })
  const groups = await piles.finish()
  const unmatched = keys.filter((_, i) => ![...found].some(matchers[i]))
  if (groups.size > 0 && unmatched.length === 0) return { groups, centred }

  // A second scan finds all the run's devices, and the span of the chosen ones.
  const known = new Set<string>()
  let [start, end] = [Infinity, -Infinity]
  await scan(source, { from: -Infinity, to: Infinity, hasDevice: () => true, periodOf: ONE_PERIOD }, (entries) => {
    for (const entry of entries) {
      known.add(entry.device)
      if (hasDevice(entry.device)) [start, end] = [Math.min(start, entry.start), Math.max(end, entry.end)]
    }
  })
  const devices = [...known].sort(compareKeys)
  refuse(devices.length === 0, `${name} has closed no window with rows yet. tsqr status shows how far it is.`)
  const unknown = unmatched.find((key) => !devices.some(patternMatcher(key)))
  if (unknown !== undefined) {
    const near = nearestName(unknown, devices)
    const hint = `${near === null ? '' : `Did you mean ${excerpt(near)}? `}Its devices are ${excerpts(devices, 8)}.`
    throw new UsageError(`--key: the run has no device ${excerpt(unknown)}. ${hint}`, { code: 'TSQR_NOT_FOUND' })
  }
  if (groups.size === 0) {
    const asked = [from > -Infinity ? ` from ${isoTime(from)}` : '', to < Infinity ? ` before ${isoTime(to)}` : '']
    const held = `The windows${keys.length > 0 ? ' of those devices' : ''} run from ${isoTime(start)} to ${isoTime(end)}.`
    throw new UsageError(`No window starts in the span${asked.join('')}. ${held}`, { code: 'TSQR_NO_ROWS' })
  }
  source.onWarning?.(`The span has no window of ${excerpts(unmatched)}.`)
  return { groups, centred }
}

/**
 * Reads the question's lists of columns against those of all the piles. `response` is the one that `--regress` names.
 * `of` gives those that are named in full, and of the others those that keep the most cells of some piles.
 */
export function chooseColumns(
  all: readonly Pile[],
  question: Question & { readonly regress?: string },
): { response: string | null; of: (piles: readonly Pile[]) => string[] } {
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

/** Those of the piles that have all these columns, as one. Null if none has. */
export async function mergePiles(
  piles: readonly (Pile | null)[],
  columns: readonly string[],
  kernels: Kernels,
): Promise<Pile | null> {
  const complete = piles.filter((pile): pile is Pile => columns.every((name) => pile?.columns.includes(name)))
  if (complete.length === 0 || columns.length === 0) return null
  const { summary } = await merge(complete, columns, kernels)
  const matrix = matrixToKeep(summary.matrix)
  releaseAll([summary.matrix])
  refuse(!allFinite(matrix.data), "The rows' norm is too large for a double. Ask for fewer rows or columns.")
  return { ...summary, matrix, parts: complete.reduce((sum, { parts }) => sum + parts, 0) }
}
