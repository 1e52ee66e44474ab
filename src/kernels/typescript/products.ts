import type { Matrix } from '../matrix'
import { type Steps, columnsOf, dot, scale, unitScale } from './vectors'

export function* multiply(a: Matrix, b: Matrix, product: Matrix): Steps {
  const columns = yield* columnsOf(b)
  const row = new Float64Array(a.columns)
  for (let i = 0; i < a.rows; i++) {
    for (let j = 0; j < a.columns; j++) row[j] = a.data[i * a.columns + j]
    for (let j = 0; j < b.columns; j++) product.data[i * b.columns + j] = dot(row, columns[j], 0, a.columns)
    yield b.data.length
  }
}

export function* transposeMultiply(a: Matrix, b: Matrix, product: Matrix): Steps {
  const columns = yield* columnsOf(b)
  for (const [i, row] of (yield* columnsOf(a)).entries()) {
    for (let j = 0; j < b.columns; j++) product.data[i * b.columns + j] = dot(row, columns[j], 0, a.rows)
    yield b.data.length
  }
}

export function* columnStats(a: Matrix, { data: mean }: Matrix, { data: min }: Matrix, { data: max }: Matrix): Steps {
  const ones = new Float64Array(a.rows).fill(1)
  for (const [j, column] of (yield* columnsOf(a)).entries()) {
    min[j] = column.reduce((least, x) => (x < least ? x : least))
    max[j] = column.reduce((most, x) => (x > most ? x : most))
    const factor = unitScale(column)
    scale(column, factor)
    // Rounding must not carry the mean out of the column's range. This also makes it exact for a constant column.
    mean[j] = Math.min(max[j], Math.max(min[j], dot(column, ones, 0, a.rows) / a.rows / factor))
    yield 8 * a.rows
  }
}
