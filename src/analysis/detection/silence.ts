// How long a device may go without a row, judged by its own pace.
import type { MonitorState } from '../../serde/records/monitor-state'

/** Less than this is a producer's ordinary stall. */
const LEAST_SILENCE_MS = 30_000
/** A gap is this many of the device's usual intervals. */
const GAP_INTERVALS = 10
const TIMES_LONGEST = 3
/** How many intervals must be known first, and over how many the usual one is averaged. */
const INTERVALS = { least: 5, most: 100 }

/** Infinity while the pace is unknown, as it always is for rows without times. */
export function allowedSilenceMs({ intervals, usualMs, longestMs }: MonitorState['pace']): number {
  if (intervals < INTERVALS.least) return Infinity
  return Math.max(LEAST_SILENCE_MS, GAP_INTERVALS * usualMs, TIMES_LONGEST * longestMs)
}

/** Moves the device's age on to a new row, by its usual interval if its clock has stepped. Returns whether there was a gap. */
export function keepPace(state: MonitorState, timeMs: number): boolean {
  const { pace, stepped, ageMs: lastMs } = state
  const sinceMs = timeMs - (state.last?.timeMs ?? NaN) || 0
  state.ageMs += stepped || sinceMs < 0 ? pace.usualMs : sinceMs
  state.stepped = false
  const intervalMs = state.ageMs - lastMs
  if (!(intervalMs > 0)) return false
  const isGap = pace.intervals >= INTERVALS.least && intervalMs > GAP_INTERVALS * pace.usualMs
  const allowedMs = allowedSilenceMs(pace)
  if (intervalMs > allowedMs) {
    // One outage is no habit. A second soon after it is, or a device that comes and goes would be reported each time.
    const isHabit = lastMs - pace.lastSilenceEndMs < GAP_INTERVALS * intervalMs
    pace.lastSilenceEndMs = state.ageMs
    if (!isHabit) return true
  }
  pace.intervals = Math.min(pace.intervals + 1, INTERVALS.most)
  pace.usualMs += (Math.min(intervalMs, allowedMs) - pace.usualMs) / pace.intervals
  pace.longestMs = Math.max(pace.longestMs, intervalMs)
  return isGap
}
