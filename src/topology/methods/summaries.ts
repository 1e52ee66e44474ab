import { withOnesColumn } from '../../analysis/summary'
import type { Kernels } from '../../kernels/kernels'
import { type Matrix, matrixToKeep, zeros } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'

const NONE = new Float64Array(0)

/** For rounds after the first, whose blocks are no longer the user's data. */
export function bareSummary(rows: number, matrix: Matrix): Summary {
  return { rows, weight: rows, mean: NONE, min: NONE, max: NONE, matrix }
}

/** As `matrixToKeep`. */
export function summaryToKeep({ rows, weight, mean, min, max, matrix }: Summary): Summary {
  return { rows, weight, mean: mean.slice(), min: min.slice(), max: max.slice(), matrix: matrixToKeep(matrix) }
}

/** A block's statistics, and the matrix to factor. Shifting by the block's own mean keeps a small spread exact. */
export async function prepare(
  block: Matrix,
  onesColumn: boolean,
  kernels: Kernels,
): Promise<{ operand: Matrix; summaryOf: (matrix: Matrix) => Summary }> {
  const { mean, min, max } = await kernels.columnStats(block)
  return {
    operand: onesColumn ? withOnesColumn(block, mean) : block,
    summaryOf: (matrix) => ({ rows: block.rows, weight: block.rows, mean, min, max, matrix }),
  }
}

/** Added pairwise, so that the error grows with the logarithm of their number. */
export function sum(terms: readonly Matrix[]): Matrix {
  if (terms.length === 1) return terms[0]
  const half = terms.length >> 1
  const [left, right] = [sum(terms.slice(0, half)), sum(terms.slice(half))]
  return { ...left, data: left.data.map((value, i) => value + right.data[i]) }
}

export function scaled(a: Matrix, factor: number): Matrix {
  return { ...a, data: a.data.map((value) => value * factor) }
}

export function asRow(values: Float64Array): Matrix {
  return { rows: 1, columns: values.length, data: values }
}

export const EMPTY_MATRIX = zeros(0, 0)

export async function timesOptional(a: Matrix, b: Matrix | null, kernels: Kernels): Promise<Matrix> {
  return b === null ? a : kernels.multiply(a, b)
}
