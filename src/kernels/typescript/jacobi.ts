// The SVD by one-sided Jacobi. With its columns sorted by size, A = Q·R. Pairs of R's rows are rotated until all are
// orthogonal, and Q's columns turn with them. Then row i is σᵢ·vᵢᵀ, and column i is uᵢ.
import { type Matrix, rowRange, zeros } from '../matrix'
import { qr } from './householder'
import { type Steps, columnsOf, dot, largestMagnitude, unitScale } from './vectors'

const { abs, max, sign, sqrt } = Math

/** With the largest entry scaled to 1, a row with a sum of squares below this is taken as zero. */
const NEGLIGIBLE = 2 ** -900
const MAX_SWEEPS = 100

/** A row of R, its sum of squares, and the column of Q that goes with it. That is empty when U is not wanted. */
type Term = { readonly row: Float64Array; size: number; readonly column: Float64Array }

function sizeOf(row: Float64Array): number {
  const size = dot(row, row, 0, row.length)
  return size < NEGLIGIBLE ? 0 : size
}

/** Written as small corrections, since a cosine that rounds to 1 would lengthen the vectors at every turn. */
function rotate(x: Float64Array, y: Float64Array, tangent: number): void {
  const secant = sqrt(1 + tangent * tangent)
  const sine = tangent / secant
  const halfTangent = tangent / (1 + secant)
  for (let i = 0; i < x.length; i++) {
    const a = x[i]
    x[i] -= sine * (y[i] + halfTangent * a)
    y[i] += sine * (a - halfTangent * y[i])
  }
}

/** Makes two rows orthogonal. Returns the cosine of the angle that they had. */
function orthogonalize(a: Term, b: Term): number {
  if (a.size === 0 || b.size === 0) return 0
  const product = dot(a.row, b.row, 0, a.row.length)
  const cosine = abs(product) / (sqrt(a.size) * sqrt(b.size))
  if (cosine <= Number.EPSILON) return cosine
  // Of twice the angle to turn by.
  const cotangent = (b.size - a.size) / (2 * product)
  const cosecant = abs(cotangent) > 2 ** 30 ? cotangent : (sign(cotangent) || 1) * sqrt(1 + cotangent * cotangent)
  const tangent = 1 / (cotangent + cosecant)
  rotate(a.row, b.row, tangent)
  rotate(a.column, b.column, tangent)
  a.size = sizeOf(a.row)
  b.size = sizeOf(b.row)
  return cosine
}

/** Leaves the terms sorted, largest first. */
function* converge(terms: Term[], length: number): Steps {
  const noise = 2 * sqrt(length) * Number.EPSILON
  for (let sweep = 0; sweep < MAX_SWEEPS; sweep++) {
    let worst = 0
    for (let i = 0; i < terms.length; i++) {
      for (let j = i + 1; j < terms.length; j++) worst = max(worst, orthogonalize(terms[i], terms[j]))
      yield 4 * (terms.length - i) * length
    }
    terms.sort((a, b) => b.size - a.size)
    if (worst <= noise) return
  }
  throw new Error('The SVD did not converge')
}

/** The signs of the vectors are arbitrary. Those that are not wanted have no rows. */
export function* svd(a: Matrix, singularValues: Matrix, u: Matrix, v: Matrix): Steps {
  const k = singularValues.columns
  const columns = yield* columnsOf(a)
  const sizes = columns.map(largestMagnitude)
  // Place j of each row of R belongs to column `order[j]` of A.
  const order = [...sizes.keys()].sort((i, j) => sizes[j] - sizes[i])
  const factor = unitScale(a.data)
  const [sorted, q, r] = [zeros(a.rows, a.columns), zeros(u.rows, k), zeros(k, a.columns)]
  for (const [j, source] of order.entries()) {
    for (let i = 0; i < a.rows; i++) sorted.data[i * a.columns + j] = factor * columns[source][i]
    yield a.rows
  }
  yield* qr(sorted, q, r)
  const terms = (yield* columnsOf(q)).map((column, i) => {
    const row = rowRange(r, i, i + 1).data
    return { row, column, size: sizeOf(row) }
  })
  yield* converge(terms, a.columns)
  const directions = zeros(v.rows, k)
  for (const [j, { row, column, size }] of terms.entries()) {
    singularValues.data[j] = sqrt(size) / factor
    for (let i = 0; size > 0 && i < v.rows; i++) directions.data[order[i] * k + j] = row[i] / sqrt(size)
    for (let i = 0; i < u.rows; i++) u.data[i * k + j] = column[i]
    yield u.rows + v.rows
  }
  // A QR keeps the directions that we have, and completes them where a singular value is zero.
  if (v.rows > 0) yield* qr(directions, v, zeros(k, k))
}
