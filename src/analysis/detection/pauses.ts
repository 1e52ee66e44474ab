// Finds sensors that are stuck or missing. Each is judged by its own habits: one that often repeats itself, or that
// reports rarely, is given longer.
import type { Moment, Pause, SensorState } from '../../serde/records/monitor-state'

/** A pause is an incident once it has lasted these rows, plus a multiple of the sensor's longest pause so far. */
const LEAST_ROWS = { stuck: 20, missing: 10 } as const
const TIMES_LONGEST = 4
const SOON_PAUSES = 10
/** One that has come back from a long absence is expected back from any that begins within this many of its longest. */
const RETURNING_PAUSES = 50
/** A sensor must have moved, or reported, this often before it can be said to have stopped. */
const HABIT = 20
/** Readings that differ by no more than this share are one value, computed in two ways. */
const ROUNDING = 4 * Number.EPSILON

type PauseKind = keyof typeof LEAST_ROWS

/** Takes the sensor's cell of the next row. It is not stuck where it `rests`, and an `excused` absence teaches nothing. */
export function watch(sensor: SensorState, value: number, at: Moment, rests: boolean, excused: boolean): void {
  const { stuck, missing } = sensor
  if (Number.isNaN(value)) {
    if (missing.ended > 0) extend(missing, at)
    if (excused) missing.since = null
    return
  }
  const absentRows = missing.since ? missing.rows : (missing.rows = 0)
  const isLong = absentRows >= LEAST_ROWS.missing + TIMES_LONGEST * sensor.shortestAbsence
  if (missing.ended > 0 && absentRows < sensor.shortestAbsence) sensor.shortestAbsence = absentRows
  if (end(sensor, 'missing', at) && isLong) sensor.returnsUntilIndex = at.index + RETURNING_PAUSES * missing.longest
  if (!(Math.abs(value - sensor.last) <= ROUNDING * Math.abs(value))) end(sensor, 'stuck', at)
  else if (!rests) extend(stuck, at)
  sensor.last = value
}

function extend(pause: Pause, at: Moment): void {
  pause.since ??= at
  pause.rows++
}

/** Returns whether the pause was a habit. Until the sensor is `known`, one of any length is. */
function end(sensor: SensorState, kind: PauseKind, at: Moment): boolean {
  const pause = kind === 'stuck' ? sensor.stuck : sensor.missing
  if (pause.ended < HABIT && pause.rows === 0) pause.ended++
  if (pause.rows === 0) return true
  const wasIncident = sensor.known && hasStopped(sensor, kind)
  // One stop is no habit. A second soon after it is, or a sensor that often idles would be reported each time.
  const isHabit = !wasIncident || at.index - pause.lastStopIndex < SOON_PAUSES * pause.rows
  if (wasIncident) pause.lastStopIndex = at.index
  if (isHabit) pause.longest = Math.max(pause.longest, pause.rows)
  pause.ended = Math.min(pause.ended + 1, HABIT)
  pause.rows = 0
  pause.since = null
  return isHabit
}

export function hasStopped(sensor: SensorState, kind: PauseKind): boolean {
  const { ended, rows, longest } = sensor[kind]
  return ended === HABIT && rows >= LEAST_ROWS[kind] + TIMES_LONGEST * longest
}

/** Whether the sensor has hardly ever moved, as a set point or a count of files. */
export function isSteady({ stuck }: SensorState): boolean {
  return stuck.ended < HABIT
}

/** Whether the pause is already far longer than any before, though it may be no incident yet. */
export function isUnusual({ ended, rows, longest }: Pause): boolean {
  return ended === HABIT && rows > 2 * longest
}
