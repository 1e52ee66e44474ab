import { mergeFactors } from '../../analysis/summary'
import { release } from '../../kernels/buffer-pool'
import type { Kernels } from '../../kernels/kernels'
import { allFinite } from '../../kernels/matrix'
import { type Method, type MethodOptions, OVERFLOW } from './method'
import { EMPTY_MATRIX, prepare, timesOptional } from './summaries'

/** Direct TSQR: Aᵢ = Q¹ᵢ Rᵢ, then [R₁; R₂; …] = Q² R, then Qᵢ = Q¹ᵢ Q²ᵢ. Q is a product of orthogonal factors alone. */
export function direct({ onesColumn, rOnly }: MethodOptions, kernels: Kernels): Method {
  return {
    rounds: 1,
    factorPerBlock: true,

    async open(block) {
      const { operand, summaryOf } = await prepare(block, onesColumn, kernels)
      const { q, r } = rOnly ? { q: EMPTY_MATRIX, r: await kernels.rFactor(operand) } : await kernels.qr(operand)
      if (operand !== block) release(operand.data)
      return { tall: q, summary: summaryOf(r) }
    },

    merge: (parts) => mergeFactors(parts, onesColumn, !rOnly, kernels),

    conclude({ matrix: r }) {
      if (!allFinite(r.data)) return Promise.resolve(OVERFLOW)
      return Promise.resolve({
        kind: 'done',
        r,
        warnings: [],
        factor: async (toTall, slice) => (slice === null ? [] : [await timesOptional(slice, toTall, kernels)]),
      })
    },

    apply: async (q1, [q2]) => ({ tall: await kernels.multiply(q1, q2), summary: null }),
  }
}
