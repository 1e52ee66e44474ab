import { allocateDoubles, releaseEach } from './buffer-pool'
import { copyOfDoubles, zeroedDoubles } from './small-arrays'

/** A dense row-major matrix. `data` holds exactly rows × columns numbers, and may be a view of a larger buffer. */
export interface Matrix {
  readonly rows: number
  readonly columns: number
  readonly data: Float64Array
}

export function zeros(rows: number, columns: number): Matrix {
  return { rows, columns, data: zeroedDoubles(rows * columns) }
}

export function identity(rows: number, columns: number = rows): Matrix {
  const result = zeros(rows, columns)
  for (let i = 0; i < Math.min(rows, columns); i++) result.data[i * columns + i] = 1
  return result
}

export function copyOf(a: Matrix): Matrix {
  return { rows: a.rows, columns: a.columns, data: copyOfDoubles(a.data) }
}

/** A copy that shares its memory with nothing, so that keeping it keeps nothing else alive. */
export function matrixToKeep(a: Matrix): Matrix {
  return { rows: a.rows, columns: a.columns, data: a.data.slice() }
}

/** Rows from `start` up to `end`, sharing memory with `a`. */
export function rowRange(a: Matrix, start: number, end: number): Matrix {
  return { rows: end - start, columns: a.columns, data: a.data.subarray(start * a.columns, end * a.columns) }
}

/** One on top of the other. Requires at least one part, and the same width in all. */
export function stack(parts: readonly Matrix[]): Matrix {
  const rows = parts.reduce((sum, part) => sum + part.rows, 0)
  const { columns } = parts[0]
  const result = { rows, columns, data: allocateDoubles(rows * columns) }
  let at = 0
  for (const part of parts) {
    result.data.set(part.data, at)
    at += part.data.length
  }
  return result
}

/** Gives back those that are pooled. A matrix that is named twice counts once. */
export function releaseAll(matrices: readonly Matrix[]): void {
  releaseEach(matrices.map(({ data }) => data))
}

export function transpose(a: Matrix): Matrix {
  const result = zeros(a.columns, a.rows)
  for (let i = 0; i < a.rows; i++) {
    for (let j = 0; j < a.columns; j++) result.data[j * a.rows + i] = a.data[i * a.columns + j]
  }
  return result
}

export function fromRows(rows: readonly ArrayLike<number>[], columns: number = rows[0]?.length ?? 0): Matrix {
  const result = zeros(rows.length, columns)
  rows.forEach((row, i) => result.data.set(row, i * columns))
  return result
}

/** `Array.from` takes ten times as long, which shows where windows are small. */
export function toArray(values: Float64Array, start = 0, end: number = values.length): number[] {
  const result: number[] = []
  for (let i = start; i < end; i++) result.push(values[i])
  return result
}

export function toRows({ rows, columns, data }: Matrix): number[][] {
  const result: number[][] = []
  for (let i = 0; i < rows; i++) result.push(toArray(data, i * columns, (i + 1) * columns))
  return result
}

/** x * 0 is zero for a finite x and NaN for any other. Four at a time, so that no addition waits for the last. */
export function allFinite(values: Float64Array): boolean {
  const { length } = values
  let sum = 0
  let at = 0
  for (; at + 4 <= length; at += 4) {
    sum += values[at] * 0 + values[at + 1] * 0 + (values[at + 2] * 0 + values[at + 3] * 0)
  }
  for (; at < length; at++) sum += values[at] * 0
  return sum === 0
}
