// The model of a device whose errors are heavy-tailed, as a host's are. Relations between its sensors come and go, so
// each is judged by its own recent level, and the device by how much it is usually surprised.
import type { BurstState, SensorState } from '../../serde/records/monitor-state'
import { type Explanation, type Model, NONE, type TrustedRow, rankInto, refill } from './model'
import { MEMORY_ROWS, expectedOf, follow, lastingSurprise } from './profile'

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
const DAY_SLOTS = 48
const TIMES_EARLIER = 1.25
const DAILY_FADING = 0.7
const MOST_REMEMBERED = 10

/** Of the present row, by the device's columns. */
const squares: number[] = []
const expected: number[] = []

export function emptyBurstState(): BurstState {
  return { rows: 0, usualPower: 0, recent: 0, day: 0, today: new Float64Array(0), earlier: new Float64Array(0) }
}

export class BurstModel implements Model {
  /** The root of the row's sum of squared surprises, its moving average, and the limit of that. */
  private size = 0
  private smoothed = 0
  private limit = 0

  constructor(
    private readonly state: BurstState,
    private readonly sensors: readonly SensorState[],
  ) {}

  /** Takes the device's next row. While it `surveys`, sensors count that have not finished learning. */
  advance({ values }: TrustedRow, timeMs: number, intervalMs: number, surveys: boolean, adapts: boolean): void {
    const { state, sensors } = this
    const smoothedRows = Math.max(
      2,
      Math.min(MOST_SMOOTHED_ROWS, Math.round(SMOOTHED_MS / (intervalMs || SMOOTHED_MS))),
    )
    refill(squares, values.length, 0)
    refill(expected, values.length, NaN)
    let total = 0
    let taught = 0
    for (let place = 0; place < sensors.length; place++) {
      const { profile } = sensors[place]
      if (Number.isNaN(values[place])) continue
      expected[place] = expectedOf(profile)
      const surprise = follow(profile, values[place], adapts || !profile.learnt)
      if (!surveys && !profile.learnt) continue
      const lasting = Math.max(surprise, lastingSurprise(profile, values[place], smoothedRows))
      total += squares[place] = lasting * lasting
      // Judged by few rows, any rare reading is a huge surprise, which says nothing of later ones.
      taught += Math.min(surprise * surprise, PER_ROW * profile.rows)
    }
    // A mean of fourth powers heeds the peaks, and needs no list of them.
    const usual = Math.max(Math.sqrt(Math.sqrt(state.usualPower)), LEAST_LIMIT / TIMES_USUAL)
    const limit = TIMES_USUAL * usual
    this.size = Math.sqrt(total)
    this.smoothed = state.recent + (this.size - state.recent) / smoothedRows
    this.limit = limit * Math.max(1, TIMES_EARLIER * this.atThisTimeOfDay(timeMs, this.smoothed / limit))
    state.recent = Math.min(this.smoothed, limit)
    taught = Math.min(taught, MOST_TAUGHT * MOST_TAUGHT * usual * usual)
    if (surveys || adapts)
      state.usualPower += (taught * taught - state.usualPower) / Math.min(++state.rows, MEMORY_ROWS)
  }

  /** A burst in which a masked sensor is among the most surprising is that sensor's, however many others move. */
  assess(_: TrustedRow, masked: readonly number[], margin: number): number {
    const score = this.smoothed / (margin * this.limit)
    if (masked.length === 0 || score <= 1) return score
    const top: number[] = []
    rankInto(top, squares)
    return top.some((place) => masked.includes(place) && 10 * squares[place] > squares[top[0]]) ? NaN : score
  }

  explain(alarm: boolean, into: Explanation): readonly number[] {
    const total = (into.t2 = this.size * this.size)
    into.spe = this.smoothed * this.smoothed
    for (let place = 0; place < expected.length; place++) into.expected[place] = expected[place]
    rankInto(into.top, squares)
    return alarm ? into.top.map((place) => squares[place] / total) : NONE
  }

  /** Notes the row's score, and returns the highest of earlier days at this time. */
  private atThisTimeOfDay(timeMs: number, score: number): number {
    const { state } = this
    if (Number.isNaN(timeMs) || state.rows < DAY_SLOTS) return 0
    const day = Math.floor(timeMs / DAY_MS)
    if (day !== state.day || state.today.length === 0) {
      const { today, earlier } = state
      state.today = new Float64Array(DAY_SLOTS)
      state.earlier = today.map((peak, slot) => Math.max(peak, DAILY_FADING * (earlier.at(slot) ?? 0)))
      state.day = day
    }
    const slot = Math.floor(((timeMs - day * DAY_MS) * DAY_SLOTS) / DAY_MS)
    state.today[slot] = Math.max(state.today[slot], Math.min(score, MOST_REMEMBERED))
    return state.earlier.at(slot) ?? 0
  }
}
