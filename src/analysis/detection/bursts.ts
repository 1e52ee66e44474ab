// The model of a device whose errors are heavy-tailed, as a host's are. Relations between its sensors come and go, so
// each is judged by its own recent level, and the device by how much it is usually surprised.
import type { Episode, MonitorState } from '../../serde/records/monitor-state'
import { listOf, sum } from '../dense'
import { namedIn } from './incident-tracker'
import { type Assess, HIGHEST_SCORE, NONE, type Row, WILDEST, largestOf } from './model'
import { MEMORY_ROWS, follow } from './profile'

export const DAY_MS = 86_400_000
/** The limit is this many times the device's usual surprise, and at least this many of one sensor's usual errors. */
const TIMES_USUAL = 1.6
const LEAST_LIMIT = 5
/** Surprises are averaged over two rows, or over more if they come fast: a blip of a second matters to no one. */
const SMOOTHED_MS = 120_000
const MOST_SMOOTHED_ROWS = 8
/** One row teaches no more than a surprise of this many times the usual one would. */
const PER_ROW = 4
const MOST_TAUGHT = 6
/** A burst must also beat those of earlier days in the same half hour, by this much. They fade, and count up to a cap. */
const DAILY = { slots: 48, times: 1.25, fading: 0.7, most: 10 }

/** Takes the device's next row. */
export function advanceBursts(device: MonitorState, { timeMs, trusted: values }: Row, adapts: boolean): Assess {
  const { bursts: state, sensors, pace, bursty } = device
  // Until the device has chosen its model, sensors count that have not finished learning.
  const surveys = bursty === null
  const smoothedRows = Math.max(2, Math.min(MOST_SMOOTHED_ROWS, Math.round(SMOOTHED_MS / (pace.usualMs || Infinity))))
  // By place, the squared surprises, and the levels that were expected.
  const [squares, expected] = [listOf(values.length, 0), listOf(values.length, NaN)]
  let total = 0
  let taught = 0
  for (let place = 0; place < sensors.length; place++) {
    const { profile } = sensors[place]
    if (Number.isNaN(values[place])) continue
    expected[place] = profile.awayRows > 0 ? profile.from : profile.level
    const surprise = follow(profile, values[place], adapts || !profile.learnt)
    if (!surveys && !profile.learnt) continue
    // A reading that is still away, soon after its jump, goes on surprising.
    const isAway = profile.awayRows > 0 && profile.awayRows < smoothedRows
    const away = isAway ? Math.min(WILDEST, Math.abs(values[place] - profile.from) / profile.jumpUnit) : 0
    const lasting = Math.max(surprise, away)
    total += squares[place] = lasting * lasting
    // Judged by few rows, any rare reading is a huge surprise, which says nothing of later ones.
    taught += Math.min(surprise * surprise, PER_ROW * profile.rows)
  }
  // A mean of fourth powers heeds the peaks, and needs no list of them.
  const usual = Math.max(Math.sqrt(Math.sqrt(state.usualPower)), LEAST_LIMIT / TIMES_USUAL)
  const usualLimit = TIMES_USUAL * usual
  const size = Math.sqrt(total)
  const smoothed = state.recent + (size - state.recent) / smoothedRows
  const limit = usualLimit * Math.max(1, DAILY.times * atThisTimeOfDay(state, timeMs, smoothed / usualLimit))
  state.recent = Math.min(smoothed, usualLimit)
  taught = Math.min(taught, MOST_TAUGHT * MOST_TAUGHT * usual * usual)
  if (surveys || adapts) state.usualPower += (taught * taught - state.usualPower) / Math.min(++state.rows, MEMORY_ROWS)

  return (masked, margin, _view, bar) => {
    const top = largestOf(squares)
    const whole = Math.min(HIGHEST_SCORE, smoothed / (margin * limit))
    // A burst in which a masked sensor is among the most surprising is that sensor's, however many others move.
    const isMasked = whole > 1 && top.some((place) => masked.includes(place) && 10 * squares[place] > squares[top[0]])
    const score = isMasked ? NaN : whole
    const shares = score > bar ? top.map((place) => squares[place] / (size * size)) : NONE
    return { score, t2: size * size, spe: smoothed * smoothed, top, shares, expected }
  }
}

/** Notes the row's score, and returns the highest of earlier days at this time. */
function atThisTimeOfDay(state: MonitorState['bursts'], timeMs: number, score: number): number {
  if (Number.isNaN(timeMs) || state.rows < DAILY.slots) return 0
  const day = Math.floor(timeMs / DAY_MS)
  if (day !== state.day || state.today.length === 0) {
    const { today, earlier } = state
    state.today = new Float64Array(DAILY.slots)
    state.earlier = today.map((peak, slot) => Math.max(peak, DAILY.fading * (earlier.at(slot) ?? 0)))
    state.day = day
  }
  const slot = Math.floor(((timeMs - day * DAY_MS) * DAILY.slots) / DAY_MS)
  state.today[slot] = Math.max(state.today[slot], Math.min(score, DAILY.most))
  return state.earlier.at(slot) ?? 0
}

/**
 * A burst soon stops surprising, but is over only when its sensors are more than halfway back. Their distances add up,
 * since a load may move from one core to another.
 */
export function lasts(burst: Episode, { columns, trusted }: Row): boolean {
  const shares = namedIn(burst).map(
    ({ name, observed, expected }) => (trusted[columns.indexOf(name)] - expected) / (observed - expected),
  )
  return sum(shares.filter(Number.isFinite)) > 1 / 2
}
