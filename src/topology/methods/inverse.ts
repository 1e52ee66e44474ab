import { cholesky, divideColumns, timesOptional } from '../../analysis/dense'
import { hasOnes, mergeFactors, openBlock, shiftedTo, withOnes } from '../../analysis/summary'
import type { Kernels } from '../../kernels/kernels'
import { type Matrix, allFinite, fromRows, toArray, transpose, zeros } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'
import { type Conclusion, type Method, type MethodOptions, bareSummary, mergeSums } from './method'

/** Past this estimate of ‖QᵀQ − I‖₂, a result carries a warning. */
const WARNING_LOSS = 1e-12
/** An entry of Q could grow past this only if a pivot is zero in all but name, and its square would overflow. */
const LARGEST_GROWTH = 1e140

/**
 * Q = A·R⁻¹. Indirect TSQR has R from a tree of QR factorizations, and Cholesky QR from the Gram matrix AᵀA, which is
 * the sum of the blocks'. Refinement factors that Q again, Q = Q'·R', and gives Q' and R'·R.
 */
export function byInverse(isGram: boolean, { onesColumn, rOnly, refine }: MethodOptions, kernels: Kernels): Method {
  const rounds = refine ? 2 : 1
  const isShifted = (round: number): boolean => onesColumn && round === 0
  const shrink = (a: Matrix): Promise<Matrix> => (isGram ? kernels.transposeMultiply(a, a) : kernels.rFactor(a))

  const conclude: Method['conclude'] = async ({ rows, mean, matrix }, round, [earlierR]) => {
    const needsFullRank = !rOnly || isGram
    if (needsFullRank && rows < matrix.columns) return breakdown('The window has too few rows for its columns')
    if (!allFinite(matrix.data))
      return breakdown(isGram ? 'The Gram matrix overflows' : 'R has a pivot that is not finite')
    const r = isGram ? cholesky(matrix) : matrix
    if (r === null) return breakdown('The Gram matrix is not positive definite')
    if (!needsFullRank) return { kind: 'done', r, warnings: [], factor: () => Promise.resolve([]) }

    const inverse = invertUpper(r)
    const { min, max } = await kernels.columnStats(r)
    const scales = toArray(max).map((most, j) => Math.max(most, -min[j]))
    const tame = inverse.data.every((x, at) => Math.abs(x) * scales[Math.floor(at / r.columns)] < LARGEST_GROWTH)
    if (!tame) return breakdown('R has a zero pivot')
    const shift = isShifted(round) ? [fromRows([mean])] : []
    if (round + 1 < rounds) return { kind: 'again', carried: [r], factor: [inverse, ...shift] }
    return {
      kind: 'done',
      r: round === 0 ? r : await kernels.multiply(r, earlierR),
      warnings: accuracyWarnings(await kernels.singularValues(divideColumns(r, scales)), isGram),
      factor: async (toTall) => [await timesOptional(inverse, toTall, kernels), ...shift],
    }
  }

  return {
    rounds,
    isGram,
    open: (block) => openBlock(block, onesColumn, kernels, async (a) => ({ q: block, r: await shrink(a) })),
    merge: (parts) => (isGram ? mergeSums(parts, shiftGram) : mergeFactors(parts, false, kernels)),
    conclude,
    async apply(block, [inverse, shift], round) {
      const tall = await withOnes(block, isShifted(round) ? shift.data : null, (a) => kernels.multiply(a, inverse))
      return { tall, summary: round + 1 < rounds ? bareSummary(tall.rows, await shrink(tall)) : null }
    },
  }
}

/** A Gram matrix needs the same change to its rows as well. */
function shiftGram(part: Summary, target: Float64Array): Matrix {
  if (!hasOnes(part)) return part.matrix
  return transpose(shiftedTo({ ...part, matrix: transpose(shiftedTo(part, target)) }, target))
}

/** Solves X·R = I row by row, which is the residual that matters in A·R⁻¹. A zero pivot gives non-finite entries. */
function invertUpper({ columns: n, data: r }: Matrix): Matrix {
  const result = zeros(n, n)
  const x = result.data
  for (let i = 0; i < n; i++) {
    x[i * n + i] = 1
    for (let k = i; k < n; k++) {
      const solved = (x[i * n + k] /= r[k * n + k])
      for (let j = k + 1; j < n; j++) x[i * n + j] -= solved * r[k * n + j]
    }
  }
  return result
}

function breakdown(cause: string): Conclusion {
  return { kind: 'failed', error: `${cause}. Use --algo direct, which works at any rank and shape.` }
}

/** From the singular values with the columns scaled alike, since a column's unit costs these methods nothing. */
function accuracyWarnings(values: Float64Array, isGram: boolean): string[] {
  const loss = Number.EPSILON * (values[0] / values[values.length - 1]) ** (isGram ? 2 : 1)
  if (loss <= WARNING_LOSS) return []
  const size = loss < 1 ? `by about ${loss.toExponential(0)}` : 'altogether'
  return [`At this condition number Q has lost accuracy: it may fall short of orthogonal ${size}. Use --algo direct.`]
}
