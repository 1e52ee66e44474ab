// A group's three statistics, and their limits: what Gaussian errors would give, widened to fit the held-out scores.
// A score is held out because each row is scored before it is learnt.
import type { Averages, GroupState } from '../../serde/records/monitor-state'
import { NONE } from './model'
import { Prediction } from './prediction'

/** The weight of the newest row in both moving averages. */
const SMOOTHING = 0.05
/** How many independent rows such an average is worth. */
export const SMOOTHED_ROWS = (2 - SMOOTHING) / SMOOTHING
/** How rare a healthy score over each limit is, in standard deviations of a normal variable. */
const RARITY = { error: 4.5, average: 4 }
/** A few hundred held-out scores say little of anything rarer than this. */
const MEASURED_RARITY = 3
/** A healthy machine's noise comes and goes, so it must grow by this much more than chance would explain. */
const NOISE_MARGIN = 1.5
/** How far past their limits the moving averages may go. Further would only delay the end of an incident. */
const MOST = { shift: 2, noise: 1.3 }

/** The present row, as judged by one group. */
export class Judgement extends Prediction {
  averages!: Averages
  /** What `error` is of the row, this is of the errors' moving average. */
  shift = NaN
  /** `noise` is the moving average of the squared error, for each degree of freedom. */
  readonly limits = { error: NaN, shift: NaN, noise: NaN }
  /** The largest of the three statistics, each divided by its limit. */
  score = NaN

  /** Scores the row without the device's `masked` sensors, and moves the view's averages on. */
  judge(masked: readonly number[], margin: number, groups: number, view: number): this {
    const { group, limits } = this
    const distrusted = masked.length === 0 ? NONE : masked.map((sensor) => group.sensors.indexOf(sensor))
    const { error, freedom, count, places } = this.predict(group, distrusted)
    this.setLimits(group, margin, groups)
    while (group.averages.length <= view)
      group.averages.push({ errors: new Float64Array(group.sensors.length), noise: 1 })
    const averages = (this.averages = group.averages[view])

    // Each average takes a bounded share of a row, so that one wild reading does not keep it up.
    const { errors } = averages
    const clip = Math.min(1, Math.sqrt(limits.error / error))
    this.shift = 0
    for (let place = 0, k = 0; place < errors.length; place++) {
      const has = k < count && places[k] === place
      errors[place] += SMOOTHING * ((has ? clip * this.errors[k++] : 0) - errors[place])
      if (has) this.shift += SMOOTHED_ROWS * errors[place] * errors[place]
    }
    const shrink = Math.sqrt((MOST.shift * limits.shift) / this.shift)
    if (shrink < 1) for (let place = 0; place < errors.length; place++) errors[place] *= shrink
    const noise = averages.noise + SMOOTHING * (Math.min(error / freedom, 2 * limits.noise) - averages.noise)
    averages.noise = Math.min(noise, MOST.noise * limits.noise)
    this.score = Math.max(error / limits.error, this.shift / limits.shift, (noise - 1) / (limits.noise - 1))
    return this
  }

  /** Adds a healthy row to the held-out scores. Returns the weight to learn it with, or NaN if it must not be. */
  holdOut(): number {
    const { limits, freedom } = this
    const { heldOut: held, fading } = this.group
    // Noise that is halfway to its limit would be learnt faster than it could be noticed.
    if (fading !== null && this.averages.noise > (1 + limits.noise) / 2) return NaN
    const kept = fading ?? 1
    const error = Math.min(this.error, 2 * limits.error) / freedom
    held.weight = kept * held.weight + 1
    held.error = kept * held.error + error
    held.errorSquared = kept * held.errorSquared + error * error
    held.shift = kept * held.shift + Math.min(this.shift, limits.shift) / freedom
    // Measured on later rows, the tail would grow with an intermittent fault and hide it.
    if (fading === null) held.tail = tailOf(held, freedom)
    return fading === null ? 1 : Math.min(1, limits.error / this.error)
  }

  /** `margin` multiplies every limit. Each of a device's `groups` is another chance of a false alarm. */
  private setLimits({ heldOut: held }: GroupState, margin: number, groups: number): void {
    const { limits, freedom, spareRows } = this
    // Adding 1.4 to z² halves a normal tail.
    const rarer = 1.4 * (32 - Math.clz32(groups - 1))
    const averageRarity = Math.sqrt(RARITY.average * RARITY.average + rarer)
    const error = freedom * chiSquaredRatio(freedom, Math.sqrt(RARITY.error * RARITY.error + rarer))
    const widening = (sum: number): number => held.tail * (sum > held.weight ? sum / held.weight : 1)
    const wider = margin * widening(held.error)
    // The errors' size is itself an estimate. The middle factor is the first term by which F exceeds χ².
    limits.error = error * (1 + (error - freedom + 2) / (2 * spareRows)) * wider
    limits.shift = freedom * chiSquaredRatio(freedom, averageRarity) * margin * widening(held.shift)
    limits.noise = NOISE_MARGIN * chiSquaredRatio(freedom * SMOOTHED_ROWS, averageRarity) * wider
  }
}

/** The quantile of χ²/freedom that is as rare as `z` standard deviations (Wilson and Hilferty). */
function chiSquaredRatio(freedom: number, z: number): number {
  const variance = 2 / (9 * freedom)
  const root = 1 - variance + z * Math.sqrt(variance)
  return root * root * root
}

/**
 * How much wider the limits must be for errors that come in bursts, as a switched motor's do. It compares the Gaussian limit with
 * that of the scaled χ² which has the held-out scores' mean and variance (Box).
 */
function tailOf({ weight, error, errorSquared }: GroupState['heldOut'], freedom: number): number {
  const mean = error / weight
  const variance = errorSquared / weight - mean * mean
  if (weight < 10 || !(variance > 0)) return 1
  const measured = mean * chiSquaredRatio(Math.max(0.5, (2 * mean * mean) / variance), MEASURED_RARITY)
  return Math.max(1, measured / (Math.max(1, mean) * chiSquaredRatio(freedom, RARITY.error)))
}
