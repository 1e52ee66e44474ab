// The model of a group of sensors: the R factor of [1, the rows before, this row].
import { type Averages, type GroupState, HeldOut } from '../../serde/records/monitor-state'
import { clamp, range } from '../dense'
import { Limits, SMOOTHED_ROWS, SMOOTHING, holdOut, tailOf } from './control-limits'
import { NONE, WILDEST } from './model'
import { MOST_TERMS, Prediction, noiseOf } from './prediction'
import { emptyTriangle, foldRow, keepColumns } from './triangle'

/** How far past their limits the moving averages may go. Further would only delay the end of an incident. */
const MOST_SHIFT = 2
const MOST_NOISE = 1.3
/** The squared whitened error of a step that has been learnt. */
const STEP_SCORE = 9

const folded = new Float64Array(MOST_TERMS)

export function termsOf(sensors: number, lags: number): number {
  return 1 + sensors * (lags + 1)
}

/** `samples` has some values of each sensor, from which its origin and unit are taken. */
export function createGroup(
  sensors: number[],
  samples: readonly (readonly number[])[],
  lags: number,
  until: Pick<GroupState, 'learnsUntilIndex' | 'learnsUntilMs'>,
): GroupState {
  const terms = termsOf(sensors.length, lags)
  const cells = new Float64Array(terms).fill(NaN, 1).fill(1, 0, 1)
  return {
    sensors,
    ...until,
    origins: Float64Array.from(samples, ([first]) => first),
    units: Float64Array.from(samples, (values) => Math.max(...values.map(Math.abs)) || 1),
    magnitudes: new Float64Array(sensors.length).fill(1),
    known: cells,
    filled: cells.slice(),
    factor: emptyTriangle(terms),
    weight: 0,
    fading: null,
    averages: [],
    heldOut: new HeldOut(),
  }
}

/** Takes the device's next row. False if it has none of this group's sensors, which then keep their past. */
export function advance(group: GroupState, values: readonly number[]): boolean {
  const { sensors, known, filled, origins, units } = group
  const count = sensors.length
  let absent = 0
  while (absent < count && Number.isNaN(values[sensors[absent]])) absent++
  if (absent === count) return false
  const current = known.length - count
  for (let i = 1; i < current; i++) {
    known[i] = known[i + count]
    filled[i] = filled[i + count]
  }
  for (let place = 0; place < count; place++) {
    const cell = values[sensors[place]] / units[place] - origins[place] / units[place]
    // The last readings of a sensor that has failed are not to be trusted either.
    if (Number.isNaN(cell)) for (let i = 1 + place; i < known.length; i += count) known[i] = NaN
    else known[current + place] = filled[current + place] = clamp(cell, WILDEST)
  }
  return true
}

/** The present row, as judged by one group. */
export class Judgement extends Prediction {
  averages!: Averages
  readonly limits = new Limits()
  shift = NaN
  /** The largest of the three statistics, each divided by its limit. */
  score = NaN

  /** Scores the row without the device's `masked` sensors, and moves the view's averages on. */
  judge(masked: readonly number[], margin: number, groups: number, view: number): this {
    const { group, limits } = this
    const distrusted = masked.length === 0 ? NONE : masked.map((sensor) => group.sensors.indexOf(sensor))
    const { error, freedom, spareRows, count } = this.predict(group, distrusted)
    limits.set(group.heldOut, freedom, spareRows, margin, groups)
    while (group.averages.length <= view)
      group.averages.push({ errors: new Float64Array(group.sensors.length), noise: 1 })
    const averages = (this.averages = group.averages[view])

    // Each average takes a bounded share of a row, so that one wild reading does not keep it up.
    const { errors } = averages
    const clip = Math.min(1, Math.sqrt(limits.error / error))
    let shift = 0
    for (let place = 0, k = 0; place < errors.length; place++) {
      const has = k < count && this.placeOf(k) === place
      errors[place] += SMOOTHING * ((has ? clip * this.errorOf(k++) : 0) - errors[place])
      if (has) shift += SMOOTHED_ROWS * errors[place] * errors[place]
    }
    if (shift > MOST_SHIFT * limits.shift) {
      const shrink = Math.sqrt((MOST_SHIFT * limits.shift) / shift)
      for (let place = 0; place < errors.length; place++) errors[place] *= shrink
    }
    const noise = averages.noise + SMOOTHING * (Math.min(error / freedom, 2 * limits.noise) - averages.noise)
    averages.noise = Math.min(noise, MOST_NOISE * limits.noise)

    this.shift = shift
    this.score = Math.max(error / limits.error, shift / limits.shift, (noise - 1) / (limits.noise - 1))
    return this
  }
}

