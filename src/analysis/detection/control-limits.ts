// The limits of a group's three statistics: what Gaussian errors would give, widened to fit the held-out scores. A score
// is held out because each row is scored before it is learnt.
import type { HeldOut } from '../../serde/records/monitor-state'

/** The weight of the newest row in both moving averages. */
export const SMOOTHING = 0.05
/** How many independent rows such an average is worth. */
export const SMOOTHED_ROWS = (2 - SMOOTHING) / SMOOTHING

/** How rare a healthy score over each limit is, in standard deviations of a normal variable. */
const ERROR_RARITY = 4.5
const AVERAGE_RARITY = 4
/** A few hundred held-out scores say little of anything rarer than this. */
const MEASURED_RARITY = 3
/** A healthy machine's noise comes and goes, so it must grow by this much more than chance would explain. */
const NOISE_MARGIN = 1.5

/** The quantile of χ²/freedom that is as rare as `z` standard deviations (Wilson and Hilferty). */
function chiSquaredRatio(freedom: number, z: number): number {
  const variance = 2 / (9 * freedom)
  const root = 1 - variance + z * Math.sqrt(variance)
  return root * root * root
}

export class Limits {
  /** Of a row's squared whitened error. */
  error = NaN
  /** Of the same for the errors' moving average. */
  shift = NaN
  /** Of the moving average of the squared error, for each degree of freedom. */
  noise = NaN

  /** `margin` multiplies every limit. Each of a device's `groups` is another chance of a false alarm. */
  set(held: HeldOut, freedom: number, spareRows: number, margin: number, groups: number): void {
    // Adding 1.4 to z² halves a normal tail.
    const rarer = 1.4 * (32 - Math.clz32(groups - 1))
    const averageRarity = Math.sqrt(AVERAGE_RARITY * AVERAGE_RARITY + rarer)
    const error = freedom * chiSquaredRatio(freedom, Math.sqrt(ERROR_RARITY * ERROR_RARITY + rarer))
    const wider = margin * widening(held, held.error)
    // The errors' size is itself an estimate. The middle factor is the first term by which F exceeds χ².
    this.error = error * (1 + (error - freedom + 2) / (2 * spareRows)) * wider
    this.shift = freedom * chiSquaredRatio(freedom, averageRarity) * margin * widening(held, held.shift)
    this.noise = NOISE_MARGIN * chiSquaredRatio(freedom * SMOOTHED_ROWS, averageRarity) * wider
  }
}

function widening({ tail, weight }: HeldOut, sum: number): number {
  return tail * (sum > weight ? sum / weight : 1)
}

/** Adds a healthy row's statistics, each for one degree of freedom. */
export function holdOut(held: HeldOut, error: number, shift: number, fading: number): void {
  held.weight = fading * held.weight + 1
  held.error = fading * held.error + error
  held.errorSquared = fading * held.errorSquared + error * error
  held.shift = fading * held.shift + shift
}

/**
 * How much wider the limits must be for errors that come in bursts, as a switched motor's do. It compares the Gaussian limit with
 * that of the scaled χ² which has the held-out scores' mean and variance (Box).
 */
export function tailOf({ weight, error, errorSquared }: HeldOut, freedom: number): number {
  const mean = error / weight
  const variance = errorSquared / weight - mean * mean
  if (weight < 10 || !(variance > 0)) return 1
  const measured = mean * chiSquaredRatio(Math.max(0.5, (2 * mean * mean) / variance), MEASURED_RARITY)
  return Math.max(1, measured / (Math.max(1, mean) * chiSquaredRatio(freedom, ERROR_RARITY)))
}
