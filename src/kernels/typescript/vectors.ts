import type { Matrix } from '../matrix'

/** A computation that yields, now and then, the number of multiply-adds that it has just done. */
export type Steps<T = void> = Generator<number, T, void>

/** The longest running sum. On a constant column, rounding errors all lean one way and grow with its length. */
const RUN = 32

/** The sum of x[i]·y[i] from `start` up to `end`, taken pairwise. */
export function dot(x: Float64Array, y: Float64Array, start: number, end: number): number {
  if (end - start > RUN) {
    const middle = (start + end) >>> 1
    return dot(x, y, start, middle) + dot(x, y, middle, end)
  }
  let sum = 0
  for (let i = start; i < end; i++) sum += x[i] * y[i]
  return sum
}

export function largestMagnitude(x: Float64Array): number {
  let largest = 0
  for (let i = 0; i < x.length; i++) largest = Math.max(largest, Math.abs(x[i]))
  return largest
}

/** The power of two that brings the largest entry near 1. Multiplying by it is exact, and makes squares safe. */
export function unitScale(x: Float64Array): number {
  const largest = largestMagnitude(x)
  return largest === 0 ? 1 : 2 ** -Math.min(1000, Math.max(-1000, Math.floor(Math.log2(largest))))
}

export function scale(x: Float64Array, factor: number, start = 0): void {
  for (let i = start; i < x.length; i++) x[i] *= factor
}

/** Copies of the columns. */
export function* columnsOf({ rows, columns, data }: Matrix): Steps<Float64Array[]> {
  const result: Float64Array[] = []
  for (let j = 0; j < columns; j++) {
    const column = new Float64Array(rows)
    for (let i = 0; i < rows; i++) column[i] = data[i * columns + j]
    result.push(column)
    yield rows
  }
  return result
}
