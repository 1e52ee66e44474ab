// Where a shard's decisions come from: the wall clock in a live run, the stops in a bounded one, and the earlier run in a replay.
import type { FleetDecision } from '../../../serde/records/fleet-state'
import type { FleetSettings, Settings } from '../../settings'
import { STOP_POLL_MS } from '../../time/watermark'
import type { ShardView } from '../devices/shard'

export interface DecisionPolicy {
  /** Whether it must be asked before any sample is taken outside a decision. Otherwise, only when the merge is blocked. */
  readonly leads: boolean
  /** `askAgainInMs` is null when these are the last. */
  next(shard: ShardView): Promise<{ decisions: readonly FleetDecision[]; askAgainInMs: number | null }>
}

/** Producers that start together do not reach all partitions at the same moment. */
const FIRST_WAIT_MS = 2000
/** A poll that comes later than this was held up, by an outage for one, and that time is no silence. */
const POLL_SLACK_MS = 1000

/**
 * Has the partitions' clocks keep up with the wall clock, and stops the merge from waiting for a silent partition.
 * A decision covers all that the input held when it was made, so a partition that lags is never passed over.
 */
export function liveDecisions(
  { windowMs, hopMs, baseline }: Settings,
  { idleMs, learn }: FleetSettings,
  input: { nowMs(): number; partitions(): Promise<number>; endOf(partition: number): Promise<number> },
): DecisionPolicy {
  // Each decision is stored, so they are no more frequent than prompt results need.
  const promptMs = Math.min(learn || baseline ? 1000 : 3000, (hopMs ?? windowMs ?? Infinity) / 20, idleMs / 4)
  const pollMs = Math.max(50, promptMs)
  let last = { atMs: -Infinity, ends: new Array<number>(), clocks: new Array<number>() }
  let [quietMs, firstAtMs] = [0, Infinity]

  async function poll(nowMs: number, shard: ShardView): Promise<FleetDecision[]> {
    const length = await input.partitions()
    const ends = await Promise.all(Array.from({ length }, (_, partition) => input.endOf(partition)))
    if (ends.length > shard.clocks.length) return joining(ends, shard)
    const elapsedMs = Math.min(nowMs - last.atMs, pollMs + POLL_SLACK_MS)
    const hasGrown = ends.some((end, partition) => end !== last.ends[partition])
    // New samples are taken before the clocks move, so a silence that they ended must not be added after them.
    const before = hasGrown && quietMs >= idleMs ? shard.clocks : last.clocks
    const clocks = shard.clocks.map((clockMs, at) => Math.max(clockMs, (before.at(at) ?? -Infinity) + elapsedMs))
    last = { atMs: nowMs, ends, clocks }
    quietMs = hasGrown ? 0 : quietMs + elapsedMs
    const isDue = clocks.some((clockMs, partition) => clockMs >= shard.dueAt[partition])
    if (!shard.waiting && quietMs >= idleMs && !isDue) return []
    // A shard that starts again, with its clocks running, has had that wait.
    const firstWaitMs = shard.clocks.some((clockMs) => clockMs > 0) ? 0 : Math.min(FIRST_WAIT_MS, idleMs)
    if (ends.some((end) => end > 0)) firstAtMs = Math.min(firstAtMs, nowMs + firstWaitMs)
    return nowMs < firstAtMs ? [] : [{ through: ends, clocks, closeAtMs: null, orders: null }]
  }

  async function next(shard: ShardView): ReturnType<DecisionPolicy['next']> {
    const decisions = input.nowMs() >= last.atMs + pollMs ? await poll(input.nowMs(), shard) : []
    return { decisions, askAgainInMs: Math.max(0, last.atMs + pollMs - input.nowMs()) }
  }
  return { leads: false, next }
}

/**
 * Repeats the `recorded` decisions that the shard has not made yet, and then takes all that lies before the stops.
 * `closeAtMs` gives null to leave the windows open.
 */
export function boundedDecisions(
  stops: () => readonly number[] | null,
  closeAtMs: () => number | null,
  recorded: AsyncIterator<readonly FleetDecision[]> | null,
): DecisionPolicy {
  let read = 0
  async function next(shard: ShardView): ReturnType<DecisionPolicy['next']> {
    const ends = stops()
    if (ends === null) return { decisions: [], askAgainInMs: STOP_POLL_MS }
    const batch = await recorded?.next()
    if (!batch || batch.done)
      return { decisions: [...joining(ends, shard), taking(ends, closeAtMs())], askAgainInMs: null }
    const unmade = batch.value.slice(Math.max(0, shard.decisions - read))
    read += batch.value.length
    // The earlier run may have been stopped before it had carried out its last decision.
    const decisions = unmade.map((decision) => {
      const through = decision.through.slice(0, ends.length).map((end, at) => Math.min(end, ends[at]))
      return decision.through.every((end, at) => end <= (ends.at(at) ?? 0)) ? { ...decision, through } : taking(through)
    })
    return { decisions, askAgainInMs: 0 }
  }
  return { leads: recorded !== null, next }
}

/** A decision that lets no time pass. */
export function taking(through: readonly number[], closeAtMs: number | null = null): FleetDecision {
  return { through, clocks: [], closeAtMs, orders: null }
}

/** From the order in which they were recorded to that in which they were carried out. */
export function inTurn(recorded: readonly FleetDecision[]): FleetDecision[] {
  const decisions: FleetDecision[] = []
  for (const decision of recorded) {
    if (decision.orders?.cutsIn) decisions.splice(-1, 0, { ...decision, orders: { ...decision.orders, cutsIn: false } })
    else decisions.push(decision)
  }
  return decisions
}

/**
 * New partitions join by a decision of their own, since a replay must not merge them into what was taken before.
 * It goes no further than it must, or a spread device's samples on them would come too late for their rows.
 */
function joining(ends: readonly number[], { begunTo }: ShardView): FleetDecision[] {
  return ends.length > begunTo.length ? [taking(ends.map((_, partition) => begunTo.at(partition) ?? 0))] : []
}
