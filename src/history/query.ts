import { analyze, emptyAnalysis } from '../analysis/analyze'
import { columnNorms, sum } from '../analysis/dense'
import { centredFactor, meanRemainder, needsOnesColumn, uncentredFactor } from '../analysis/summary'
import type { AnalysisOptions } from '../analysis/types'
import type { Kernels } from '../kernels/kernels'
import type { Matrix } from '../kernels/matrix'
import { compareKeys, hasKeys } from '../runs/published'
import { type WindowResult, analysisFields } from '../sinks/window-result'
import { isoTime } from '../support/iso-time'
import { excerpts } from '../support/text'
import { type Pile, mergePiles } from '../topology/history/piles'
import { type HistorySource, gather } from './gather'
import { type Question, chooseColumns } from './question'

type OfOneWindow =
  'algo' | 'refine' | 'rejected' | 'samples' | 'alarms' | 'absent' | 'offsets' | 'driver' | 'kernel' | 'late'

/** The fields of a window's line that follow from a summary. `drift` is from the same device's period before. */
export interface QueryResult extends Omit<WindowResult, OfOneWindow | 'orthogonality' | 'residual'> {
  /** With `per`: when the period begins. */
  period?: string | null
  /** How many windows, and late parts of windows, were merged. */
  parts: number
  /** Rows that were left out for want of one of the columns. */
  skipped: number
}

/** One result for each period and key, in that order. */
export async function* queryRun(source: HistorySource, query: Question): AsyncGenerator<QueryResult> {
  const { run, kernels } = source
  const { eachKey, per, center = false, standardize = false, svd = false, intercept = true } = query
  const { windowMs } = run.settings
  const { groups, centred } = await gather(source, query)
  const choice = chooseColumns(groups, query)
  const asked = { svd, center, standardize, intercept, regress: choice.response, components: null, rOnly: true }
  const inOrder = groups.toSorted((a, b) => a.period - b.period || compareKeys(a.key, b.key))
  const previous = new Map<string, { columns: string; basis: Matrix | null }>()

  for (const { period, key, piles } of inOrder) {
    const [columns, before] = [choice.of(piles), previous.get(key)]
    const [options, pile] = [{ ...asked, columns }, await mergePiles(piles, columns, kernels)]
    const earlierBasis = before?.columns === columns.join() ? before.basis : null
    const analyzed = pile && (await analyzePile(pile, options, earlierBasis, kernels))
    if (per !== undefined) previous.set(key, { columns: columns.join(), basis: analyzed?.basis ?? null })
    const { error = null, analysis = { ...emptyAnalysis(options), warnings: [] } } = analyzed ?? {}
    const { rows = 0, parts = 0, start = piles[0].start, end = piles[0].end } = pile ?? {}
    const skipped = sum(piles.map((each) => each.rows)) - rows
    const lacked = excerpts(columns.filter((name) => piles.some((each) => !each.columns.includes(name))))
    const fields = analysisFields(error === null ? analysis : null, choice.response !== null)
    if (pile && !centred && needsOnesColumn(options)) fields.warnings.unshift(...lostDigitsWarning(pile))
    if (skipped > 0)
      fields.warnings.unshift(`${skipped} rows are skipped, since their windows lack ${lacked || 'these columns'}.`)
    yield {
      window: windowMs === null ? { start: null, end: null } : { start: isoTime(start), end: isoTime(end) },
      ...(per !== undefined && { period: isoTime(period) }),
      ...(eachKey && hasKeys(run.settings) && { key }),
      job: run.manifest.job,
      run: run.manifest.run,
      ...(error === null ? { status: 'ok' } : { status: 'failed', error }),
      rows,
      parts,
      skipped,
      columns,
      columnMeans: pile ? Array.from(pile.mean, (mean, j) => mean + meanRemainder(pile, j)) : [],
      ...fields,
    }
  }
}

async function analyzePile(pile: Pile, options: AnalysisOptions, basis: Matrix | null, kernels: Kernels) {
  const matrix = needsOnesColumn(options) ? pile.matrix : await kernels.rFactor(uncentredFactor(pile))
  return analyze({ ...pile, matrix }, options, basis, kernels)
}

/** For rows that were stored as an R that was never centred. Its rounding is relative to the squares of the means. */
export function lostDigitsWarning(pile: Pile): string[] {
  const spreads = columnNorms(centredFactor(pile)).map((norm) => norm / Math.sqrt(pile.rows))
  const isRough = (j: number): boolean => 4 * Number.EPSILON * (pile.mean[j] / spreads[j]) ** 2 > 1e-6
  const rough = pile.columns.filter((_, j) => pile.min[j] < pile.max[j] && isRough(j))
  if (rough.length === 0) return []
  return [
    `Fewer than six digits are left of the spread of ${excerpts(rough, 20)}: an earlier release stored these windows uncentred. A replay would give them all.`,
  ]
}
