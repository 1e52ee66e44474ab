import type { Kernels } from '../kernels/kernels'
import type { Matrix } from '../kernels/matrix'
import { copyOfDoubles } from '../kernels/small-arrays'
import { at, columnNorms, divideColumns, tabulate } from './dense'
import type { AnalysisOptions, Reduced } from './types'

const ROUNDING_NOISE = 4 * Number.EPSILON

export function isCentred(options: AnalysisOptions): boolean {
  return options.center || options.standardize
}

/** Whether the pipeline must factor [1, A − 1·meanᵀ] in place of A. */
export function needsOnesColumn(options: AnalysisOptions): boolean {
  return isCentred(options) || (options.regress !== null && options.intercept)
}

/** Makes a column constant if its values differ only as 0.1 + 0.2 and 0.3 do. Scaled up, that would pass for a signal. */
export function withoutRoundingNoise(reduced: Reduced): Reduced {
  const { min } = reduced
  const max = copyOfDoubles(reduced.max)
  for (let j = 0; j < max.length; j++) if (isRoundingNoise(min[j], max[j])) max[j] = min[j]
  return { ...reduced, max }
}

export function isRoundingNoise(min: number, max: number): boolean {
  return max - min <= ROUNDING_NOISE * Math.abs(max)
}

export function isStuck(reduced: Reduced, column: number): boolean {
  return reduced.min[column] === reduced.max[column]
}

// Each function from here on takes the R of [1, A − 1·meanᵀ].

/** What rounding left out of `reduced.mean[column]`. */
export function meanRemainder(reduced: Reduced, column: number): number {
  return isStuck(reduced, column) ? 0 : at(reduced.matrix, 0, column + 1) / at(reduced.matrix, 0, 0)
}

/** The R of A minus its exact means: the first reflection has already removed all that lies along the ones. */
export function centredFactor(reduced: Reduced): Matrix {
  const { matrix: r } = reduced
  return tabulate(r.rows - 1, r.columns - 1, (i, j) => (isStuck(reduced, j) ? 0 : at(r, i + 1, j + 1)))
}

/** The M of A = Q·M, with the means put back. It has one diagonal more than a triangle. */
export function uncentredFactor({ matrix: r, mean }: Reduced): Matrix {
  return tabulate(r.rows, r.columns - 1, (i, j) => at(r, i, j + 1) + at(r, i, 0) * mean[j])
}

/** The R that a result shows. */
export interface Published {
  readonly r: Matrix
  /** What each column was divided by. */
  readonly scale: number[]
  /** Turns the pipeline's Q into the Q of this R, times `u` where that is given. Null for the identity. */
  toTall(u: Matrix | null): Promise<Matrix | null>
}

export async function publishedFactor(
  reduced: Reduced,
  options: AnalysisOptions,
  kernels: Kernels,
): Promise<Published> {
  const ones = options.columns.map(() => 1)
  if (!needsOnesColumn(options)) return { r: reduced.matrix, scale: ones, toTall: (u) => Promise.resolve(u) }
  if (!isCentred(options)) {
    const { q, r } = await kernels.qr(uncentredFactor(reduced))
    return { r, scale: ones, toTall: (u) => (u ? kernels.multiply(q, u) : Promise.resolve(q)) }
  }
  const centred = centredFactor(reduced)
  const { rows } = centred
  const scale = options.standardize && reduced.weight > 1 ? deviations(centred, reduced.weight) : ones
  const withoutOnes = (u: Matrix | null): Matrix =>
    tabulate(rows + 1, rows, (i, j) => (i === 0 ? 0 : u ? at(u, i - 1, j) : Number(i - 1 === j)))
  return {
    r: divideColumns(centred, scale),
    scale,
    toTall: (u) => Promise.resolve(withoutOnes(u)),
  }
}

function deviations(centred: Matrix, weight: number): number[] {
  return columnNorms(centred).map((norm) => Math.min(norm / Math.sqrt(weight - 1), Number.MAX_VALUE) || 1)
}
