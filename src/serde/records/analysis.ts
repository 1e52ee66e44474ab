import type * as Avro from '#records'
import type { Mutable } from '../binary/record-format'

export type Pca = Readonly<Mutable<Avro.Pca>>
export type Regression = Readonly<Mutable<Avro.Regression>>

/** What a result says of its window. A statistic that the window is too small for is null, and `warnings` says why. */
export interface WindowAnalysis extends Readonly<Mutable<Avro.Analysis>> {
  /** Of the matrix that was asked for: A, centred or standardized. */
  readonly r: Avro.Matrix
  readonly pca: Pca | null
  readonly regression: Regression | null
  /** Groups of columns that are near copies or combinations of each other. */
  readonly collinear: string[][]
  /** The largest principal angle to the window before, in radians. */
  readonly drift: number | null
}
