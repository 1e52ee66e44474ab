import type { RowFault } from '../../serde/records/faults'
import { formatDuration } from '../../support/duration'
import type { Settings } from '../settings'

/**
 * Event time is cut into panes, each known by its start. A window is one pane; with a hop, it is several in a row.
 * A run without windows has the single pane 0, which never ends.
 */
export class Panes {
  readonly lengthMs = this.settings.hopMs ?? this.settings.windowMs ?? Infinity
  readonly windowed = this.lengthMs !== Infinity
  /** How far before its last pane a window begins. */
  readonly overlapMs = this.windowed ? (this.settings.windowMs ?? this.lengthMs) - this.lengthMs : 0

  constructor(private readonly settings: Pick<Settings, 'windowMs' | 'hopMs'>) {}

  paneOf(timeMs: number): number {
    // Rounding down first keeps the division exact for a time a fraction of a millisecond before a boundary.
    return this.windowed ? Math.floor(Math.floor(timeMs) / this.lengthMs) * this.lengthMs + 0 : 0
  }

  endOf(pane: number): number {
    return pane + this.lengthMs
  }

  /** The last boundary that this time has reached. */
  boundaryAt(timeMs: number): number {
    return this.windowed ? this.paneOf(timeMs) : -Infinity
  }

  /** When the last window that covers this time ends. */
  closingTime(timeMs: number): number {
    return this.endOf(this.paneOf(timeMs)) + this.overlapMs
  }
}

/** Whether --from or --to leaves out a row. One with no time is never left out: it is a dead letter. */
export function isLeftOut(timeMs: number, { fromMs, toMs }: Pick<Settings, 'fromMs' | 'toMs'>): boolean {
  return timeMs < (fromMs ?? -Infinity) || timeMs >= (toMs ?? Infinity)
}

/** A --grace that keeps a row this far behind: whole seconds, or beyond ten minutes whole minutes. */
export function graceFor(behindMs: number): number {
  const unitMs = behindMs > 600_000 ? 60_000 : 1000
  return (Math.floor(behindMs / unitMs) + 1) * unitMs
}

/** Where windows overlap, a late row is a dead letter. */
export function lateFault(behindMs: number): RowFault {
  const grace = formatDuration(graceFor(behindMs))
  return { reason: 'late', column: null, detail: `Its window was sealed. It needed --grace ${grace} or more.` }
}
