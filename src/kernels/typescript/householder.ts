import { type Matrix, zeros } from '../matrix'
import { type Steps, columnsOf, dot, scale, unitScale } from './vectors'

const { min, sqrt } = Math

/**
 * In a column scaled to 1, a tail with a sum of squares below this is taken as zero. That is far below rounding
 * error, and keeps the residue of constant columns from sinking into the subnormals, where it would lose its digits.
 */
const NEGLIGIBLE = 2 ** -600

/** The reflector I − τ·v·vᵀ, where v is 0 above `pivot`, 1 at it, and `column` below it. */
interface Reflector {
  readonly pivot: number
  readonly column: Float64Array
  readonly tau: number
}

/** Makes the reflector that clears `column` below `pivot`, and keeps its vector in the cleared part. */
function makeReflector(column: Float64Array, pivot: number): Reflector {
  const alpha = column[pivot]
  const tail = dot(column, column, pivot + 1, column.length)
  if (tail < NEGLIGIBLE) return { pivot, column, tau: 0 }
  const beta = (alpha < 0 ? 1 : -1) * sqrt(alpha * alpha + tail)
  scale(column, 1 / (alpha - beta), pivot + 1)
  column[pivot] = beta
  return { pivot, column, tau: (beta - alpha) / beta }
}

function reflect({ pivot, column, tau }: Reflector, x: Float64Array): void {
  if (tau === 0) return
  const weight = tau * (x[pivot] + dot(column, x, pivot + 1, x.length))
  x[pivot] -= weight
  for (let i = pivot + 1; i < x.length; i++) x[i] -= weight * column[i]
}

/** The factor, ±1, for a row of R and the matching column of Q that leaves the diagonal entry not negative. */
function signOf({ pivot, column }: Reflector): number {
  return column[pivot] < 0 ? -1 : 1
}

export function* triangularize(a: Matrix): Steps<{ r: Matrix; reflectors: Reflector[] }> {
  const r = zeros(min(a.rows, a.columns), a.columns)
  const reflectors: Reflector[] = []
  for (const [j, column] of (yield* columnsOf(a)).entries()) {
    const factor = unitScale(column)
    scale(column, factor)
    for (const reflector of reflectors) {
      reflect(reflector, column)
      yield 2 * a.rows
    }
    if (j < r.rows) reflectors.push(makeReflector(column, j))
    // Adding 0 turns −0 into 0.
    reflectors.forEach((reflector, i) => (r.data[i * r.columns + j] = (signOf(reflector) * column[i]) / factor + 0))
  }
  return { r, reflectors }
}

export function* qr(a: Matrix): Steps<{ q: Matrix; r: Matrix }> {
  const { r, reflectors } = yield* triangularize(a)
  const q = zeros(a.rows, r.rows)
  const column = new Float64Array(a.rows)
  for (let j = 0; j < q.columns; j++) {
    column.fill(0)
    column[j] = signOf(reflectors[j])
    for (let i = j; i >= 0; i--) {
      reflect(reflectors[i], column)
      yield 2 * a.rows
    }
    for (let i = 0; i < a.rows; i++) q.data[i * q.columns + j] = column[i]
  }
  return { q, r }
}
