// A fleet's state is far larger than the processor's cache, so taking a group is mostly waiting for one read after another.
// JavaScript has no prefetch, but a short loop over many devices has their reads under way together.
import type { Device } from './device'

/** How many groups' devices are read at once. */
export const PREFETCHED_GROUPS = 64
/** The numbers go here only so that the compiler keeps the reads. */
const unused = new Float64Array(1)

/** Reads what each device's next samples will need, and changes nothing. */
export function prefetch(devices: readonly Device[]): void {
  let sum = 0
  for (const { time, columns, windows } of devices) {
    const pane = windows?.panes.at(-1)
    sum += time.roundMs + time.latest.timeMs + time.latest.clockMs + time.recent.highestMs + columns.heardIn[0]
    if (pane) sum += pane.start + pane.dueAt
  }
  for (const { windows } of devices) sum += windows?.builder.samples.prefetch() ?? 0
  unused[0] = sum
}
