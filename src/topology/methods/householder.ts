// Householder QR, one round for each column. A block's summary holds two rows: the products of the column's tail with
// every column, and the pivot row if the block has it. Their sums give the reflector's norm and its Aᵀv in one pass.
// The blocks turn into the reflectors V as the rounds go, and the last pass forms Q = [I; 0] − V·T·V₁ᵀ from them.
import { at, scaled, tabulate, timesOptional } from '../../analysis/dense'
import type { Kernels } from '../../kernels/kernels'
import { type Matrix, allFinite, copyOf, fromRows, rowRange, zeros } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'
import { type Conclusion, type Method, type MethodOptions, OVERFLOW, bareSummary, mergeSums } from './method'

/** Columns are scaled to about 1 first, so a tail whose square is below this is rounding residue many times over. */
const NEGLIGIBLE_SQUARE = 1e-280

export function householder({ columns, onesColumn }: MethodOptions, kernels: Kernels): Method {
  const n = columns + Number(onesColumn)
  return {
    // Round 0 finds the shift and the scales; round j + 1 makes the reflector of column j.
    rounds: n + 1,

    async open(block) {
      const stats = await kernels.columnStats(block)
      return { tall: block, summary: { ...bareSummary(block.rows, zeros(0, 0)), ...stats } }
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
      const tall = round === 0 ? operandOf(block, first, rest[0]) : copyOf(block)
      if (round > 0) reflect(tall, first.data, round - 1, firstRow)
      if (round < n) return { tall, summary: await summarize(tall, round, firstRow, kernels) }
      const [weights, top] = rest
      const q = await kernels.multiply(tall, weights)
      const ownTop = top.data.subarray(firstRow * q.columns, (firstRow + q.rows) * q.columns)
      ownTop.forEach((value, cell) => (q.data[cell] += value))
      return { tall: q, summary: null }
    },
  }
}

/** Powers of two bring every column to about 1 without rounding, so that no later square overflows. */
function begin({ rows, mean, min, max }: Summary, onesColumn: boolean): Conclusion {
  const reach = Array.from(mean, (m, j) => (onesColumn ? Math.max(max[j] - m, m - min[j]) : Math.max(max[j], -min[j])))
  if (!reach.every(Number.isFinite)) return OVERFLOW
  const toOne = (largest: number): number => 2 ** -Math.min(1000, Math.max(-1000, Math.round(Math.log2(largest))))
  const scales = fromRows([(onesColumn ? [1, ...reach] : reach).map(toOne)])
  const [head, t] = [zeros(Math.min(rows, scales.columns), scales.columns), zeros(scales.columns, scales.columns)]
  return { kind: 'again', carried: [scales, head, t], factor: [scales, fromRows([mean])] }
}

/** The block, or [1, block − mean] where the scales have a column more, with each column scaled. */
function operandOf(block: Matrix, { columns, data: scales }: Matrix, { data: mean }: Matrix): Matrix {
  if (columns === block.columns) return tabulate(block.rows, columns, (i, j) => at(block, i, j) * scales[j])
  return tabulate(block.rows, columns, (i, j) => (j === 0 ? 1 : at(block, i, j - 1) - mean[j - 1]) * scales[j])
}

async function summarize(block: Matrix, j: number, firstRow: number, kernels: Kernels): Promise<Summary> {
  const pivot = j - firstRow
  const tail = rowRange(block, Math.min(block.rows, Math.max(0, pivot + 1)), block.rows)
  const column = tabulate(tail.rows, 1, (i) => at(tail, i, j))
  const pivotRow = pivot >= 0 && pivot < block.rows ? rowRange(block, pivot, pivot + 1).data : []
  return bareSummary(block.rows, fromRows([(await kernels.transposeMultiply(column, tail)).data, pivotRow]))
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
  return fromRows([update])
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
  const signs = tabulate(k, k, (i, j) => (i === j ? Math.sign(at(head, i, i)) || 1 : 0))
  const r = tabulate(k, n, (i, j) => (j < i ? 0 : (at(signs, i, i) * at(head, i, j)) / scales.data[j] + 0))
  const v1Transposed = tabulate(n, k, (j, i) => (j < i ? at(head, i, j) : Number(i === j)))
  async function factor(toTall: Matrix | null): Promise<Matrix[]> {
    const top = await timesOptional(signs, toTall, kernels)
    return [update, await kernels.multiply(scaled(t, -1), await kernels.multiply(v1Transposed, top)), top]
  }
  return allFinite(r.data) ? { kind: 'done', r, warnings: [], factor } : OVERFLOW
}
