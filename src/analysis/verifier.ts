import { release } from '../kernels/buffer-pool'
import type { Kernels } from '../kernels/kernels'
import { type Matrix, fromRows, stack, zeros } from '../kernels/matrix'
import type { WindowAnalysis } from '../serde/records/analysis'
import { at, tabulate } from './dense'

/** A running sum of matrices, which carries what each addition rounds off into the next (Kahan). */
class MatrixSum {
  private readonly carries: Float64Array

  constructor(readonly total: Matrix) {
    this.carries = new Float64Array(total.data.length)
  }

  add({ data }: Matrix): void {
    const { carries, total } = this
    for (let i = 0; i < data.length; i++) {
      const [before, term] = [total.data[i], data[i] + carries[i]]
      total.data[i] += term
      carries[i] = term - (total.data[i] - before)
    }
  }
}

/** Measures both errors of one window as its rows of Q and A go by, in memory that does not grow with them. */
export class Verifier {
  private readonly gramLessIdentity: MatrixSum
  private readonly errorGram: MatrixSum
  private sawAllOfA = true

  private constructor(
    private readonly analysis: WindowAnalysis,
    /** What the tall factor is multiplied by to give the matrix back: R, or ΣVᵀ. */
    private readonly right: Matrix,
    private readonly norm: number,
    private readonly kernels: Kernels,
  ) {
    this.gramLessIdentity = new MatrixSum(tabulate(right.rows, right.rows, (i, j) => (i === j ? -1 : 0)))
    this.errorGram = new MatrixSum(zeros(right.columns, right.columns))
  }

  static async create(analysis: WindowAnalysis, rows: number, svd: boolean, kernels: Kernels): Promise<Verifier> {
    const { r, v, singularValues, pca } = analysis
    const right = svd && v ? tabulate(v.columns, v.rows, (k, j) => singularValues[k] * at(v, j, k)) : r
    // Centring takes √m·mean out of R. The residual is relative to the norm with it.
    const meanRow = pca && fromRows([pca.mean.map((mean, j) => (mean / pca.scale[j]) * Math.sqrt(rows))])
    const norm = meanRow ? await spectralNorm(stack([meanRow, r]), kernels) : (singularValues.at(0) ?? 0)
    return new Verifier(analysis, right, norm || 1, kernels)
  }

  /** `a` is null for rows of A that can no longer be had. The residual is then null. */
  async add(tall: Matrix, a: Matrix | null): Promise<void> {
    const { kernels, norm } = this
    const { pca } = this.analysis
    const [gram, product] = await Promise.all([
      kernels.transposeMultiply(tall, tall),
      a && kernels.multiply(tall, this.right),
    ])
    this.gramLessIdentity.add(gram)
    this.sawAllOfA &&= a !== null
    if (a === null || product === null) return
    const error = product.data
    for (let cell = 0, j = 0; cell < error.length; cell++, j = j + 1 === a.columns ? 0 : j + 1) {
      error[cell] = ((pca ? (a.data[cell] - pca.mean[j]) / pca.scale[j] : a.data[cell]) - error[cell]) / norm
    }
    this.errorGram.add(await kernels.transposeMultiply(product, product))
    release(error)
  }

  /** ‖QᵀQ − I‖₂ and ‖A − QR‖₂/‖R‖₂. */
  async errors(): Promise<{ orthogonality: number; residual: number | null }> {
    return {
      orthogonality: await spectralNorm(this.gramLessIdentity.total, this.kernels),
      residual: this.sawAllOfA ? Math.sqrt(await spectralNorm(this.errorGram.total, this.kernels)) : null,
    }
  }
}

/** An error too large to measure must never pass for a small one. */
async function spectralNorm(a: Matrix, kernels: Kernels): Promise<number> {
  return a.data.every(Number.isFinite) ? ((await kernels.singularValues(a)).at(0) ?? 0) : Number.MAX_VALUE
}
