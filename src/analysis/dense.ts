import type { Kernels, Svd } from '../kernels/kernels'
import { type Matrix, toArray, zeros } from '../kernels/matrix'
import { zeroedDoubles } from '../kernels/small-arrays'

export function range(length: number): number[] {
  const numbers: number[] = []
  for (let i = 0; i < length; i++) numbers.push(i)
  return numbers
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0)
}

export function tabulate(rows: number, columns: number, entry: (i: number, j: number) => number): Matrix {
  const result = zeros(rows, columns)
  for (let i = 0; i < rows; i++) {
    for (let j = 0; j < columns; j++) result.data[i * columns + j] = entry(i, j)
  }
  return result
}

export function at(a: Matrix, i: number, j: number): number {
  return a.data[i * a.columns + j]
}

// Every window passes through the next few, where a call for each entry would cost more than the kernels do.

/** A copy of `count` columns from `firstColumn` on, without the rows before `firstRow`. */
export function submatrix(a: Matrix, firstRow: number, firstColumn: number, count: number): Matrix {
  const result = zeros(a.rows - firstRow, count)
  for (let i = firstRow, to = 0; i < a.rows; i++) {
    for (let j = 0; j < count; j++) result.data[to++] = a.data[i * a.columns + firstColumn + j]
  }
  return result
}

export function leadingColumns(a: Matrix, count: number): Matrix {
  return submatrix(a, 0, 0, count)
}

export function divideColumns({ rows, columns, data }: Matrix, divisors: readonly number[]): Matrix {
  const result = zeros(rows, columns)
  for (let row = 0; row < data.length; row += columns) {
    for (let j = 0; j < columns; j++) result.data[row + j] = data[row + j] / divisors[j]
  }
  return result
}

/** With no overflow or underflow on the way. */
export function columnNorms({ columns, data }: Matrix): number[] {
  const [largest, squares] = [zeroedDoubles(columns), zeroedDoubles(columns)]
  for (let row = 0; row < data.length; row += columns) {
    for (let j = 0; j < columns; j++) largest[j] = Math.max(largest[j], Math.abs(data[row + j]))
  }
  for (let row = 0; row < data.length; row += columns) {
    for (let j = 0; j < columns; j++) squares[j] += (data[row + j] / largest[j]) ** 2
  }
  return toArray(largest).map((size, j) => size && size * Math.sqrt(squares[j]))
}

/** The sum of `term(i)` for i below `length`. */
export function sumOver(length: number, term: (i: number) => number): number {
  let total = 0
  for (let i = 0; i < length; i++) total += term(i)
  return total
}

/** The 2-norm of `entry(i)` for i below `length`, with no overflow or underflow on the way. */
export function normOver(length: number, entry: (i: number) => number): number {
  let largest = 0
  for (let i = 0; i < length; i++) largest = Math.max(largest, Math.abs(entry(i)))
  return largest === 0 ? 0 : largest * Math.sqrt(sumOver(length, (i) => (entry(i) / largest) ** 2))
}

/** `kernels.svd`, for matrices with no rows or no columns too. */
export async function thinSvd(a: Matrix, kernels: Kernels): Promise<Svd> {
  if (a.data.length > 0) return kernels.svd(a)
  return { u: zeros(a.rows, 0), singularValues: new Float64Array(0), v: zeros(a.columns, 0) }
}
