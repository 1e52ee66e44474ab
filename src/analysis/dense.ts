// Small dense helpers. What is large or frequent goes to the kernels.
import type { Kernels } from '../kernels/kernels'
import { type Matrix, zeros } from '../kernels/matrix'

export function range(length: number): number[] {
  const numbers: number[] = []
  for (let i = 0; i < length; i++) numbers.push(i)
  return numbers
}

/** `fill` would call into the runtime, which shows where there is a list for each row. */
export function listOf(length: number, value: number): number[] {
  const list = new Array<number>(length)
  for (let i = 0; i < length; i++) list[i] = value
  return list
}

export function clamp(value: number, most: number): number {
  return value > most ? most : value < -most ? -most : value
}

/** The sum of `term(i)` for i below `length`. */
export function sumOver(length: number, term: (i: number) => number): number {
  let total = 0
  for (let i = 0; i < length; i++) total += term(i)
  return total
}

export function sum(values: readonly number[]): number {
  let total = 0
  for (let i = 0; i < values.length; i++) total += values[i]
  return total
}

export function dot(a: readonly number[], b: readonly number[]): number {
  let total = 0
  for (let i = 0; i < a.length; i++) total += a[i] * b[i]
  return total
}

/** The 2-norm of `entry(i)` for i below `length`, with no overflow or underflow on the way. */
export function normOver(length: number, entry: (i: number) => number): number {
  let largest = 0
  for (let i = 0; i < length; i++) largest = Math.max(largest, Math.abs(entry(i)))
  return largest === 0 ? 0 : largest * Math.sqrt(sumOver(length, (i) => (entry(i) / largest) ** 2))
}

/** What is left of a vector at right angles to a direction. */
export function withoutPart(vector: readonly number[], direction: readonly number[]): number[] {
  const part = dot(vector, direction) / dot(direction, direction)
  return vector.map((value, i) => value - part * direction[i])
}

/** The connected components, lone members included, of a symmetric relation. Each is sorted, and so are their firsts. */
export function connectedGroups(size: number, linked: (i: number, j: number) => boolean): number[][] {
  const left = new Set(range(size))
  const groups: number[][] = []
  for (const first of left) {
    const group = [first]
    left.delete(first)
    for (const member of group)
      for (const other of left) if (linked(member, other) && left.delete(other)) group.push(other)
    groups.push(group.sort((a, b) => a - b))
  }
  return groups
}

export function tabulate(rows: number, columns: number, entry: (i: number, j: number) => number): Matrix {
  const result = zeros(rows, columns)
  for (let i = 0; i < rows; i++) for (let j = 0; j < columns; j++) result.data[i * columns + j] = entry(i, j)
  return result
}

export function at(a: Matrix, i: number, j: number): number {
  return a.data[i * a.columns + j]
}

export function scaled(a: Matrix, factor: number): Matrix {
  return { ...a, data: a.data.map((value) => value * factor) }
}

export async function timesOptional(a: Matrix, b: Matrix | null, kernels: Kernels): Promise<Matrix> {
  return b === null ? a : kernels.multiply(a, b)
}

export function leadingColumns(a: Matrix, count: number): Matrix {
  return tabulate(a.rows, count, (i, j) => at(a, i, j))
}

export function divideColumns(a: Matrix, divisors: readonly number[]): Matrix {
  return tabulate(a.rows, a.columns, (i, j) => at(a, i, j) / divisors[j])
}

export function columnNorms(a: Matrix): number[] {
  return range(a.columns).map((j) => normOver(a.rows, (i) => at(a, i, j)))
}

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
