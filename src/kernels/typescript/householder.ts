import type { Matrix } from '../matrix'
import { type Steps, columnsOf, dot, scale, unitScale } from './vectors'

/**
 * In a column scaled to 1, a tail with a sum of squares below this is taken as zero. That is far below rounding
 * error, and keeps the residue of constant columns from sinking into the subnormals, where it would lose its digits.
 */
const NEGLIGIBLE = 2 ** -600

/**
 * Clears `column` below `pivot` by the reflector I − τ·v·vᵀ, and returns τ. The cleared part keeps v, which is 0 above
 * the pivot and 1 at it.
 */
function clear(column: Float64Array, pivot: number): number {
  const alpha = column[pivot]
  const tail = dot(column, column, pivot + 1, column.length)
  if (tail < NEGLIGIBLE) return 0
  const beta = (alpha < 0 ? 1 : -1) * Math.sqrt(alpha * alpha + tail)
  scale(column, 1 / (alpha - beta), pivot + 1)
  column[pivot] = beta
  return (beta - alpha) / beta
}

/** Applies the reflector that cleared `column` to x. Returns the work. */
function reflect(column: Float64Array, pivot: number, tau: number, x: Float64Array): number {
  if (tau === 0) return 0
  const weight = tau * (x[pivot] + dot(column, x, pivot + 1, x.length))
  x[pivot] -= weight
  for (let i = pivot + 1; i < x.length; i++) x[i] -= weight * column[i]
  return 2 * x.length
}

/** A Q that is not wanted has no rows. */
export function* qr(a: Matrix, q: Matrix, r: Matrix): Steps {
  const columns = yield* columnsOf(a)
  const taus: number[] = []
  // Row i of R and column i of Q take the sign that leaves the diagonal entry not negative.
  const signOf = (i: number): number => (columns[i][i] < 0 ? -1 : 1)
  for (const [j, column] of columns.entries()) {
    const factor = unitScale(column)
    scale(column, factor)
    for (const [i, tau] of taus.entries()) yield reflect(columns[i], i, tau, column)
    if (j < r.rows) taus.push(clear(column, j))
    // Adding 0 turns −0 into 0.
    for (let i = 0; i < taus.length; i++) r.data[i * r.columns + j] = (signOf(i) * column[i]) / factor + 0
  }
  for (let j = 0; q.rows > 0 && j < q.columns; j++) {
    const column = new Float64Array(q.rows).fill(signOf(j), j, j + 1)
    for (let i = j; i >= 0; i--) yield reflect(columns[i], i, taus[i], column)
    for (let i = 0; i < q.rows; i++) q.data[i * q.columns + j] = column[i]
  }
}
