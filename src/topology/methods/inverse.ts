import { type Merged, mergeFactors, pool, shiftedTo, withOnesColumn } from '../../analysis/summary'
import { cholesky, columnScales, invertUpper } from '../../analysis/triangular'
import { release } from '../../kernels/buffer-pool'
import type { Kernels } from '../../kernels/kernels'
import { type Matrix, allFinite } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'
import type { Conclusion, Method, MethodOptions } from './method'
import { asRow, bareSummary, prepare, sum, timesOptional } from './summaries'

/** Past this estimate of ‖QᵀQ − I‖₂, a result carries a warning. */
const WARNING_LOSS = 1e-12
/** An entry of Q could grow past this only if a pivot is zero in all but name, and its square would overflow. */
const LARGEST_GROWTH = 1e140

/** A way to shrink a block to n×n so that the results can be merged. */
interface Route {
  /** Q then loses orthogonality as the square of the condition number. */
  readonly isGram: boolean
  shrink(block: Matrix): Promise<Matrix>
  /** `shifted` parts are each of [1, A − 1·meanᵀ] with their own mean; the result is about the pooled mean. */
  merge(parts: readonly Summary[], shifted: boolean): Promise<Merged>
  /** R, or why there is none. */
  toR(reduced: Matrix): Matrix | string
}

/** Indirect TSQR: R from a tree of QR factorizations. */
export function indirect(options: MethodOptions, refine: boolean, kernels: Kernels): Method {
  const route: Route = {
    isGram: false,
    shrink: (block) => kernels.rFactor(block),
    merge: (parts, shifted) => mergeFactors(parts, shifted, false, kernels),
    toR: (r) => (allFinite(r.data) ? r : 'R has a pivot that is not finite'),
  }
  return byInverse(route, options, refine, kernels)
}

/** Cholesky QR: R from AᵀA, which is the sum of the blocks'. */
export function choleskyQr(options: MethodOptions, refine: boolean, kernels: Kernels): Method {
  const route: Route = {
    isGram: true,
    shrink: (block) => kernels.transposeMultiply(block, block),
    merge(parts, shifted) {
      const pooled = pool(parts)
      const matrix = sum(parts.map((part) => (shifted ? shiftGram(part, pooled.mean) : part.matrix)))
      return Promise.resolve({ summary: { ...pooled, matrix }, slices: [] })
    },
    toR: (gram) =>
      allFinite(gram.data)
        ? (cholesky(gram) ?? 'The Gram matrix is not positive definite')
        : 'The Gram matrix overflows',
  }
  return byInverse(route, options, refine, kernels)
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

/** Q = A·R⁻¹. Refinement factors that Q again, Q = Q'·R', and gives Q' and R'·R. */
function byInverse(route: Route, { onesColumn, rOnly }: MethodOptions, refine: boolean, kernels: Kernels): Method {
  const { isGram } = route
  const rounds = refine ? 2 : 1
  const isShifted = (round: number): boolean => onesColumn && round === 0

  async function conclude(summary: Summary, round: number, [earlierR]: readonly Matrix[]): Promise<Conclusion> {
    const tooShort = summary.rows < summary.matrix.columns
    const needsFullRank = !rOnly || isGram
    const r = tooShort && needsFullRank ? 'The window has too few rows for its columns' : route.toR(summary.matrix)
    if (typeof r === 'string') return breakdown(r)
    if (!needsFullRank) return { kind: 'done', r, warnings: [], factor: () => Promise.resolve([]) }

    const inverse = invertUpper(r)
    const scales = columnScales(r)
    const tame = inverse.data.every((x, at) => Math.abs(x) * scales[Math.floor(at / r.columns)] < LARGEST_GROWTH)
    if (!tame) return breakdown('R has a zero pivot')
    const shift = isShifted(round) ? [asRow(summary.mean)] : []
    if (round + 1 < rounds) return { kind: 'again', carried: [r], factor: [inverse, ...shift] }
    return {
      kind: 'done',
      r: round === 0 ? r : await kernels.multiply(r, earlierR),
      warnings: await accuracyWarnings(r, scales, isGram ? 2 : 1, kernels),
      factor: async (toTall) => [await timesOptional(inverse, toTall, kernels), ...shift],
    }
  }

  return {
    rounds,
    factorPerBlock: false,
    isGram,
    async open(block) {
      const { operand, summaryOf } = await prepare(block, onesColumn, kernels)
      const summary = summaryOf(await route.shrink(operand))
      if (operand !== block) release(operand.data)
      return { tall: block, summary }
    },
    merge: (parts, round) => route.merge(parts, isShifted(round)),
    conclude,
    async apply(block, [inverse, shift], round) {
      const operand = isShifted(round) ? withOnesColumn(block, shift.data) : block
      const tall = await kernels.multiply(operand, inverse)
      if (operand !== block) release(operand.data)
      return { tall, summary: round + 1 < rounds ? bareSummary(tall.rows, await route.shrink(tall)) : null }
    },
  }
}

function breakdown(cause: string): Conclusion {
  return { kind: 'failed', error: `${cause}. Use --algo direct, which works at any rank and shape.` }
}

/** Judged with the columns scaled alike, since a column's unit costs these methods nothing. */
async function accuracyWarnings(
  r: Matrix,
  scales: Float64Array,
  exponent: number,
  kernels: Kernels,
): Promise<string[]> {
  const values = await kernels.singularValues({ ...r, data: r.data.map((x, at) => x / scales[at % r.columns]) })
  const loss = Number.EPSILON * (values[0] / values[values.length - 1]) ** exponent
  if (loss <= WARNING_LOSS) return []
  const size = loss < 1 ? `by about ${loss.toExponential(0)}` : 'altogether'
  return [`At this condition number Q has lost accuracy: it may fall short of orthogonal ${size}. Use --algo direct.`]
}
