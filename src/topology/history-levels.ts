// The history is a tree. Level 0 holds the parts' summaries, and each level above holds rollups of the one below.
import type { Settings } from './settings'
import type { Channel } from './stage'

/** From 0.1 s to 64 days. Stored runs depend on these. Small steps keep short what a query reads at a ragged end. */
const LENGTHS_MS = [0.1, 1, 10, 60, 600, 3600, 6 * 3600, 86_400, 8 * 86_400, 64 * 86_400].map(
  (seconds) => 1000 * seconds,
)
const LEAST_WINDOWS_IN_ROLLUP = 3

/** For each level, the length of its slices of time. A rollup is of one slice. */
export function sliceLengths({ windowMs }: Pick<Settings, 'windowMs'>): number[] {
  const first = LENGTHS_MS.findIndex((ms, i) => i > 0 && ms >= LEAST_WINDOWS_IN_ROLLUP * (windowMs ?? Infinity))
  return LENGTHS_MS.slice(first < 0 ? -1 : first - 1)
}

export function topLevelOf(settings: Pick<Settings, 'windowMs'>): number {
  return sliceLengths(settings).length - 1
}

export function sliceOf(timeMs: number, lengthMs: number): number {
  return Math.floor(timeMs / lengthMs) * lengthMs
}

/** These outlive their readers, so they are never trimmed. */
export function isHistory(channel: Channel): boolean {
  return channel === 'summaries' || channel === 'rollups'
}
