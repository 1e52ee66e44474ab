import type { Kernels } from '../kernels/kernels'
import type { Matrix } from '../kernels/matrix'
import type { Summary } from '../serde/records/pipeline'
import { at, columnNorms, divideColumns, tabulate } from './dense'
import type { AnalysisOptions } from './types'

const ROUNDING_NOISE = 4 * Number.EPSILON

export function isCentred(options: AnalysisOptions): boolean {
  return options.center || options.standardize
}

/** Whether the pipeline must factor [1, A − 1·meanᵀ] in place of A. */
export function needsOnesColumn(options: AnalysisOptions): boolean {
  return isCentred(options) || (options.regress !== null && options.intercept)
}

/** Whether values differ only as 0.1 + 0.2 and 0.3 do. Scaled up, that would pass for a signal. */
export function isRoundingNoise(min: number, max: number): boolean {
  return max - min <= ROUNDING_NOISE * Math.abs(max)
}

export function isStuck(summary: Summary, column: number): boolean {
  return isRoundingNoise(summary.min[column], summary.max[column])
}

// Each function from here on takes the R of [1, A − 1·meanᵀ].

/** What rounding left out of `summary.mean[column]`. */
export function meanRemainder(summary: Summary, column: number): number {
  return isStuck(summary, column) ? 0 : at(summary.matrix, 0, column + 1) / at(summary.matrix, 0, 0)
}

/** The R of A minus its exact means: the first reflection has already removed all that lies along the ones. */
export function centredFactor(summary: Summary): Matrix {
  const { matrix: r } = summary
  return tabulate(r.rows - 1, r.columns - 1, (i, j) => (isStuck(summary, j) ? 0 : at(r, i + 1, j + 1)))
}

/** The M of A = Q·M, with the means put back. It has one diagonal more than a triangle. */
export function uncentredFactor({ matrix: r, mean }: Summary): Matrix {
  return tabulate(r.rows, r.columns - 1, (i, j) => at(r, i, j + 1) + at(r, i, 0) * mean[j])
}

/** The R that a result shows, and what each column was divided by. Its Q is the pipeline's, times `q` if there is one. */
export async function publishedFactor(
  summary: Summary,
  options: AnalysisOptions,
  kernels: Kernels,
): Promise<{ q: Matrix | null; r: Matrix; scale: number[] }> {
  const ones = options.columns.map(() => 1)
  if (!needsOnesColumn(options)) return { q: null, r: summary.matrix, scale: ones }
  if (!isCentred(options)) return { ...(await kernels.qr(uncentredFactor(summary))), scale: ones }
  const centred = centredFactor(summary)
  const scale = options.standardize && summary.weight > 1 ? deviations(centred, summary.weight) : ones
  const withoutOnes = tabulate(centred.rows + 1, centred.rows, (i, j) => Number(i === j + 1))
  return { q: withoutOnes, r: divideColumns(centred, scale), scale }
}

function deviations(centred: Matrix, weight: number): number[] {
  return columnNorms(centred).map((norm) => Math.min(norm / Math.sqrt(weight - 1), Number.MAX_VALUE) || 1)
}
