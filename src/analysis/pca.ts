// A window's principal components: their variances, and how far the leading ones have turned since the window before.
import type { Kernels } from '../kernels/kernels'
import { type Matrix, toArray } from '../kernels/matrix'
import { at, columnNorms, leadingColumns, sum, tabulate } from './dense'
import { meanRemainder } from './summary'
import type { Pca, Reduced } from './types'

const DEFAULT_SHARE = 0.8

/** Each component's share of Σσ². Requires σ₁ > 0. */
function varianceShares(singularValues: readonly number[]): number[] {
  const squares = singularValues.map((value) => (value / singularValues[0]) ** 2)
  const total = sum(squares)
  return squares.map((square) => square / total)
}

/** The fewest leading components that hold this share of Σσ². */
export function countForShare(singularValues: readonly number[], share: number): number {
  let held = 0
  const last = varianceShares(singularValues).findIndex((part) => (held += part) >= share)
  return last < 0 ? singularValues.length : last + 1
}

export function describePca(reduced: Reduced, scale: number[], singularValues: number[], warnings: string[]): Pca {
  const mean = toArray(reduced.mean).map((rounded, j) => rounded + meanRemainder(reduced, j))
  if (reduced.weight <= 1) {
    warnings.push('No variances: they need more than one row.')
    return { mean, scale, explainedVariance: null, explainedVarianceRatio: null }
  }
  const variances = singularValues.map((value) => (value / Math.sqrt(reduced.weight - 1)) ** 2)
  const varies = singularValues[0] > 0
  const representable = !varies || (variances[0] > 0 && variances[0] < Infinity)
  if (!varies) warnings.push('No shares of variance: every column is constant.')
  if (!representable) warnings.push('No variances: they are beyond the range of a double. Use --standardize.')
  return {
    mean,
    scale,
    explainedVariance: representable ? variances : null,
    explainedVarianceRatio: varies ? varianceShares(singularValues) : null,
  }
}

/**
 * How many directions make the leading subspace, given the singular values within the rank. Noise turns a subspace in
 * inverse proportion to the gap below it, so the default cuts at the widest gap that keeps most of the variance, and
 * stays with the `last` cut while that gap is at least half as wide. The rows can vary in `free` dimensions.
 */
export function leadingCount(values: number[], free: number, components: number | null, last: number | null): number {
  if (components !== null)
    return components < 1 ? countForShare(values, components) : Math.min(components, values.length)
  // The whole space in which the rows can vary never turns, so it would say nothing.
  const most = Math.max(1, Math.min(values.length, free - 1))
  const gapBelow = (count: number): number => values[count - 1] - (values[count] ?? 0)
  let best = Math.min(countForShare(values, DEFAULT_SHARE), most)
  for (let count = best + 1; count <= most; count++) if (gapBelow(count) > gapBelow(best)) best = count
  return last !== null && last <= most && gapBelow(last) >= gapBelow(best) / 2 ? last : best
}

/** The largest principal angle between `previous` and as many leading columns of `v`, or `rank` if that is fewer. */
export async function driftAngle(previous: Matrix, v: Matrix, rank: number, kernels: Kernels): Promise<number> {
  const current = leadingColumns(v, Math.min(previous.columns, rank))
  const overlap = await kernels.transposeMultiply(previous, current)
  const inside = await kernels.multiply(previous, overlap)
  const outside = tabulate(inside.rows, inside.columns, (i, j) => at(current, i, j) - at(inside, i, j))
  // A cosine cannot tell angles below 1e-8 apart, nor a sine those near a right angle. No column is longer than the sine.
  if (columnNorms(outside).every((norm) => norm < Math.SQRT1_2)) {
    const [sine] = await kernels.singularValues(outside)
    if (sine < Math.SQRT1_2) return Math.asin(sine)
  }
  const cosines = await kernels.singularValues(overlap)
  return Math.acos(cosines[cosines.length - 1])
}
