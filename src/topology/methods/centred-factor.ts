// The history needs the R of [1, A − mean], which the R of A cannot give to full accuracy. So where a method factors A as
// it is, that second R travels with the method's own matrix, both laid out in one row after their shapes.
import { centredByQ, recentre } from '../../analysis/recentre'
import { mergeFactors, summarize } from '../../analysis/summary'
import type { Kernels } from '../../kernels/kernels'
import { type Matrix, releaseAll, zeros } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'
import type { Method } from './method'

/** The two matrices' rows and columns. */
export const SHAPES = 4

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
      const halves = parts.map(unpair)
      const merged = await method.merge(halves.map(([own]) => own))
      if (parts.length === 1) return { ...merged, summary: parts[0] }
      if (halves.some(({ length }) => length < 2)) return merged
      const centred = halves.map((both) => both[1])
      return { ...merged, summary: pair(merged.summary, (await mergeFactors(centred, false, kernels)).summary.matrix) }
    },
    conclude: (summary, round, carried) => method.conclude(unpair(summary)[0], round, carried),
  }
}

/** From a window's merged summary and its R. The blocks of an earlier release came without one. */
export function centredFactorOf(summary: Summary, r: Matrix, kernels: Kernels): Matrix | Promise<Matrix> {
  if (r.columns > summary.mean.length) return r
  return unpair(summary).at(1)?.matrix ?? recentre(r, summary, kernels)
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

/** The method's own summary, and then the centred one if it is a pair. A later round's has no means, and never is. */
function unpair(summary: Summary): Summary[] {
  if (summary.mean.length === 0 || summary.matrix.columns <= summary.mean.length + SHAPES) return [summary]
  const { data } = summary.matrix
  const middle = SHAPES + data[0] * data[1]
  const own = { rows: data[0], columns: data[1], data: data.subarray(SHAPES, middle) }
  const centred = { rows: data[2], columns: data[3], data: data.subarray(middle) }
  return [own, centred].map((matrix) => ({ ...summary, matrix }))
}
