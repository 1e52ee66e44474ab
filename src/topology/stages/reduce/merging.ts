import type { Merged } from '../../../analysis/summary'
import { normOver, scaled } from '../../../analysis/dense'
import type { Cumulative } from '../../../serde/records/checkpoint'
import type { Summary } from '../../../serde/records/pipeline'
import { chunks } from '../../../support/chunks'
import type { StageContext } from '../../stage'

/** Merges one summary or more, no more than `fanIn` in one stack. */
export async function mergeAll(parts: readonly Summary[], context: StageContext): Promise<Merged> {
  const { method, kernels, settings } = context
  if (parts.length <= settings.fanIn) return method.merge(parts)
  const lower: Merged[] = []
  for (const some of chunks(parts, settings.fanIn)) lower.push(await method.merge(some))
  const upper = await mergeAll(lower.map(summaryOf), context)
  const slices = lower.flatMap((merged, i) => merged.slices.map((slice) => kernels.multiply(slice, upper.slices[i])))
  return { summary: upper.summary, slices: await Promise.all(slices) }
}

export const summaryOf = ({ summary }: Pick<Merged, 'summary'>): Summary => summary

/** The summary of those that there are. */
export async function mergeAny(parts: readonly (Summary | null)[], context: StageContext): Promise<Summary | null> {
  const present = parts.filter((part) => part !== null)
  return present.length > 0 ? (await mergeAll(present, context)).summary : null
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
export async function accumulate(sum: Cumulative | null, own: Cumulative, context: StageContext): Promise<Accumulated> {
  const { halfLifeMs } = context.settings
  const { start, end, rejected, skipped, summary: earlier } = sum ?? { ...own, rejected: 0, skipped: 0, summary: null }
  const counts = { start, end: own.end, rejected: rejected + own.rejected, skipped: skipped + own.skipped }
  const kept = earlier && faded(earlier, halfLifeMs === null ? 1 : 2 ** ((end - own.end) / halfLifeMs), context)
  const summary = await mergeAny([own.summary, kept], context)
  if (summary && !(normOf(summary) <= LARGEST_NORM)) return { ...counts, summary: kept, error: TOO_LARGE }
  return { ...counts, summary, error: null, ...(halfLifeMs !== null && { newest: own.summary }) }
}

/** With the means, which a centred summary leaves out. NaN or Infinity after an overflow. */
function normOf({ matrix: { data }, mean, weight }: Summary): number {
  const spread = normOver(data.length, (at) => data[at])
  return Math.hypot(spread, Math.sqrt(weight) * normOver(mean.length, (j) => mean[j]))
}

/** The summary as if each row had been multiplied by √share. */
function faded(summary: Summary, share: number, { method }: StageContext): Summary {
  // Some weight must be left, however long the gap, or a window of rejects alone would have no mean.
  const kept = Math.max(share, 2 ** -200 / summary.weight)
  const matrix = scaled(summary.matrix, method.isGram ? kept : Math.sqrt(kept))
  return { ...summary, weight: summary.weight * kept, matrix }
}
