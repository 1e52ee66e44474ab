// The history needs the R of [1, A − mean], which the R of A cannot give to full accuracy. So where a method factors A as
// it is, that second R travels with the method's own matrix, both laid out in one row after their shapes.
import { centredByQ, recentre } from '../../analysis/recentre'
import { mergeFactors, summarize } from '../../analysis/summary'
import type { Kernels } from '../../kernels/kernels'
import { type Matrix, releaseAll, zeros } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'
import type { Method } from './method'

const SHAPES = 4

/** With `opensToQ`, the tall matrix of an opened block is its orthonormal Q. */
export function withCentredFactor(method: Method, opensToQ: boolean, kernels: Kernels): Method {
  return {
    ...method,
    async open(block) {
      const { tall, summary } = await method.open(block)
      const quick = opensToQ ? await centredByQ(tall, summary, kernels) : null
      return { tall, summary: pair(summary, quick ?? (await summarize(block, kernels, summary)).matrix) }
    },
    async merge(parts) {
      const merged = await method.merge(parts.map(ownOf))
      if (parts.length === 1) return { ...merged, summary: parts[0] }
      if (!parts.every(isPair)) return merged
      const centred = parts.map((part) => ({ ...part, matrix: half(part, 1) }))
      const { summary } = await mergeFactors(centred, false, kernels)
      return { ...merged, summary: pair(merged.summary, summary.matrix) }
    },
    conclude: (summary, round, carried) => method.conclude(ownOf(summary), round, carried),
  }
}

/** From a window's merged summary and its R. The blocks of an earlier release came without one. */
export function centredFactorOf(summary: Summary, r: Matrix, kernels: Kernels): Matrix | Promise<Matrix> {
  if (r.columns > summary.mean.length) return r
  return isPair(summary) ? half(summary, 1) : recentre(r, summary, kernels)
}

/** A later round's summary has no means, and is never a pair. */
function isPair({ mean, matrix }: Summary): boolean {
  return mean.length > 0 && matrix.columns > mean.length + SHAPES
}

function ownOf(summary: Summary): Summary {
  return isPair(summary) ? { ...summary, matrix: half(summary, 0) } : summary
}

/** It uses up both matrices. */
function pair(summary: Summary, centred: Matrix): Summary {
  const own = summary.matrix
  const matrix = zeros(1, SHAPES + own.data.length + centred.data.length)
  matrix.data.set([own.rows, own.columns, centred.rows, centred.columns])
  matrix.data.set(own.data, SHAPES)
  matrix.data.set(centred.data, SHAPES + own.data.length)
  releaseAll([own, centred])
  return { ...summary, matrix }
}

function half({ matrix: { data } }: Summary, which: 0 | 1): Matrix {
  const [rows, columns, from] = [data[2 * which], data[2 * which + 1], SHAPES + which * data[0] * data[1]]
  return { rows, columns, data: data.subarray(from, from + rows * columns) }
}
