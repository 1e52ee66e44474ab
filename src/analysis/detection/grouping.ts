// Shares out a device's new sensors among groups, each of which gets a model of its own.
import type { GroupState, LearntState } from '../../serde/records/monitor-state'
import { chunks } from '../../support/chunks'
import { advance, createGroup, learn, termsOf } from './group'
import { MOST_TERMS } from './prediction'
import { type LearnSettings, MIN_LEARN_ROWS } from './settings'

/** How many rows are watched to see which sensors report together. They are the only rows that a monitor keeps. */
export const GROUPING_ROWS = 8
/** The size of the groups of a device that is too wide for one. */
const WIDE_GROUP = 16
/** With fewer rows than this for each term, a model would fit the noise. */
const ROWS_PER_TERM = 4

/** The learning rows that one group of this many sensors needs. */
export function rowsToModel(sensors: number): number {
  return ROWS_PER_TERM * termsOf(sensors, 1)
}

/** Groups for the sensors that have a value in `rows`, the first of which is the device's row `firstIndex`. */
export function formGroups(
  rows: LearntState['waiting'],
  firstIndex: number,
  settings: LearnSettings,
  warnings: string[],
): GroupState[] {
  const startMs = rows[0].timeMs
  const until = { learnsUntilIndex: firstIndex + (settings.rows ?? 0), learnsUntilMs: startMs + (settings.spanMs ?? 0) }
  const intervalMs = (rows[rows.length - 1].timeMs - startMs) / (rows.length - 1)
  const deviceRows = settings.rows ?? (settings.spanMs ?? 0) / Math.max(0, intervalMs)
  const width = rows[rows.length - 1].values.length
  const padded = rows.map(({ values }) => Array.from({ length: width }, (_, sensor) => values.at(sensor) ?? NaN))
  const samplesOf = (sensor: number): number[] => padded.map((row) => row[sensor]).filter((v) => !Number.isNaN(v))

  return byRhythm(padded).flatMap((sensors) => {
    const share = padded.filter((row) => sensors.some((sensor) => !Number.isNaN(row[sensor]))).length / rows.length
    const learningRows = Math.floor(share * deviceRows) || 0
    const terms = Math.min(MOST_TERMS, Math.max(MIN_LEARN_ROWS, learningRows) / ROWS_PER_TERM)
    const wanted = termsOf(sensors.length, 1) <= MOST_TERMS ? sensors.length : WIDE_GROUP
    const count = Math.ceil(sensors.length / Math.min(wanted, Math.floor((terms - 1) / 2)))
    if (termsOf(wanted, 1) > terms) {
      warnings.push(
        `${learningRows} learning rows are too few for ${sensors.length} sensors, so they are modelled in ${count} ` +
          `separate groups, and some faults will be missed. Give --learn at least ${rowsToModel(wanted)} rows.`,
      )
    }
    return chunks(sensors, Math.ceil(sensors.length / count)).map((some) => {
      const group = createGroup(some, some.map(samplesOf), termsOf(some.length, 2) <= terms ? 2 : 1, until)
      for (const row of padded) if (advance(group, row)) learn(group, null)
      return group
    })
  })
}

/** Sensors that are in most rows go together. The others go with those that are in the very same rows. */
function byRhythm(rows: readonly (readonly number[])[]): number[][] {
  const sets = new Map<string, number[]>()
  rows[0].forEach((_, sensor) => {
    const seenIn = rows.flatMap((row, i) => (Number.isNaN(row[sensor]) ? [] : i))
    if (seenIn.length === 0) return
    const rhythm = 2 * seenIn.length > rows.length ? 'most' : seenIn.join()
    sets.set(rhythm, [...(sets.get(rhythm) ?? []), sensor])
  })
  return [...sets.values()]
}
