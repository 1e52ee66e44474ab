import type { DeviceScores } from '../serde/records/detection'

/** As many as it takes for a silence to become an incident. */
const INTERVALS_EXCUSED = 10

/** When a device was last heard from, by the times at which its records were written. They may come in any order. */
export class Pulse {
  heardMs = -Infinity
  private rowMs = NaN
  private intervalMs = Infinity

  beat(writtenMs: number, scores: DeviceScores['scores'] = []): void {
    this.heardMs = Math.max(this.heardMs, writtenMs)
    for (const { timeMs } of scores.slice(-2)) {
      this.intervalMs = Math.min(this.intervalMs, Math.abs(timeMs - this.rowMs) || Infinity)
      this.rowMs = timeMs
    }
  }

  /** A device that reports seldom is given longer. */
  stoppedBefore(timeMs: number): boolean {
    return this.heardMs + (this.intervalMs < Infinity ? INTERVALS_EXCUSED * this.intervalMs : 0) < timeMs
  }
}
