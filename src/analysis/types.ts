import type { Matrix } from '../kernels/matrix'
import type { Pca, Regression, WindowAnalysis } from '../serde/records/analysis'
import type { Summary } from '../serde/records/pipeline'

export type { Pca, Regression, WindowAnalysis }

/** All that is known of a window of one row or more. Its matrix is of [1, A − mean] where `needsOnesColumn` says so. */
export interface Reduced extends Summary {
  /** Under a half-life, the newest window alone. Counts and extremes do not fade, so rank and stuck sensors go by this. */
  readonly newest?: Summary | null
}

export interface AnalysisOptions {
  readonly columns: readonly string[]
  readonly svd: boolean
  /** Whether no tall factor is wanted. */
  readonly rOnly?: boolean
  readonly center: boolean
  /** Implies centring. */
  readonly standardize: boolean
  /** One of `columns`. */
  readonly regress: string | null
  readonly intercept: boolean
  /** The leading subspace: a count, or below 1 a share of the variance. Null for the default. */
  readonly components: number | null
}

export interface Analyzed {
  /** Why the window has failed, if it has. The other fields then hold nothing. */
  readonly error: string | null
  readonly analysis: WindowAnalysis
  /** The Q that belongs to the window's matrix, times this, is the tall factor to publish (Q or U). Null for the identity. */
  readonly toTall: Matrix | null
  /** The leading subspace, n×k, to pass as `previous` with the next window. */
  readonly basis: Matrix | null
}

/** A baseline, ready to score rows against. Plain JSON: it is stored with the run. */
export interface ScoreModel {
  /** The baseline's columns. Rows are scored with their values in this order. */
  readonly columns: readonly string[]
  readonly mean: readonly number[]
  readonly scale: readonly number[]
  /** Indexes of the columns that were constant in the baseline. */
  readonly constant: readonly number[]
  /** One array for each kept component, with an entry for each column. */
  readonly loadings: readonly (readonly number[])[]
  readonly variances: readonly number[]
  readonly t2Limit: number
  /** Null where the kept components leave no residual to judge. */
  readonly speLimit: number | null
}
