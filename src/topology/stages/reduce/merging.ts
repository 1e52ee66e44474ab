import type { Merged } from '../../../analysis/summary'
import { normOver, scaled } from '../../../analysis/dense'
import type { Cumulative } from '../../../serde/records/checkpoint'
import type { Summary } from '../../../serde/records/pipeline'
import { chunks } from '../../../support/chunks'
import type { StageContext } from '../../stage'

/** Merges any number of summaries, no more than `fanIn` in one stack. Null if there are none. */
export async function mergeAll(parts: readonly Summary[], context: StageContext): Promise<Merged | null> {
  const { method, kernels, settings } = context
  if (parts.length === 0) return null
  if (parts.length <= settings.fanIn) return method.merge(parts)
  const lower: Merged[] = []
  for (const some of chunks(parts, settings.fanIn)) lower.push(await method.merge(some))
  const upper = await mergeAll(
    lower.map(({ summary }) => summary),
    context,
  )
  if (upper === null) return null
  const slices = lower.flatMap((merged, i) => merged.slices.map((slice) => kernels.multiply(slice, upper.slices[i])))
  return { summary: upper.summary, slices: await Promise.all(slices) }
}

export interface Accumulated extends Cumulative {
  /** Why the window was left out of the sum, if it was. It has then failed. */
  readonly error: string | null
  /** For `analyze`. Absent without a half-life. */
  readonly newest?: Summary | null
}

/** Leaves room for later merges, which shift rows by their means. */
const LARGEST_NORM = Number.MAX_VALUE / 8
const TOO_LARGE = "The window's norm is too large to add to the earlier ones, so it is left out. Scale the data down."

/**
 * Adds a window to all those before it, which a half-life first scales down by the time that has passed.
 * A window that would overflow the sum is left out of it, or every later one would fail too.
 */
export async function accumulate(
  past: Cumulative | null,
  window: Cumulative,
  context: StageContext,
): Promise<Accumulated> {
  const { halfLifeMs } = context.settings
  const sum = await add(past, window, context)
  if (sum.summary === null || normOf(sum.summary) <= LARGEST_NORM)
    return { ...sum, error: null, ...(halfLifeMs !== null && { newest: window.summary }) }
  return { ...(await add(past, { ...window, summary: null }, context)), error: TOO_LARGE }
}

/** With the means, which a centred summary leaves out. NaN or Infinity after an overflow. */
function normOf({ matrix, mean, weight }: Summary): number {
  const offset = Math.sqrt(weight) * normOver(mean.length, (j) => mean[j])
  return Math.hypot(
    normOver(matrix.data.length, (at) => matrix.data[at]),
    offset,
  )
}

async function add(past: Cumulative | null, window: Cumulative, context: StageContext): Promise<Cumulative> {
  if (past === null) return window
  const { halfLifeMs } = context.settings
  const weight = halfLifeMs === null ? 1 : 2 ** ((past.end - window.end) / halfLifeMs)
  // Some weight must be left, however long the gap, or a window of rejects alone would have no mean.
  const kept = past.summary && reweighed(past.summary, Math.max(weight, 2 ** -200 / past.summary.weight), context)
  const merged = await mergeAll(
    [window.summary, kept].filter((summary) => summary !== null),
    context,
  )
  return {
    start: past.start,
    end: window.end,
    rejected: past.rejected + window.rejected,
    skipped: past.skipped + window.skipped,
    summary: merged?.summary ?? null,
  }
}

/** The summary as if each row had been multiplied by √weight. */
function reweighed(summary: Summary, weight: number, { method }: StageContext): Summary {
  const matrix = scaled(summary.matrix, method.isGram ? weight : Math.sqrt(weight))
  return { ...summary, weight: summary.weight * weight, matrix }
}
