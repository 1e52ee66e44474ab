// Times that only the order of the rows can settle: those with no date, and those of an hour that comes twice.
import { DAY_MS, repeatsAfterMs } from '../../fields/zones'

/** Rows that are in order may still be this far out of it. */
const JITTER_MS = 60_000
const MOST_SERIES = 100_000

/** Gives each row's true time, in the file's order. `series` is its device and sensor, where it has them. */
type Placer = (timeMs: number, series: string, text: string) => number
type Warn = (message: string) => void
type TextTest = (text: string) => boolean

/** 1 if the oldest row comes first, -1 if the newest does, and 0 if the rows are in no order. */
export function directionOf(times: readonly number[], cycleMs: number | undefined): number {
  const steps = times
    .slice(1)
    .map((time, i) => time - times[i] - (cycleMs ? cycleMs * Math.round((time - times[i]) / cycleMs) : 0))
  const [rises, falls] = [1, -1].map((sign) => steps.filter((step) => Math.sign(step) === sign).length)
  return rises >= 3 * falls ? 1 : falls >= 3 * rises ? -1 : 0
}

/** Counts the midnights that times with no date pass, or the new years that dates with no year do. */
export function cycleCounter(cycleMs: number, direction: number, warn: Warn): Placer {
  const [part, cycle] = cycleMs === DAY_MS ? ['date', 'day'] : ['year', 'year']
  const remedy = `If the file has the ${part}, name that column in --time too.`
  let [cycles, last] = [0, { timeMs: NaN, series: '' }]
  return (timeMs, series) => {
    const step = (direction * (timeMs - last.timeMs)) / cycleMs
    if (step < -1 / 2) {
      cycles += direction
      warn(`The times have no ${part} and start over, which is taken for a new ${cycle}. ${remedy}`)
    } else if (step > (series === last.series ? 23 / 24 : 1 / 2)) {
      // A straggler from before the turn, or the first row of the next device.
      cycles -= direction
    } else if (step < -1 / 24 && series === last.series) {
      warn(`The times have no ${part} and go back, but are taken to be of the same ${cycle}. ${remedy}`)
    }
    last = { timeMs, series }
    return timeMs + cycles * cycleMs
  }
}

/**
 * Tells the two passes through the hour that repeats when clocks go back, by where the rows' times turn back.
 * It is given the earlier of the instants that a row may mean. A time that states its own zone has only one.
 */
export function hourCounter(timezone: string, direction: number, warn: Warn, isZoned: TextTest): Placer {
  let last = { timeMs: NaN, series: '', stepMs: Infinity }
  /** Whether rows of one series share a time elsewhere in the file, so that doing so here proves nothing. */
  let sharesTimes = false
  let hasTurned = false
  /** Empty outside the repeated hour. */
  const seriesAtLastTime = new Set<string>()
  return (timeMs, series, text) => {
    const shiftMs = repeatsAfterMs(timeMs, timezone)
    const stepMs = timeMs - last.timeMs
    const isRepeated = shiftMs > 0 && !isZoned(text)
    // Rows an hour apart never go back: they show one time twice.
    const comesAgain = stepMs === 0 && last.stepMs >= shiftMs && seriesAtLastTime.has(series)
    const goesBack = seriesAtLastTime.size > 0 && stepMs * direction < -JITTER_MS
    sharesTimes ||= !isRepeated && stepMs === 0 && series === last.series
    hasTurned = isRepeated && (hasTurned || goesBack || (comesAgain && !sharesTimes))
    if (seriesAtLastTime.size > (stepMs === 0 && isRepeated ? MOST_SERIES : 0)) seriesAtLastTime.clear()
    last = { timeMs, series, stepMs: Math.abs(stepMs) || last.stepMs }
    if (!isRepeated) return timeMs
    seriesAtLastTime.add(series)
    const doubt = 'the order of the rows does not tell the two passes through that hour apart. They are taken as one.'
    if (direction === 0 || (comesAgain && sharesTimes))
      warn(`The clocks of --timezone ${timezone} go back, and ${doubt}`)
    return direction === (hasTurned ? 1 : -1) ? timeMs + shiftMs : timeMs
  }
}
