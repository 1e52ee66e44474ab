import { release } from '../kernels/buffer-pool'
import type { Kernels } from '../kernels/kernels'
import { type Matrix, fromRows, stack, zeros } from '../kernels/matrix'
import type { WindowAnalysis } from '../serde/records/analysis'
import { at, tabulate } from './dense'

/** Returns what adds a matrix to `total`, and carries what that rounds off into the next addition (Kahan). */
function adderTo({ data: total }: Matrix): (term: Matrix) => void {
  const carries = new Float64Array(total.length)
  return ({ data }) => {
    for (let i = 0; i < data.length; i++) {
      const [before, term] = [total[i], data[i] + carries[i]]
      total[i] += term
      carries[i] = term - (total[i] - before)
    }
  }
}

/** Measures both errors of one window as its rows of Q and A go by, in memory that does not grow with them. */
export interface Verifier {
  /** `a` is null for rows of A that can no longer be had. The residual is then null. */
  add(tall: Matrix, a: Matrix | null): Promise<void>
  /** ‖QᵀQ − I‖₂ and ‖A − QR‖₂/‖R‖₂. */
  errors(): Promise<{ orthogonality: number; residual: number | null }>
}

/** `m` is the window's number of rows. */
export async function verifierOf(shown: WindowAnalysis, m: number, svd: boolean, kernels: Kernels): Promise<Verifier> {
  const { r, v, singularValues, pca } = shown
  // The tall factor times this gives the matrix back.
  const right = svd && v ? tabulate(v.columns, v.rows, (k, j) => singularValues[k] * at(v, j, k)) : r
  // Centring takes √m·mean out of R. The residual is relative to the norm with it.
  const meanRow = pca && fromRows([pca.mean.map((mean, j) => (mean / pca.scale[j]) * Math.sqrt(m))])
  const norm = (meanRow ? await spectralNorm(stack([meanRow, r]), kernels) : singularValues.at(0)) || 1
  const gramLessIdentity = tabulate(right.rows, right.rows, (i, j) => (i === j ? -1 : 0))
  const errorGram = zeros(right.columns, right.columns)
  const [addGram, addErrorGram] = [adderTo(gramLessIdentity), adderTo(errorGram)]
  let sawAllOfA = true
  return {
    async add(tall, a) {
      const multiplying = a && kernels.multiply(tall, right)
      const [gram, product] = await Promise.all([kernels.transposeMultiply(tall, tall), multiplying])
      addGram(gram)
      sawAllOfA &&= a !== null
      if (a === null || product === null) return
      const error = product.data
      for (let cell = 0, j = 0; cell < error.length; cell++, j = j + 1 === a.columns ? 0 : j + 1) {
        error[cell] = ((pca ? (a.data[cell] - pca.mean[j]) / pca.scale[j] : a.data[cell]) - error[cell]) / norm
      }
      addErrorGram(await kernels.transposeMultiply(product, product))
      release(error)
    },
    errors: async () => ({
      orthogonality: await spectralNorm(gramLessIdentity, kernels),
      residual: sawAllOfA ? Math.sqrt(await spectralNorm(errorGram, kernels)) : null,
    }),
  }
}

/** An error too large to measure must never pass for a small one. */
async function spectralNorm(a: Matrix, kernels: Kernels): Promise<number> {
  return a.data.every(Number.isFinite) ? ((await kernels.singularValues(a)).at(0) ?? 0) : Number.MAX_VALUE
}
