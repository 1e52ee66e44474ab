import { timesOptional } from '../../analysis/dense'
import { factorize, mergeFactors, openBlock } from '../../analysis/summary'
import type { Kernels } from '../../kernels/kernels'
import { allFinite } from '../../kernels/matrix'
import { type Method, type MethodOptions, OVERFLOW, type TallFactor } from './method'

/** Direct TSQR: Aᵢ = Q¹ᵢ Rᵢ, then [R₁; R₂; …] = Q² R, then Qᵢ = Q¹ᵢ Q²ᵢ. Q is a product of orthogonal factors alone. */
export function direct({ onesColumn, rOnly }: MethodOptions, kernels: Kernels): Method {
  return {
    rounds: 1,
    open: (block) => openBlock(block, onesColumn, kernels, (a) => factorize(a, !rOnly, kernels)),
    merge: (parts) => mergeFactors(parts, !rOnly, kernels),
    conclude({ matrix: r }) {
      const factor: TallFactor = async (toTall, slice) => (slice ? [await timesOptional(slice, toTall, kernels)] : [])
      return allFinite(r.data) ? { kind: 'done', r, warnings: [], factor } : OVERFLOW
    },
    apply: async (q1, [q2]) => ({ tall: await kernels.multiply(q1, q2), summary: null }),
  }
}
