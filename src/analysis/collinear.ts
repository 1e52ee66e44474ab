import type { Kernels, RightSvd } from '../kernels/kernels'
import { type Matrix, toArray } from '../kernels/matrix'
import { at, cholesky, columnNorms, connectedGroups, divideColumns, range, sumOver, tabulate } from './dense'
import { centredFactor, hasOnes, isStuck } from './summary'
import type { Reduced } from './types'

/** The variance below which a unit combination of standardized columns is nearly nothing. For a pair, it is 1 − |r|. */
export const NEAR = 1e-3
/** About how often a window of independent columns may be given a group. */
const CHANCE = 1e-4
/** The least share of a column's square sum that its variance must be, for a downdate to leave five digits of it. */
const RESOLVABLE = 1e-10

type Link = (i: number, j: number) => boolean

/** Groups of near copies and combinations. `standardized` is the SVD of the standardized R, where that is being made anyway. */
export async function collinearGroups(
  reduced: Reduced,
  standardized: Promise<RightSvd> | null,
  kernels: Kernels,
): Promise<number[][]> {
  const freedom = reduced.weight - 1
  if (freedom < 2 || reduced.mean.length < 2) return []
  const svd = await standardized
  // No pair or combination varies less than the weakest direction, so most windows need no more than this.
  if (svd && svd.singularValues[reduced.mean.length - 1] ** 2 / freedom > 2 * NEAR) return []
  const { matrix, errors } = await correlate(reduced, kernels)
  const judged = errors.filter((error) => error > 0).length
  if (judged < 2) return []

  const pairLimit = varianceLimit(2, freedom, CHANCE / ((judged * (judged - 1)) / 2))
  const copies: Link = (i, j) => 1 - Math.abs(at(matrix, i, j)) + Math.sqrt(errors[i] * errors[j]) < pairLimit
  let combined: Link = () => false
  // With fewer rows than columns, every column is a combination of the others, and that says nothing about the sensors.
  const limit = judged > 2 && freedom >= judged ? varianceLimit(judged, freedom, CHANCE) : 0
  const noise = Math.max(...errors) * Math.sqrt(judged)
  // This test spares a window with no combinations its second SVD, which is half the work on a wide one.
  const lowered = (i: number, j: number): number => (i === j ? 1 - 2 * limit : at(matrix, i, j))
  if (limit > noise && (svd || cholesky(tabulate(matrix.rows, matrix.rows, lowered)) === null)) {
    const { v, singularValues } = svd ?? (await kernels.rightSvd(matrix))
    const variances = toArray(singularValues).map((value) => Math.max(noise, svd ? value ** 2 / freedom : value))
    combined = await combinations(v, variances, limit, freedom - judged + 1, kernels)
  }
  const linked: Link = (i, j) => at(matrix, i, i) > 0 && at(matrix, j, j) > 0 && (copies(i, j) || combined(i, j))
  return connectedGroups(matrix.rows, linked).filter((group) => group.length > 1)
}

/**
 * The correlations, with zeros for a column that cannot be judged, and the size of the rounding error in each column's
 * variance. Without a ones column the means are subtracted from RᵀR, which magnifies that by (mean / deviation)².
 */
async function correlate(reduced: Reduced, kernels: Kernels): Promise<{ matrix: Matrix; errors: number[] }> {
  const n = reduced.mean.length
  const r = hasOnes(reduced) ? centredFactor(reduced) : reduced.matrix
  const norms = columnNorms(r).map((norm) => norm || 1)
  const unit = divideColumns(r, norms)
  const gram = await kernels.transposeMultiply(unit, unit)
  const offset = norms.map((norm, j) => (hasOnes(reduced) ? 0 : (reduced.mean[j] / norm) * Math.sqrt(reduced.weight)))
  const covariance = (i: number, j: number): number => at(gram, i, j) - offset[i] * offset[j]
  const isFlat = (j: number): boolean => isStuck(reduced, j) || covariance(j, j) < RESOLVABLE
  const gain = range(n).map((j) => (isFlat(j) ? 0 : 1 / Math.sqrt(covariance(j, j))))
  const errors = gain.map((value) => 8 * Number.EPSILON * value ** 2)
  return { matrix: tabulate(n, n, (i, j) => covariance(i, j) * gain[i] * gain[j]), errors }
}

/**
 * `NEAR`, or less where so few rows would reach it by luck. The least singular value of independent standardized
 * columns is about `typical`, and falls below t times that with a probability of the order of t^spare.
 */
function varianceLimit(columns: number, freedom: number, chance: number): number {
  const spare = freedom - columns + 1
  const typical = 1 - Math.sqrt((columns - 1) / freedom)
  return Math.min(NEAR, (typical * chance ** (1 / spare)) ** 2 / 4)
}

/** Links columns through the projector on the directions of next to no variance, which no choice of basis changes. */
async function combinations(v: Matrix, variances: number[], limit: number, spare: number, kernels: Kernels) {
  const kept = variances.filter((variance) => variance >= limit).length
  const lost = variances.length - kept
  if (lost === 0) return () => false
  const directions = tabulate(lost, v.rows, (k, i) => at(v, i, kept + k))
  const projector = await kernels.transposeMultiply(directions, directions)
  // A column belongs if leaving it out would double what the combination leaves over, and by more than sampling noise.
  const leftOver = variances[kept] * Math.max(1, 25 / spare)
  const inflation = range(v.rows).map((i) => sumOver(kept, (k) => at(v, i, k) ** 2 / variances[k]))
  const least = inflation.map((factor) => leftOver * Math.max(1, factor))
  const bar = (i: number, j: number): number => least[i] * at(projector, j, j)
  return (i: number, j: number) => at(projector, i, j) ** 2 > Math.max(bar(i, j), bar(j, i))
}
