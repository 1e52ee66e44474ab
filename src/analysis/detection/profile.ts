// What is learnt of each sensor by itself: its range, its usual errors, and whether it is steady or only climbs.
import type { Profile } from '../../serde/records/monitor-state'
import { clamp } from '../dense'
import { WILDEST } from './model'

/** The usual errors are means over about this many rows. */
export const MEMORY_ROWS = 3000
/** A sensor that stays away from its level for this many readings has a new one. */
export const MOST_AWAY_ROWS = 300
/** An error is judged only after this many, and never by less than this share of the sensor's level. */
const LEAST_ERRORS = 10
const MATTERING_SHARE = 0.03
/** In usual errors: a jump, and the most that one reading teaches. */
const JUMP = 6
const MOST_TAUGHT = 100
/** A count may be reset now and then: this many rises make up for a fall. */
const RISES_PER_FALL = 50
/** Drift is this many deviations, in a moving average with this weight, of readings that count up to a cap. */
const DRIFT = { limit: 2.5, smoothing: 0.05, cap: 5 }
/** Drift is judged after this many readings. */
const LEAST_STEADY_ROWS = 30
/** The mean square of a sensor's errors over its variance is 4/3 for pure noise. Below this, the sensor wanders. */
const WANDERING = 0.3
/** The moving average of pure noise has this share of its variance, and seldom more than 2.5 times that. */
const NOISE_SWAY = DRIFT.smoothing / (2 - DRIFT.smoothing)

const moves = ({ meanSquare, climbs }: Profile): boolean => meanSquare > 0 && !climbs
const wanders = ({ meanSquare, variance }: Profile): boolean => meanSquare < WANDERING * variance

/** Takes a reading of the sensor's learning, before `follow` does. */
export function survey(profile: Profile, value: number): void {
  const excess = value - profile.mean
  profile.low = Math.min(profile.low, value)
  profile.high = Math.max(profile.high, value)
  profile.mean += excess / (profile.rows + 1)
  profile.variance += (excess * (value - profile.mean) - profile.variance) / (profile.rows + 1)
  profile.drift += DRIFT.smoothing * (value - profile.mean - profile.drift)
  profile.sway += (profile.drift * profile.drift - profile.sway) / (profile.rows + 1)
}

export function noteChange(profile: Profile, change: number): void {
  if (change > 0) profile.rises++
  if (change > 0 || change < 0) profile.falls = Math.max(0, profile.falls + (change < 0 ? 1 : -1 / RISES_PER_FALL))
  profile.climbs = profile.falls < 2 && profile.rises > 2 + 10 * profile.falls
}

/**
 * Whether a third of the sensors that move have errors with heavier tails than a normal variable's. A quiet host may
 * show no bursts in a short learning, and is known instead by its many series that stand still or only climb.
 */
export function isBursty(profiles: readonly Profile[], isShort: boolean): boolean {
  const moving = profiles.filter(moves)
  const heavy = moving.filter(hasHeavyTails).length
  return 3 * heavy > moving.length || (isShort && 2 * (moving.length - heavy) < profiles.length)
}

/** The squared mean of a normal error's size is 0.64 of its mean square, give or take a share that falls with the rows. */
function hasHeavyTails({ meanError, meanSquare, rows }: Profile): boolean {
  return meanError * meanError < (0.57 - 0.6 / Math.sqrt(rows)) * meanSquare
}

/** Where some sensor wanders, as while a machine warms up, any slow movement of another may be following it. */
export function mostSwayAmong(profiles: readonly Profile[]): number {
  return profiles.filter(moves).some(wanders) ? 2.5 * NOISE_SWAY : Infinity
}

/** The more a steady sensor's readings hang together, the further their average strays by chance. */
export function watchForDrift(profile: Profile, mostSway: number, mattersByLevel: boolean): void {
  const { rows, mean, variance, meanSquare, sway } = profile
  profile.drift = 0
  if (rows < LEAST_STEADY_ROWS || hasHeavyTails(profile) || wanders(profile) || !(sway < mostSway * variance)) return
  const unit = variance / Math.sqrt(Math.min(variance, meanSquare))
  profile.driftUnit = Math.max(unit, mattersByLevel ? MATTERING_SHARE * Math.abs(mean) : 0)
}

/** How far the sensor has moved from what it first read, where 1 is the limit. */
export function followDrift(profile: Profile, value: number): number {
  if (profile.driftUnit === Infinity) return 0
  const deviations = clamp((value - profile.mean) / profile.driftUnit, DRIFT.cap)
  if (!Number.isNaN(deviations)) profile.drift += DRIFT.smoothing * (deviations - profile.drift)
  return Math.abs(profile.drift) / DRIFT.limit
}

/** Moves the level on, and returns the reading's surprise, in usual errors. A return from a jump is no surprise. */
export function follow(profile: Profile, reading: number, learns: boolean): number {
  const value = clamp(reading, WILDEST)
  if (profile.rows === 0) profile.level = value
  if (profile.awayRows > 0 && Math.abs(value - profile.from) < profile.jump / 2) {
    profile.level = profile.from
    profile.awayRows = 0
  }
  const { level, rows, meanError, meanSquare, awayRows } = profile
  const error = Math.abs(value - level)
  const usual = Math.sqrt(meanSquare)
  // Nothing says how large the first move from 0 is.
  const unit = (rows < LEAST_ERRORS ? 0 : Math.max(usual, MATTERING_SHARE * Math.abs(level))) || error
  const surprise = Math.min(WILDEST, error / unit) || 0
  const isJump = surprise > JUMP || (usual === 0 && level === 0 && error > 0 && rows >= LEAST_ERRORS)
  if (awayRows > 0) profile.awayRows = awayRows > MOST_AWAY_ROWS ? 0 : awayRows + 1
  else if (isJump) Object.assign(profile, { from: level, jump: error, jumpUnit: unit, awayRows: 1 })
  profile.level = error < usual / 1000 ? value : level + (value - level) / 2
  if (learns) {
    const taught = surprise > MOST_TAUGHT ? MOST_TAUGHT * unit : error
    const weight = 1 / Math.min(++profile.rows, MEMORY_ROWS)
    profile.meanError += weight * (taught - meanError)
    profile.meanSquare += weight * (taught * taught - meanSquare)
  }
  return surprise
}

/** Whether a reading is at an end of the learnt range, or past it by at most `reach` ranges. It may rest there. */
export function isAtAnEnd({ low, high }: Profile, value: number, reach: number): boolean {
  const beyond = Math.max(low - value, value - high)
  return beyond >= 0 && !(beyond > reach * (high - low))
}
