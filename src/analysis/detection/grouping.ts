// Shares out a device's new sensors among groups, each of which gets a model of its own.
import type { LearntState } from '../../serde/records/monitor-state'
import { chunks } from '../../support/chunks'
import { groupBy } from '../../support/groups'
import { range } from '../dense'
import { advance, learn } from './group'
import { MOST_TERMS } from './prediction'
import { type LearnSettings, MIN_LEARN_ROWS } from './settings'
import { emptyTriangle } from './triangle'

/** How many rows are watched to see which sensors report together. They are the only rows that a monitor keeps. */
export const GROUPING_ROWS = 8
/** The size of the groups of a device that is too wide for one. */
const WIDE_GROUP = 16
/** With fewer rows than this for each term, a model would fit the noise. */
const ROWS_PER_TERM = 4

const termsOf = (sensors: number, lags: number): number => 1 + sensors * (lags + 1)
/** The learning rows that one group of this many sensors needs. */
export const rowsToModel = (sensors: number): number => ROWS_PER_TERM * termsOf(sensors, 1)

/** Makes groups of the sensors that have a value in the waiting rows, the first of which is the device's row `firstIndex`. */
export function formGroups(state: LearntState, firstIndex: number, settings: LearnSettings): void {
  const waiting = state.waiting.splice(0)
  const [first, last] = [waiting[0], waiting[waiting.length - 1]]
  const intervalMs = (last.timeMs - first.timeMs) / (waiting.length - 1)
  const deviceRows = settings.rows ?? (settings.spanMs ?? 0) / Math.max(0, intervalMs)
  const all = range(last.values.length)
  const rows = waiting.map(({ values }) => all.map((sensor) => values.at(sensor) ?? NaN))
  const seenIn = all.map((sensor) => range(rows.length).filter((i) => !Number.isNaN(rows[i][sensor])))
  // Sensors that are in most rows go together. The others go with those that are in the very same rows.
  const byRhythm = groupBy(all, (sensor) => (2 * seenIn[sensor].length > rows.length ? 'most' : seenIn[sensor].join()))
  byRhythm.delete('')

  for (const sensors of byRhythm.values()) {
    const share = rows.filter((row) => sensors.some((sensor) => !Number.isNaN(row[sensor]))).length / rows.length
    const learningRows = Math.floor(share * deviceRows) || 0
    const terms = Math.min(MOST_TERMS, Math.max(MIN_LEARN_ROWS, learningRows) / ROWS_PER_TERM)
    const wanted = termsOf(sensors.length, 1) <= MOST_TERMS ? sensors.length : WIDE_GROUP
    const count = Math.ceil(sensors.length / Math.min(wanted, Math.floor((terms - 1) / 2)))
    if (termsOf(wanted, 1) > terms)
      state.warnings.push(
        `${learningRows} learning rows are too few for ${sensors.length} sensors, so they are modelled in ${count} ` +
          `separate groups, and some faults will be missed. Give --learn at least ${rowsToModel(wanted)} rows.`,
      )
    for (const some of chunks(sensors, Math.ceil(sensors.length / count))) {
      const samples = some.map((sensor) => seenIn[sensor].map((i) => rows[i][sensor]))
      const cells = new Float64Array(termsOf(some.length, termsOf(some.length, 2) <= terms ? 2 : 1))
        .fill(1)
        .fill(NaN, 1)
      const group = {
        sensors: some,
        learnsUntilIndex: firstIndex + (settings.rows ?? 0),
        learnsUntilMs: first.timeMs + (settings.spanMs ?? 0),
        origins: new Float64Array(samples.map((values) => values[0])),
        units: new Float64Array(samples.map((values) => Math.max(...values.map(Math.abs)) || 1)),
        magnitudes: new Float64Array(some.length).fill(1),
        known: cells,
        filled: cells.slice(),
        factor: emptyTriangle(cells.length),
        weight: 0,
        fading: null,
        averages: [],
        heldOut: { weight: 0, error: 0, errorSquared: 0, shift: 0, tail: 1 },
      }
      for (const row of rows) if (advance(group, row)) learn(group, 1)
      state.groups.push(group)
    }
  }
}
