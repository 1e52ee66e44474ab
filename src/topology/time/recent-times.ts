import type { Settings } from '../settings'
import { keepsLateRows } from '../topology'

/** Enough to outvote a producer whose clock is wrong, and few enough that a window closes soon after its end. */
const PARTITION_ROWS = 15
/** Where windows overlap a late row is lost, so there even a wrong clock's whole batch must be outvoted. */
const CAUTIOUS_PARTITION_ROWS = 255

/**
 * The one rule for time: a source's time is the median of its last few rows' times. It may go back as well as forward.
 * A wrong guess only makes some rows late, and late rows are kept.
 */
export class RecentTimes {
  /** A ring, whose oldest entry is at `next`. Places that no row has filled hold -Infinity. */
  private readonly ring: number[]
  private next = 0
  private readonly sorted: number[]

  /** `size` is odd. `state` is as `state()` gave it; of a longer one, the newest are kept. */
  constructor(
    readonly size: number,
    state: ArrayLike<number> = [],
  ) {
    this.ring = Array.from({ length: size }, () => -Infinity)
    this.sorted = [...this.ring]
    for (let i = 0; i < state.length; i++) this.add(state[i])
  }

  /** -Infinity until most places are filled, so that a first row with a wrong clock is outvoted too. */
  get medianMs(): number {
    return this.sorted[this.sorted.length >> 1]
  }

  /** Where a source that has stopped stood: its newest time, unless that has jumped ahead of the others. */
  get newestMs(): number {
    const heard = this.sorted.filter((timeMs) => timeMs > -Infinity)
    const middleMs = heard[(heard.length - 1) >> 1]
    return heard.findLast((timeMs) => timeMs - middleMs <= 2 * (middleMs - heard[0])) ?? -Infinity
  }

  get highestMs(): number {
    return this.sorted[this.sorted.length - 1]
  }

  /** The usual gap between two rows, or 0 while there are too few to tell. */
  get intervalMs(): number {
    const { sorted } = this
    if (this.medianMs === -Infinity) return 0
    // It takes the lesser of two gaps, since one may be a step of the clock.
    const at = (sorted.length >> 1) + Number(sorted[(sorted.length >> 1) - 1] === -Infinity)
    return Math.min(sorted[at] - sorted[at - 1], sorted[at + 1] - sorted[at])
  }

  add(timeMs: number): void {
    const { ring, sorted } = this
    let at = 0
    while (sorted[at] < ring[this.next]) at++
    for (; at + 1 < sorted.length && sorted[at + 1] < timeMs; at++) sorted[at] = sorted[at + 1]
    for (; at > 0 && sorted[at - 1] > timeMs; at--) sorted[at] = sorted[at - 1]
    sorted[at] = ring[this.next] = timeMs
    if (++this.next === ring.length) this.next = 0
  }

  /** Oldest first. */
  state(): Float64Array {
    const { ring, next } = this
    return Float64Array.from([...ring.slice(next), ...ring.slice(0, next)])
  }
}

/** A single matrix's. Only a topic has several producers: other inputs come in order, so their last row decides. */
export function partitionTimes(settings: Settings, state?: ArrayLike<number>): RecentTimes {
  const size = keepsLateRows(settings) || settings.windowMs === null ? PARTITION_ROWS : CAUTIOUS_PARTITION_ROWS
  return new RecentTimes(settings.maxSkewMs === null ? 1 : size, state)
}
