import { type Merged, mergeFactors, pool, shiftedTo } from '../../analysis/summary'
import type { Kernels } from '../../kernels/kernels'
import type { Matrix } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'
import { scaled, sum } from './summaries'

/** A way to shrink a block to n×n so that the results can be merged. */
export interface Reduction {
  shrink(block: Matrix): Promise<Matrix>
  /** `shifted` parts are each of [1, A − 1·meanᵀ] with their own mean; the result is about the pooled mean. */
  merge(parts: readonly Summary[], shifted: boolean): Promise<Merged>
  reweigh(summary: Summary, weight: number): Summary
}

/** R factors: stack them and factor the stack. */
export function byQr(kernels: Kernels, keepQ: boolean): Reduction {
  return {
    shrink: (block) => kernels.rFactor(block),
    merge: (parts, shifted) => mergeFactors(parts, shifted, keepQ, kernels),
    reweigh: (summary, weight) => reweighed(summary, weight, Math.sqrt(weight)),
  }
}

/** Gram matrices: add them up. */
export function byGram(kernels: Kernels): Reduction {
  return {
    shrink: (block) => kernels.transposeMultiply(block, block),
    merge(parts, shifted) {
      const pooled = pool(parts)
      const matrix = sum(parts.map((part) => (shifted ? shiftGram(part, pooled.mean) : part.matrix)))
      return Promise.resolve({ summary: { ...pooled, matrix }, slices: [] })
    },
    reweigh: (summary, weight) => reweighed(summary, weight, weight),
  }
}

/** A Gram matrix needs the same change to its rows as well. */
function shiftGram(part: Summary, target: Float64Array): Matrix {
  const gram = shiftedTo(part, target)
  const { columns: n, data } = gram
  for (let i = 1; i < n; i++) {
    for (let j = 0; j < n; j++) data[i * n + j] += data[j] * (part.mean[i - 1] - target[i - 1])
  }
  return gram
}

function reweighed(summary: Summary, weight: number, matrixFactor: number): Summary {
  return { ...summary, weight: summary.weight * weight, matrix: scaled(summary.matrix, matrixFactor) }
}
