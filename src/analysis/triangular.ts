import { type Matrix, zeros } from '../kernels/matrix'

/** The upper triangular R with RᵀR = G, from G's upper triangle. Null if G is not positive definite. */
export function cholesky({ columns: n, data: gram }: Matrix): Matrix | null {
  const result = zeros(n, n)
  const r = result.data
  for (let i = 0; i < n; i++) {
    r.set(gram.subarray(i * n + i, (i + 1) * n), i * n + i)
    for (let k = 0; k < i; k++) {
      const above = r[k * n + i]
      for (let j = i; j < n; j++) r[i * n + j] -= above * r[k * n + j]
    }
    const pivot = Math.sqrt(r[i * n + i])
    if (!(pivot > 0 && pivot < Infinity)) return null
    for (let j = i; j < n; j++) r[i * n + j] /= pivot
  }
  return result
}

/** Solves X·R = I row by row, which is the residual that matters in A·R⁻¹. A zero pivot gives non-finite entries. */
export function invertUpper({ columns: n, data: r }: Matrix): Matrix {
  const result = zeros(n, n)
  const x = result.data
  for (let i = 0; i < n; i++) {
    x[i * n + i] = 1
    for (let k = i; k < n; k++) {
      const solved = (x[i * n + k] /= r[k * n + k])
      for (let j = k + 1; j < n; j++) x[i * n + j] -= solved * r[k * n + j]
    }
  }
  return result
}

/** Each column's largest magnitude. */
export function columnScales({ columns, data }: Matrix): Float64Array {
  const scales = new Float64Array(columns)
  data.forEach((value, at) => (scales[at % columns] = Math.max(scales[at % columns], Math.abs(value))))
  return scales
}
