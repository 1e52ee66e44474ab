// An upper triangular R, packed row by row. Only + − × ÷ and √ are used, which every machine rounds alike.
//
// A column that is constant, or a combination of earlier ones, has no pivot. `noise` gives for each column the size up to
// which what is left of it is taken for rounding error.
import { zeroedDoubles } from '../../kernels/small-arrays'

const LEAST_PIVOT = 1e-100

export function emptyTriangle(size: number): Float64Array {
  return new Float64Array((size * (size + 1)) / 2)
}

/** Where row i begins, at its diagonal. */
export function startOf(i: number, size: number): number {
  return i * size - (i * (i - 1)) / 2
}

/** How many standard deviations a value is from the mean of column j, where column 0 is all ones. 0 if it is constant. */
export function deviationsOf(value: number, r: Float64Array, size: number, j: number): number {
  let squares = 0
  for (let i = 1; i <= j; i++) squares += r[startOf(i, size) + j - i] * r[startOf(i, size) + j - i]
  return squares > 0 ? Math.abs(value - r[j] / r[0]) / (Math.sqrt(squares) / r[0]) : 0
}

/** Makes R the factor of [decay·R; row], by Givens rotations. Overwrites `row`. */
export function foldRow(r: Float64Array, row: Float64Array, size: number, noise: Float64Array, decay = 1): void {
  for (let i = 0, at = 0; i < size; at += size - i, i++) {
    // A sensor that has stopped moving would otherwise fade until its square underflowed.
    const pivot = r[at] === 0 ? 0 : Math.max(decay * r[at], LEAST_PIVOT)
    const entry = row[i]
    if (pivot === 0 && Math.abs(entry) <= noise[i]) continue
    const length = Math.sqrt(pivot * pivot + entry * entry)
    const cosine = pivot / length
    const sine = entry / length
    r[at] = length
    for (let j = i + 1, k = at + 1; j < size; j++, k++) {
      const above = decay * r[k]
      r[k] = cosine * above + sine * row[j]
      row[j] = cosine * row[j] - sine * above
    }
  }
}

/** The factor of the same rows with only the columns in `kept`, which ascend. `noise` is for those. */
export function keepColumns(r: Float64Array, size: number, kept: Int32Array, noise: Float64Array): Float64Array {
  const count = kept.length
  const result = emptyTriangle(count)
  for (let place = 0, at = 0; place < count; place++) {
    const start = startOf(kept[place], size) - kept[place]
    for (let k = place; k < count; k++) result[at++] = r[start + kept[k]]
  }
  // The rows of the other columns are folded in.
  const row = zeroedDoubles(count)
  for (let i = 0; i < kept[count - 1]; i++) {
    if (kept.includes(i)) continue
    for (let k = 0; k < count; k++) row[k] = kept[k] < i ? 0 : r[startOf(i, size) - i + kept[k]]
    foldRow(result, row, count, noise)
  }
  return result
}
