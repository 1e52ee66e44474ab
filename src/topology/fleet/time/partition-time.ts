// An input partition's time, by which partitions are read in step, and its clock, by which silences are measured.
import type { PartitionClock, RouteCheckpoint } from '../../../serde/records/fleet-state'

const MOST_VOTES = 15
/** A vote lapses after this many ballots for later times. Those for earlier ones, as in a backfill, count for little. */
const LIFETIME = 32
const EARLIER_AGING = 1 / 256
/** An agent stamps the series of one round a few milliseconds apart. */
const ROUND_MS = 1000
/** The first times may all be one wrong clock's, so the first ballots are only counted, far below any real time. */
const FIRST_BALLOTS = 8
const FIRST_COUNT = -9e15

export function isTime(partitionMs: number): boolean {
  return partitionMs > FIRST_COUNT + FIRST_BALLOTS
}

/** Moves the partition's time to the median of its last few devices' times. A fall within `slackMs` is mere disorder. */
export function vote(state: RouteCheckpoint, device: number, timeMs: number, slackMs: number): void {
  if (Number.isNaN(timeMs)) return
  const { votes } = state
  let own = votes.find((each) => each.device === device)
  const roundMs = state.ballots <= FIRST_BALLOTS ? 1 : ROUND_MS
  if (own === undefined || own.age > 0 || Math.abs(timeMs - own.timeMs) >= roundMs) {
    state.ballots++
    let oldest = 0
    for (let i = 0; i < votes.length; i++) {
      votes[i].age += votes[i] === own ? 0 : timeMs >= votes[i].timeMs ? 1 : EARLIER_AGING
      if (votes[i] !== own && (votes[oldest] === own || votes[i].age > votes[oldest].age)) oldest = i
    }
    if (own === undefined && votes.length === MOST_VOTES) own = votes[oldest]
    else if (votes.length > 0 && votes[oldest].age >= LIFETIME && votes[oldest] !== own) votes.splice(oldest, 1)
    if (own === undefined) votes.push((own = { device, timeMs, age: 0 }))
  }
  own.device = device
  own.timeMs = timeMs
  own.age = 0
  if (state.ballots <= FIRST_BALLOTS) state.timeMs = FIRST_COUNT + state.ballots
  else if (timeMs !== state.timeMs && (isTime(state.timeMs) || !awaitsThird(state, slackMs))) {
    const medianMs = medianOf(state)
    if (medianMs > state.timeMs || medianMs < state.timeMs - slackMs) state.timeMs = medianMs
  }
}

/** Two first voters that disagree have no majority, and a wrong start would set the partition behind all the others. */
function awaitsThird({ votes, ballots }: RouteCheckpoint, slackMs: number): boolean {
  return votes.length === 2 && ballots <= LIFETIME && Math.abs(votes[0].timeMs - votes[1].timeMs) > slackMs
}

/** The later of two, so that a device that has stopped does not hold back the only other. */
function medianOf({ votes }: RouteCheckpoint): number {
  for (const { timeMs } of votes) {
    let earlier = 0
    let later = 0
    for (const other of votes) {
      earlier += Number(other.timeMs < timeMs)
      later += Number(other.timeMs > timeMs)
    }
    if (2 * earlier <= votes.length && 2 * later < votes.length) return timeMs
  }
  return NaN
}

export function newClock(): PartitionClock {
  return { timeMs: -Infinity, nowMs: 0, movedAt: 0, jumpMs: 0, jumpedAt: 0 }
}

/** A jump of over `idleMs` may be a wrong clock's. It counts as time passing only after another, as slow devices make them. */
export function followTime(clock: PartitionClock, timeMs: number, idleMs: number): void {
  if (timeMs === clock.timeMs || !isTime(timeMs)) return
  const stepMs = isTime(clock.timeMs) ? timeMs - clock.timeMs : -1
  const mostMs = stepMs <= idleMs ? idleMs : clock.movedAt - clock.jumpedAt < idleMs ? clock.jumpMs : 0
  clock.timeMs = timeMs
  clock.nowMs = clock.movedAt = Math.max(clock.nowMs, clock.movedAt + Math.min(stepMs, mostMs))
  if (stepMs < 0 || stepMs > idleMs) [clock.jumpMs, clock.jumpedAt] = [Math.max(0, stepMs), clock.nowMs]
}
