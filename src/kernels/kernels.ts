import type { Matrix } from './matrix'

export type KernelName = 'avx512' | 'avx2' | 'portable' | 'typescript'

export interface ColumnStats {
  /** Exact for a constant column. */
  readonly mean: Float64Array
  readonly min: Float64Array
  readonly max: Float64Array
}

/** A = U·diag(singularValues)·Vᵀ with k = min(m, n) terms, largest first. */
export interface Svd {
  /** m×k, with orthonormal columns at any rank. */
  readonly u: Matrix
  readonly singularValues: Float64Array
  /** n×k, with orthonormal columns. In each, the entry of largest magnitude, the first on a tie, is positive. */
  readonly v: Matrix
}

export type RightSvd = Omit<Svd, 'u'>

/**
 * The numerics that stages need. Inputs must be finite, may have any shape (zero rows too), are never changed, and must
 * stay unchanged until the promise settles. Within one variant, the bits depend on the input's values and shape alone.
 */
export interface Kernels {
  readonly name: KernelName
  /** Householder QR. With k = min(m, n), Q is m×k and R is k×n, upper triangular with no negative diagonal entry. */
  qr(a: Matrix): Promise<{ q: Matrix; r: Matrix }>
  /** R alone, as `qr` defines it. */
  rFactor(a: Matrix): Promise<Matrix>
  /** A·B, for a tall A and a small B. */
  multiply(a: Matrix, b: Matrix): Promise<Matrix>
  /** Aᵀ·B, for tall A and B, summed in short runs so that constant columns lose no digits. AᵀA is exactly symmetric. */
  transposeMultiply(a: Matrix, b: Matrix): Promise<Matrix>
  /** Requires at least one row. */
  columnStats(a: Matrix): Promise<ColumnStats>
  /** For small matrices such as R. */
  svd(a: Matrix): Promise<Svd>
  /** `svd` without U, for about half the work. */
  rightSvd(a: Matrix): Promise<RightSvd>
  singularValues(a: Matrix): Promise<Float64Array>
  /** Analyzes many small windows in place, as analysis/small-windows.ts lays them out. Only the addon has it. */
  windows?(heads: Matrix, numbers: Float64Array): Promise<void>
}
