import { type Merged, type OpenedBlock, pool } from '../../analysis/summary'
import type { Matrix } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'

/** What a round of reduction comes to. */
export type Conclusion =
  | { readonly kind: 'failed'; readonly error: string }
  | { readonly kind: 'again'; readonly carried: readonly Matrix[]; readonly factor: readonly Matrix[] }
  | { readonly kind: 'done'; readonly r: Matrix; readonly warnings: readonly string[]; readonly factor: TallFactor }

/** The last factor, with `toTall` folded in so that U or a centred Q costs no further pass. */
export type TallFactor = (toTall: Matrix | null, slice: Matrix | null) => Promise<readonly Matrix[]>

/** The summary is null in the last round, when `tall` is Q. */
type Applied = { tall: Matrix; summary: Summary | null }

/**
 * The arithmetic of one algorithm, which the shared stages call. Each block is opened into a tall part and a summary.
 * In each round the summaries are merged and concluded, and the factor from that is applied to the tall parts.
 */
export interface Method {
  readonly rounds: number
  /** Whether a summary's matrix is AᵀA, and not R. */
  readonly isGram?: boolean
  open(block: Matrix): Promise<OpenedBlock>
  merge(parts: readonly Summary[]): Merged | Promise<Merged>
  conclude(summary: Summary, round: number, carried: readonly Matrix[]): Conclusion | Promise<Conclusion>
  /** `firstRow` is the block's place in the window. */
  apply(tall: Matrix, factor: readonly Matrix[], round: number, firstRow: number): Promise<Applied>
}

export interface MethodOptions {
  readonly columns: number
  /** Factor [1, A − 1·meanᵀ] in place of A, for centring or an intercept. */
  readonly onesColumn: boolean
  readonly rOnly: boolean
  readonly refine?: boolean
}

export const OVERFLOW = {
  kind: 'failed',
  error: "The window's norm is too large for a double. Scale the data down.",
} satisfies Conclusion

const NONE = new Float64Array(0)

/** For rounds after the first, whose blocks are no longer the user's data. */
export function bareSummary(rows: number, matrix: Matrix): Summary {
  return { rows, weight: rows, mean: NONE, min: NONE, max: NONE, matrix }
}

/** The merge of summaries whose matrices are sums over their rows. `termOf` gives a part's about the pooled mean. */
export function mergeSums(parts: readonly Summary[], termOf: (part: Summary, mean: Float64Array) => Matrix): Merged {
  const pooled = pool(parts)
  const matrix = sum(parts.map((part) => termOf(part, pooled.mean)))
  return { summary: { ...pooled, matrix }, slices: [] }
}

/** Added pairwise, so that the error grows with the logarithm of their number. */
function sum(terms: readonly Matrix[]): Matrix {
  if (terms.length === 1) return terms[0]
  const half = terms.length >> 1
  const [left, right] = [sum(terms.slice(0, half)), sum(terms.slice(half))]
  return { ...left, data: left.data.map((value, i) => value + right.data[i]) }
}
