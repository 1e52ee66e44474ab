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
const times = new Float64Array(MOST_VOTES)

export function isTime(partitionMs: number): boolean {
  return partitionMs > FIRST_COUNT + FIRST_BALLOTS
}

/** Moves the partition's time to the median of its last few devices' times. A fall within `slackMs` is mere disorder. */
export function vote(state: RouteCheckpoint, device: number, timeMs: number, slackMs: number): void {
  if (Number.isNaN(timeMs)) return
  const last = state.votes.at(-1)
  const roundMs = state.ballots <= FIRST_BALLOTS ? 1 : ROUND_MS
  if (last?.device === device && Math.abs(timeMs - last.timeMs) < roundMs) last.timeMs = timeMs
  else castBallot(state, { device, timeMs, age: 0 })
  if (state.ballots <= FIRST_BALLOTS) state.timeMs = FIRST_COUNT + state.ballots
  if (state.ballots <= FIRST_BALLOTS || timeMs === state.timeMs) return
  const voters = state.votes.length
  for (let at = 0; at < MOST_VOTES; at++) times[at] = at < voters ? state.votes[at].timeMs : Infinity
  times.sort()
  // Two first voters that disagree have no majority, and a wrong start would set the partition behind all the others.
  if (!isTime(state.timeMs) && state.ballots <= LIFETIME && voters === 2 && times[1] - times[0] > slackMs) return
  // The later of two, so that a device that has stopped does not hold back the only other.
  const medianMs = times[voters >> 1]
  if (medianMs > state.timeMs || medianMs < state.timeMs - slackMs) state.timeMs = medianMs
}

function castBallot(state: RouteCheckpoint, ballot: RouteCheckpoint['votes'][number]): void {
  state.ballots++
  for (let at = state.votes.length - 1; at >= 0; at--) {
    const other = state.votes[at]
    other.age += ballot.timeMs >= other.timeMs ? 1 : EARLIER_AGING
    if (other.device === ballot.device || other.age >= LIFETIME) state.votes.splice(at, 1)
  }
  if (state.votes.push(ballot) > MOST_VOTES) state.votes.shift()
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
