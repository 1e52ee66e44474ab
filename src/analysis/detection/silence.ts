// How long a device may go without a row, judged by its own pace.
import type { Pace } from '../../serde/records/monitor-state'

/** Less than this is a producer's ordinary stall. */
const LEAST_SILENCE_MS = 30_000
/** A gap is this many of the device's usual intervals. */
const GAP_INTERVALS = 10
const TIMES_LONGEST = 3
/** How many intervals must be known first, and over how many the usual one is averaged. */
const LEAST_INTERVALS = 5
const MOST_INTERVALS = 100

/** Infinity while the pace is unknown, as it always is for rows without times. */
export function allowedSilenceMs({ intervals, usualMs, longestMs }: Pace): number {
  if (intervals < LEAST_INTERVALS) return Infinity
  return Math.max(LEAST_SILENCE_MS, GAP_INTERVALS * usualMs, TIMES_LONGEST * longestMs)
}

/** Takes the times of two successive rows. Returns whether there was a gap between them. */
export function keepPace(pace: Pace, lastMs: number, nowMs: number): boolean {
  const intervalMs = nowMs - lastMs
  if (!(intervalMs > 0)) return false
  const isGap = pace.intervals >= LEAST_INTERVALS && intervalMs > GAP_INTERVALS * pace.usualMs
  const allowedMs = allowedSilenceMs(pace)
  if (intervalMs > allowedMs) {
    // One outage is no habit. A second soon after it is, or a device that comes and goes would be reported each time.
    const isHabit = lastMs - pace.lastSilenceEndMs < GAP_INTERVALS * intervalMs
    pace.lastSilenceEndMs = nowMs
    if (!isHabit) return true
  }
  pace.intervals = Math.min(pace.intervals + 1, MOST_INTERVALS)
  pace.usualMs += (Math.min(intervalMs, allowedMs) - pace.usualMs) / pace.intervals
  pace.longestMs = Math.max(pace.longestMs, intervalMs)
  return isGap
}
