// Times that only the order of the rows can settle: those with no date, and those of an hour that comes twice.
import { DAY_MS, repeatsAfterMs } from '../../fields/zones'

/** Rows that are in order may still be this far out of it. */
const JITTER_MS = 60_000
const MOST_SERIES = 100_000

/** 1 if the oldest row comes first, -1 if the newest does, and 0 if the rows are in no order. */
export type Direction = 1 | -1 | 0

export function directionOf(times: readonly number[], cycleMs: number | null): Direction {
  let [rises, falls] = [0, 0]
  for (let i = 1; i < times.length; i++) {
    let step = times[i] - times[i - 1]
    if (cycleMs !== null) step -= cycleMs * Math.round(step / cycleMs)
    if (step > 0) rises++
    if (step < 0) falls++
  }
  return rises >= 3 * falls ? 1 : falls >= 3 * rises ? -1 : 0
}

/** Counts the midnights that times with no date pass, or the new years that dates with no year do. */
export class CycleCounter {
  private cycles = 0
  private lastMs = NaN
  private lastSeries = ''

  constructor(
    private readonly cycleMs: number,
    private readonly direction: Direction,
    private readonly warn: (message: string) => void,
  ) {}

  /** `series` is the row's device and sensor, where it has them. */
  place(timeMs: number, series: string): number {
    const { cycleMs, direction } = this
    const step = (direction * (timeMs - this.lastMs)) / cycleMs
    const isSameSeries = series === this.lastSeries
    const [part, cycle] = cycleMs === DAY_MS ? ['date', 'day'] : ['year', 'year']
    const remedy = `If the file has the ${part}, name that column in --time too.`
    if (step < -1 / 2) {
      this.cycles += direction
      this.warn(`The times have no ${part} and start over, which is taken for a new ${cycle}. ${remedy}`)
    } else if (step > (isSameSeries ? 23 / 24 : 1 / 2)) {
      // A straggler from before the turn, or the first row of the next device.
      this.cycles -= direction
    } else if (step < -1 / 24 && isSameSeries) {
      this.warn(`The times have no ${part} and go back, but are taken to be of the same ${cycle}. ${remedy}`)
    }
    this.lastMs = timeMs
    this.lastSeries = series
    return timeMs + this.cycles * cycleMs
  }
}

/** Tells the two passes through the hour that repeats when clocks go back, by where the rows' times turn back. */
export class RepeatedHour {
  private lastMs = NaN
  private lastStepMs = Infinity
  private lastSeries = ''
  /** Whether rows of one series share a time elsewhere in the file, so that doing so here proves nothing. */
  private sharesTimes = false
  private isInside = false
  private hasTurned = false
  private readonly seriesAtLastTime = new Set<string>()

  constructor(
    private readonly timezone: string,
    private readonly direction: Direction,
    private readonly warn: (message: string) => void,
  ) {}

  /** `timeMs` is the earlier of the instants that the row may mean. A time that states its own zone has only one. */
  place(timeMs: number, series: string, hasOwnZone: () => boolean): number {
    const shiftMs = repeatsAfterMs(timeMs, this.timezone)
    const stepMs = timeMs - this.lastMs
    const isRepeated = shiftMs > 0 && !hasOwnZone()
    if (!isRepeated) {
      this.sharesTimes ||= stepMs === 0 && series === this.lastSeries
      this.hasTurned = false
    } else if (this.isInside && this.turnsBack(stepMs, shiftMs, series)) {
      this.hasTurned = true
    }
    if (isRepeated) {
      if (stepMs !== 0 || this.seriesAtLastTime.size > MOST_SERIES) this.seriesAtLastTime.clear()
      this.seriesAtLastTime.add(series)
    }
    if (Math.abs(stepMs) > 0) this.lastStepMs = Math.abs(stepMs)
    this.isInside = isRepeated
    this.lastMs = timeMs
    this.lastSeries = series
    if (isRepeated && this.direction === 0) this.giveUp()
    const isLater = isRepeated && this.direction === (this.hasTurned ? 1 : -1)
    return isLater ? timeMs + shiftMs : timeMs
  }

  private turnsBack(stepMs: number, shiftMs: number, series: string): boolean {
    if (stepMs !== 0) return stepMs * this.direction < -JITTER_MS
    // Rows an hour apart never go back: they show one time twice.
    if (this.lastStepMs < shiftMs || !this.seriesAtLastTime.has(series)) return false
    if (this.sharesTimes) this.giveUp()
    return !this.sharesTimes
  }

  private giveUp(): void {
    this.warn(
      `The clocks of --timezone ${this.timezone} go back, and the order of the rows does not tell the two passes through that hour apart. They are taken as one.`,
    )
  }
}
