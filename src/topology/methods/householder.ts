// Householder QR, one round for each column. A block's summary holds two rows: the products of the column's tail with
// every column, and the pivot row if the block has it. Their sums give the reflector's norm and its Aᵀv in one pass.
// The blocks turn into the reflectors V as the rounds go, and the last pass forms Q = [I; 0] − V·T·V₁ᵀ from them.
import { EMPTY_MATRIX, asRow, scaled, timesOptional } from '../../analysis/dense'
import { withOnesColumn } from '../../analysis/summary'
import { release } from '../../kernels/buffer-pool'
import type { Kernels } from '../../kernels/kernels'
import { type Matrix, allFinite, copyOf, rowRange, stack, transpose, zeros } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'
import { type Conclusion, type Method, type MethodOptions, OVERFLOW, bareSummary, mergeSums } from './method'

/** Columns are scaled to about 1 first, so a tail whose square is below this is rounding residue many times over. */
const NEGLIGIBLE_SQUARE = 1e-280

export function householder({ columns, onesColumn }: MethodOptions, kernels: Kernels): Method {
  const n = columns + Number(onesColumn)
  return {
    // Round 0 finds the shift and the scales; round j + 1 makes the reflector of column j.
    rounds: n + 1,
    factorPerBlock: false,

    async open(block) {
      const stats = await kernels.columnStats(block)
      return { tall: block, summary: { ...bareSummary(block.rows, EMPTY_MATRIX), ...stats } }
    },

    merge: (parts) => mergeSums(parts, ({ matrix }) => matrix),

    conclude(summary, round, carried) {
      if (round === 0) return begin(summary, onesColumn)
      const [scales, head, t] = carried.map(copyOf)
      const update = round - 1 < head.rows ? addReflector(summary.matrix, round - 1, head, t) : zeros(1, n)
      if (round < n) return { kind: 'again', carried: [scales, head, t], factor: [update] }
      return finish(scales, head, t, update, kernels)
    },

    async apply(block, [first, ...rest], round, firstRow) {
      const operand = round === 0 && onesColumn ? withOnesColumn(block, rest[0].data) : block
      const tall = round === 0 ? scaleColumns(operand, first) : copyOf(operand)
      if (operand !== block) release(operand.data)
      if (round > 0) reflect(tall, first.data, round - 1, firstRow)
      if (round < n) return { tall, summary: await summarize(tall, round, firstRow, kernels) }
      const [weights, top] = rest
      const q = await kernels.multiply(tall, weights)
      const ownTop = top.data.subarray(firstRow * q.columns, (firstRow + q.rows) * q.columns)
      ownTop.forEach((value, at) => (q.data[at] += value))
      return { tall: q, summary: null }
    },
  }
}

/** Powers of two bring every column to about 1 without rounding, so that no later square overflows. */
function begin({ rows, mean, min, max }: Summary, onesColumn: boolean): Conclusion {
  const reach = Array.from(mean, (m, j) => (onesColumn ? Math.max(max[j] - m, m - min[j]) : Math.max(max[j], -min[j])))
  if (!reach.every(Number.isFinite)) return OVERFLOW
  const toOne = (largest: number): number => 2 ** -Math.min(1000, Math.max(-1000, Math.round(Math.log2(largest))))
  const scales = asRow(Float64Array.from(onesColumn ? [1, ...reach] : reach, toOne))
  const n = scales.columns
  return { kind: 'again', carried: [scales, zeros(Math.min(rows, n), n), zeros(n, n)], factor: [scales, asRow(mean)] }
}

function scaleColumns(block: Matrix, scales: Matrix): Matrix {
  return { ...block, data: block.data.map((value, at) => value * scales.data[at % block.columns]) }
}

async function summarize(block: Matrix, j: number, firstRow: number, kernels: Kernels): Promise<Summary> {
  const pivot = j - firstRow
  const tail = rowRange(block, Math.min(block.rows, Math.max(0, pivot + 1)), block.rows)
  const column = zeros(tail.rows, 1)
  for (let i = 0; i < tail.rows; i++) column.data[i] = tail.data[i * tail.columns + j]
  const pivotRow = pivot >= 0 && pivot < block.rows ? rowRange(block, pivot, pivot + 1) : zeros(1, block.columns)
  return bareSummary(block.rows, stack([await kernels.transposeMultiply(column, tail), pivotRow]))
}

/**
 * Fills row j of `head` (R, with V₁ below its diagonal) and column j of T. Returns the blocks' update: at j, what turns
 * the column's tail into v; after it, τ·vᵀA.
 */
function addReflector(sums: Matrix, j: number, head: Matrix, t: Matrix): Matrix {
  const n = sums.columns
  const [products, pivotRow] = [sums.data.subarray(0, n), sums.data.subarray(n)]
  const alpha = pivotRow[j]
  const idle = products[j] < NEGLIGIBLE_SQUARE
  const beta = idle ? alpha : (alpha < 0 ? 1 : -1) * Math.sqrt(alpha * alpha + products[j])
  const tau = idle ? 0 : (beta - alpha) / beta
  const toV = idle ? 0 : 1 / (alpha - beta)
  const update = pivotRow.map((pivot, k) => tau * (pivot + toV * products[k]))

  for (let k = 0; k < n; k++) head.data[j * n + k] = k < j ? pivotRow[k] : k === j ? beta : pivotRow[k] - update[k]
  for (let i = 0; i < j; i++) {
    for (let k = i; k < j; k++) t.data[i * n + j] -= t.data[i * n + k] * update[k]
  }
  t.data[j * n + j] = tau
  update[j] = toV
  return asRow(update)
}

function reflect({ rows, columns: n, data }: Matrix, update: Float64Array, j: number, firstRow: number): void {
  const pivot = j - firstRow
  if (pivot >= 0 && pivot < rows) data.fill(0, pivot * n + j, (pivot + 1) * n)[pivot * n + j] = 1
  for (let i = Math.max(0, pivot + 1); i < rows; i++) {
    const v = (data[i * n + j] *= update[j])
    for (let k = j + 1; k < n; k++) data[i * n + k] -= v * update[k]
  }
}

function finish(scales: Matrix, head: Matrix, t: Matrix, update: Matrix, kernels: Kernels): Conclusion {
  const { rows: k, columns: n } = head
  const [r, v1, signs] = [zeros(k, n), zeros(k, n), zeros(k, k)]
  for (let i = 0; i < k; i++) {
    const sign = (signs.data[i * k + i] = head.data[i * n + i] < 0 ? -1 : 1)
    v1.data.set(head.data.subarray(i * n, i * n + i), i * n)
    v1.data[i * n + i] = 1
    for (let j = i; j < n; j++) r.data[i * n + j] = (sign * head.data[i * n + j]) / scales.data[j] + 0
  }
  if (!allFinite(r.data)) return OVERFLOW
  return {
    kind: 'done',
    r,
    warnings: [],
    async factor(toTall) {
      const top = await timesOptional(signs, toTall, kernels)
      return [update, await kernels.multiply(scaled(t, -1), await kernels.multiply(transpose(v1), top)), top]
    },
  }
}
