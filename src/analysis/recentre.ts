import { allocateDoubles, releaseEach } from '../kernels/buffer-pool'
import type { Kernels } from '../kernels/kernels'
import { type Matrix, allFinite } from '../kernels/matrix'
import type { Summary } from '../serde/records/pipeline'
import type { Result } from '../serde/records/published'
import { at, columnNorms, divideColumns, sumOver, tabulate } from './dense'
import type { WindowAnalysis } from './types'

/**
 * The R of [1, A − mean] from the R of A, for rows that were never centred. A column whose mean is 10ᵏ times its spread
 * loses 2k digits of its variance, which R does not hold.
 */
export async function recentre(r: Matrix, summary: Omit<Summary, 'matrix'>, kernels: Kernels): Promise<Matrix> {
  const { rows, mean, min, max } = summary
  const norms = columnNorms(r).map((norm) => norm || 1)
  const { singularValues: sigma, v } = await kernels.rightSvd(divideColumns(r, norms))
  // The column of ones, at unit length, in the left singular vectors and one direction beyond them. Rounding may ask for
  // more than that length, and then the weakest directions give way, which changes the means least.
  const ones = new Float64Array(Math.min(rows, sigma.length + 1))
  let left = 1
  for (let i = 0; i < ones.length; i++) {
    const along = i < sigma.length ? sumOver(r.columns, (j) => (at(v, j, i) * mean[j]) / norms[j]) : 0
    const size = i === ones.length - 1 ? 1 : Math.abs((Math.sqrt(rows) * along) / sigma[i]) || 0
    ones[i] = Math.min(size, Math.sqrt(left)) * (along < 0 ? -1 : 1)
    left = Math.max(0, left - ones[i] ** 2)
  }
  const entry = (i: number, j: number): number => (i < sigma.length ? sigma[i] * at(v, j, i) * norms[j] : 0)
  const shifted = tabulate(ones.length, r.columns + 1, (i, column) => {
    const [one, j] = [Math.sqrt(rows) * ones[i], column - 1]
    return column === 0 ? one : min[j] === max[j] ? 0 : entry(i, j) - one * mean[j]
  })
  return kernels.rFactor(shifted)
}

/** Centring after the factoring loses the digits of a mean over its spread, so this costs at most two. */
const MOST_MEAN_IN_SPREADS = 100

/** The R of [1, A − mean] from A's Q and R, with no second factoring of A. Null where that would cost digits. */
export async function centredByQ(q: Matrix, summary: Summary, kernels: Kernels): Promise<Matrix | null> {
  const { rows, mean, matrix: r } = summary
  const n = r.columns
  if (rows <= n) return null
  // The column of ones is Q·along, and a rest at right angles to Q.
  const ones = allocateDoubles(rows).fill(1)
  const along = await kernels.transposeMultiply(q, { rows, columns: 1, data: ones })
  const { data: within } = await kernels.multiply(q, along)
  let squares = 0
  for (let i = 0; i < rows; i++) squares += (1 - within[i]) ** 2
  releaseEach([ones, within])
  const data = allocateDoubles((n + 1) ** 2)
  // Each centred column's square sum, in units of its mean, so that no scale makes it overflow or vanish.
  const spreads = new Float64Array(n)
  for (let i = 0; i <= n; i++) {
    const one = (data[i * (n + 1)] = i < n ? along.data[i] : Math.sqrt(squares))
    for (let j = 0; j < n; j++) {
      const entry = (data[i * (n + 1) + 1 + j] = (i < n ? r.data[i * n + j] : 0) - one * mean[j])
      spreads[j] += (entry / mean[j]) ** 2
    }
  }
  const isSafe = allFinite(data) && mean.every((x, j) => x === 0 || MOST_MEAN_IN_SPREADS ** 2 * spreads[j] >= rows)
  const centred = isSafe ? await kernels.rFactor({ rows: n + 1, columns: n + 1, data }) : null
  releaseEach([data])
  return centred
}

/**
 * A published result as a summary whose matrix goes with the published Q: for a centred run with [1/√m, Q], and otherwise
 * it is R itself. Of the extremes, a result tells only whether they are equal.
 */
export function summaryOfResult(
  { rows, columns, columnMeans }: Pick<Result, 'rows' | 'columns' | 'columnMeans'>,
  { r, pca, stuck }: WindowAnalysis,
): Summary {
  const mean = Float64Array.from(pca?.mean ?? columnMeans)
  const bound = (most: number) => mean.map((x, j) => (rows === 1 || stuck.includes(columns[j]) ? x : most))
  const unscaled = (i: number, j: number): number => (i < 0 || j < 0 ? 0 : at(r, i, j) * (pca?.scale[j] ?? 1))
  const matrix = pca ? tabulate(r.rows + 1, r.columns + 1, (i, j) => unscaled(i - 1, j - 1)) : r
  if (pca) matrix.data[0] = Math.sqrt(rows)
  return { rows, weight: rows, mean, min: bound(-Number.MAX_VALUE), max: bound(Number.MAX_VALUE), matrix }
}
