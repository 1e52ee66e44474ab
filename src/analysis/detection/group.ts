// The model of a group of sensors: the R factor of [1, the rows before, this row].
import type { GroupState } from '../../serde/records/monitor-state'
import { clamp, range } from '../dense'
import { WILDEST } from './model'
import { MOST_TERMS, RESOLUTION } from './prediction'
import { foldRow, keepColumns } from './triangle'

/** The squared whitened error of a step that has been learnt. */
const STEP_SCORE = 9

const folded = new Float64Array(MOST_TERMS)
const rounding = new Float64Array(MOST_TERMS)

/** Takes the device's next row. False if it has none of this group's sensors, which then keep their past. */
export function advance({ sensors, known, filled, origins, units }: GroupState, values: readonly number[]): boolean {
  if (sensors.every((sensor) => Number.isNaN(values[sensor]))) return false
  const count = sensors.length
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

/** Folds the present row into R, unless its weight is NaN. A missing cell counts as its sensor's last reading. */
export function learn(group: GroupState, weight: number): void {
  const { filled, magnitudes, fading } = group
  const root = Math.sqrt(weight)
  for (let i = 0; i < filled.length; i++) if (Number.isNaN((folded[i] = root * filled[i]))) return
  const current = filled.length - magnitudes.length
  for (let place = 0; place < magnitudes.length; place++)
    magnitudes[place] = Math.max(magnitudes[place], Math.abs(folded[current + place]))
  foldRow(group.factor, folded, filled.length, noiseOf(group), Math.sqrt(fading ?? 1))
  group.weight = (fading ?? 1) * group.weight + weight
}

/** Teaches R that a sensor may step by this much, with no change in the others, and then stay where it is. */
export function learnStep(group: GroupState, sensor: number, step: number): void {
  const [count, place] = [group.sensors.length, group.sensors.indexOf(sensor)]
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
  if (!group.sensors.some((sensor) => gone.includes(sensor))) return group
  const stays = (_: number, place: number): boolean => !gone.includes(group.sensors[place])
  const columnStays = (_: number, i: number): boolean => i === 0 || stays(i, (i - 1) % group.sensors.length)
  const kept = Int32Array.from(range(group.known.length).filter(columnStays))
  return {
    ...group,
    sensors: group.sensors.filter(stays),
    origins: group.origins.filter(stays),
    units: group.units.filter(stays),
    magnitudes: group.magnitudes.filter(stays),
    averages: group.averages.map(({ errors, noise }) => ({ errors: errors.filter(stays), noise })),
    known: group.known.filter(columnStays),
    filled: group.filled.filter(columnStays),
    factor: keepColumns(group.factor, group.known.length, kept, noiseOf(group).filter(columnStays)),
  }
}

/** For each column of the group's R, the size of its rounding error. It lasts until the next call. */
function noiseOf({ magnitudes, known }: GroupState): Float64Array {
  for (let i = 1; i < known.length;)
    for (let j = 0; j < magnitudes.length; j++) rounding[i++] = RESOLUTION * magnitudes[j]
  return rounding
}
