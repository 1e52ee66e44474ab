import type { Kernels } from '../kernels/kernels'
import { type Matrix, transpose } from '../kernels/matrix'
import { CompensatedSum } from './compensated'
import { at, connectedGroups, leadingColumns, normOver, range, sumOver, tabulate, thinSvd } from './dense'

/** Singular values below this share of the largest are rounding. TSQR's error does not grow with the rows, so nor does this. */
const RANK_TOLERANCE = 256 * Number.EPSILON

export interface Solution {
  readonly x: number[]
  /** What rounding left out of `x`. */
  readonly remainder: number[]
  readonly rank: number
  readonly residualNorm: number
  /** The sets of columns that depend on each other. A lone column is one that is lost in rounding. */
  readonly dependent: number[][]
  /** √(cᵀ(XᵀX)⁻¹c), the deviation of cᵀx for unit noise. Only meaningful at full rank. */
  deviationOf(c: readonly number[]): number
  /** `deviationOf` each single unknown. */
  readonly deviations: number[]
}

/**
 * Minimizes ‖X·x − y‖, given [X, y] with each column divided by its entry of `units`, so that rounding is of one size
 * in all. Among equally good answers it takes the one that is shortest in the original units.
 */
export async function solveLeastSquares(system: Matrix, units: number[], kernels: Kernels): Promise<Solution> {
  const n = system.columns - 1
  const r = await kernels.rFactor(system)
  const { u, v, singularValues } = await thinSvd(leadingColumns(r, n), kernels)
  const tolerance = RANK_TOLERANCE * Math.max(1, singularValues[0])
  const rank = singularValues.filter((value) => value > tolerance).length
  const spread = {
    deviationOf: (c: readonly number[]) =>
      normOver(rank, (k) => sumOver(n, (j) => c[j] * at(v, j, k)) / singularValues[k]),
    deviations: range(n).map((j) => normOver(rank, (k) => at(v, j, k) / singularValues[k])),
  }
  if (rank === n) {
    return { ...backSubstitute(r), ...spread, rank, residualNorm: r.rows > n ? at(r, n, n) : 0, dependent: [] }
  }

  const along = range(rank).map((k) => sumOver(r.rows, (i) => at(u, i, k) * at(r, i, n)))
  const x = range(n).map((j) => sumOver(rank, (k) => (at(v, j, k) * along[k]) / singularValues[k]))
  const residualNorm = normOver(r.rows, (i) => at(r, i, n) - sumOver(rank, (k) => at(u, i, k) * along[k]))
  const determined = leadingColumns(v, rank)
  const dependent = await dependentColumns(determined, tolerance / singularValues[rank - 1], kernels)
  for (const group of dependent) await shorten(x, group, determined, units, kernels)
  return { x, remainder: x.map(() => 0), ...spread, rank, residualNorm, dependent }
}

/** Solves in twice the precision, since an intercept is a small difference of large multiples of these unknowns. */
function backSubstitute(r: Matrix): { x: number[]; remainder: number[] } {
  const n = r.columns - 1
  const x = new Array<number>(n).fill(0)
  const remainder = [...x]
  for (let i = n - 1; i >= 0; i--) {
    const rest = new CompensatedSum(at(r, i, n))
    for (let j = i + 1; j < n; j++) {
      rest.addProduct(-at(r, i, j), x[j])
      rest.addProduct(-at(r, i, j), remainder[j])
    }
    x[i] = rest.value / at(r, i, i)
    rest.addProduct(-at(r, i, i), x[i])
    remainder[i] = rest.value / at(r, i, i)
  }
  return { x, remainder }
}

/** `determined` holds the right singular vectors within the rank, and `error` is how far rounding may have turned them. */
async function dependentColumns(determined: Matrix, error: number, kernels: Kernels): Promise<number[][]> {
  if (determined.columns === 0) return range(determined.rows).map((j) => [j])
  const projector = await kernels.multiply(determined, transpose(determined))
  const groups = connectedGroups(projector.rows, (i, j) => Math.abs(at(projector, i, j)) > Math.min(error, 1e-3))
  // A group's block of the projector has its rank as its trace.
  return groups.filter((group) => sumOver(group.length, (i) => 1 - at(projector, group[i], group[i])) > 0.5)
}

/**
 * Makes one group's part of `x` the shortest in the original units that fits as well. Taking groups one at a time keeps
 * the rounding of large columns out of the coefficients of unrelated small ones.
 */
async function shorten(x: number[], group: number[], v: Matrix, units: number[], kernels: Kernels): Promise<void> {
  if (group.length === 1) return
  // Householder QR needs rows of very different sizes to come largest first.
  const order = group.toSorted((a, b) => units[b] - units[a])
  const relative = order.map((j) => units[j] / units[order[0]])
  const { u, singularValues } = await kernels.svd(tabulate(order.length, v.columns, (i, k) => at(v, order[i], k)))
  const rank = singularValues.filter((value) => value > 0.5).length
  const { q, r } = await kernels.qr(tabulate(order.length, rank, (i, k) => relative[i] * at(u, i, k)))
  const weights: number[] = []
  for (let k = 0; k < rank; k++) {
    const target = sumOver(order.length, (i) => at(u, i, k) * x[order[i]])
    weights.push((target - sumOver(k, (i) => at(r, i, k) * weights[i])) / at(r, k, k))
  }
  order.forEach((j, i) => (x[j] = relative[i] * sumOver(rank, (k) => at(q, i, k) * weights[k])))
}
