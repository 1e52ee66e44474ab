import type { Matrix } from '../kernels/matrix'
import type { Summary } from '../serde/records/pipeline'
import { at, tabulate } from './dense'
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