/** Folds the present row into R. A missing cell counts as its sensor's last reading. */
export function learn(group: GroupState, judgement: Judgement | null): void {
  const { filled, magnitudes, heldOut, fading } = group
  let weight = 1
  if (judgement) {
    const { shift, limits, averages, error, freedom } = judgement
    // Noise that is halfway to its limit would be learnt faster than it could be noticed.
    if (fading !== null && averages.noise > (1 + limits.noise) / 2) return
    holdOut(heldOut, Math.min(error, 2 * limits.error) / freedom, Math.min(shift, limits.shift) / freedom, fading ?? 1)
    // Measured on later rows, the tail would grow with an intermittent fault and hide it.
    if (fading === null) heldOut.tail = tailOf(heldOut, freedom)
    else weight = Math.min(1, limits.error / error)
  }
  const root = Math.sqrt(weight)
  for (let i = 0; i < filled.length; i++) if (Number.isNaN((folded[i] = root * filled[i]))) return
  const current = filled.length - magnitudes.length
  for (let place = 0; place < magnitudes.length; place++) {
    magnitudes[place] = Math.max(magnitudes[place], Math.abs(folded[current + place]))
  }
  foldRow(group.factor, folded, filled.length, noiseOf(group), Math.sqrt(fading ?? 1))
  group.weight = (fading ?? 1) * group.weight + weight
}

/** Teaches R that a sensor may step by this much, with no change in the others, and then stay where it is. */
export function learnStep(group: GroupState, place: number, step: number): void {
  const count = group.sensors.length
  const size = Math.min(WILDEST, Math.abs(step / group.units[place]))
  group.magnitudes[place] = Math.max(group.magnitudes[place], size)
  // One made-up row for each age that the step can have, all weighted so that such a step is an ordinary error.
  const cell = size * Math.sqrt(group.weight / STEP_SCORE)
  for (let from = 1 + place; from < group.known.length; from += count) {
    const row = group.known.map((_, i) => (i >= from && (i - from) % count === 0 ? cell : 0))
    foldRow(group.factor, row, row.length, noiseOf(group))
  }
}

/** The group as if it had never had the sensors in `gone`. */
export function withoutSensors(group: GroupState, gone: readonly number[]): GroupState {
  const count = group.sensors.length
  if (!group.sensors.some((sensor) => gone.includes(sensor))) return group
  const stays = (_: number, place: number): boolean => !gone.includes(group.sensors[place])
  const columnStays = (_: number, i: number): boolean => i === 0 || stays(i, (i - 1) % count)
  const kept = range(group.known.length).filter(columnStays)
  return {
    ...group,
    sensors: group.sensors.filter(stays),
    origins: group.origins.filter(stays),
    units: group.units.filter(stays),
    magnitudes: group.magnitudes.filter(stays),
    averages: group.averages.map(({ errors, noise }) => ({ errors: errors.filter(stays), noise })),
    known: group.known.filter(columnStays),
    filled: group.filled.filter(columnStays),
    factor: keepColumns(group.factor, group.known.length, kept, kept.length, noiseOf(group).filter(columnStays)),
  }
}
