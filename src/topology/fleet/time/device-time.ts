import type { DeviceTimeState, PartitionClock, Sighting } from '../../../serde/records/fleet-state'
import { RecentTimes } from '../../time/recent-times'
import { isTime } from './partition-time'

const RECENT_ROUNDS = 5
/** A gap of more than this many of a device's intervals is a silence, or a step of its clock. */
export const GAP_INTERVALS = 3
const UNSEEN: Sighting = { partition: -1, timeMs: -Infinity, clockMs: 0 }

export interface TimeRules {
  readonly graceMs: number
  readonly idleMs: number
  /** By input partition. */
  readonly clocks: readonly PartitionClock[]
}

/** One device's own time. Partitions' clocks only measure its silences, so its offset from them does not matter. */
export class DeviceTime {
  rounds: number
  /** When its latest round of samples began. */
  roundMs: number
  readonly recent: RecentTimes
  /** The last that any partition brought of it. */
  latest: Sighting
  private sightings: Sighting[]
  private stepBack: Sighting | null

  constructor(
    private readonly rules: TimeRules,
    state?: DeviceTimeState,
  ) {
    this.rounds = state?.rounds ?? 0
    this.roundMs = state?.recent.at(-1) ?? -Infinity
    this.recent = new RecentTimes(RECENT_ROUNDS, state?.recent)
    this.sightings = state?.sightings ?? []
    this.latest = this.sightings.at(-1) ?? UNSEEN
    this.stepBack = state?.stepBack ?? null
  }

  /** The median lags, so the latest round's time stands for it where the two agree. */
  get timeMs(): number {
    const { medianMs, intervalMs } = this.recent
    const leadMs = this.roundMs - medianMs
    return leadMs > 0 && leadMs <= GAP_INTERVALS * intervalMs ? this.roundMs : medianMs
  }

  get gapMs(): number {
    return GAP_INTERVALS * this.recent.intervalMs
  }

  get silenceMs(): number {
    return this.rules.clocks[this.latest.partition].nowMs - this.latest.clockMs
  }

  /** A spread device's samples must meet, so it waits for the slowest partition that has brought it lately. */
  get slowestMs(): number {
    if (this.sightings.length < 2) return Infinity
    let timeMs = this.stepBack ? this.holdsBackTo(this.stepBack) : Infinity
    for (const sighting of this.sightings) timeMs = Math.min(timeMs, this.holdsBackTo(sighting))
    return timeMs
  }

  /** The furthest that any partition has brought it lately. */
  get furthestMs(): number {
    const held = this.sightings.map((sighting) => this.holdsBackTo(sighting))
    return Math.max(this.timeMs, ...(held.length > 1 ? held.filter(Number.isFinite) : []))
  }

  /** Times from here on are far ahead of the device's own, and count only if that follows them. */
  get strayFromMs(): number {
    const { graceMs, idleMs } = this.rules
    return this.timeMs === -Infinity ? Infinity : this.timeMs + graceMs + Math.max(idleMs, 2 * this.gapMs)
  }

  /** Rows before this time are taken to be whole. A round's samples may follow its first by half an interval. */
  watermarkMs(ticks: { tickOf(timeMs: number): number }, isHurried: boolean): number {
    const timeMs = isHurried ? this.timeMs : Math.min(this.timeMs, this.slowestMs)
    return ticks.tickOf(timeMs - Math.max(this.rules.graceMs, this.recent.intervalMs / 2))
  }

  beginRound(timeMs: number): void {
    this.rounds++
    if (!Number.isNaN(timeMs)) this.recent.add((this.roundMs = timeMs))
  }

  sight(partition: number, timeMs: number): void {
    const { sightings, rules } = this
    const silenceMs = sightings.length > 1 ? this.silenceMs : 0
    const known =
      this.latest.partition === partition ? this.latest : sightings.find((one) => one.partition === partition)
    const latest = (this.latest = known ?? { ...UNSEEN, partition })
    if (!known) this.sightings = sightings.concat(latest)
    const clockMs = rules.clocks[partition].nowMs
    // What it sends after an outage, or from its buffer, comes on its other partitions too.
    if (silenceMs > rules.idleMs / 2 && silenceMs > this.gapMs) {
      for (const other of sightings)
        other.clockMs = Math.min(other.clockMs + silenceMs, rules.clocks[other.partition].nowMs)
    }
    if (timeMs < latest.timeMs - rules.idleMs)
      this.stepBack = { partition, timeMs, clockMs: clockMs - rules.idleMs / 2 }
    if (timeMs < this.strayFromMs) latest.timeMs = timeMs
    latest.clockMs = clockMs
  }

  state(): DeviceTimeState {
    const sightings = [...this.sightings.filter((one) => one !== this.latest), this.latest]
    return { rounds: this.rounds, recent: this.recent.state(), sightings, stepBack: this.stepBack }
  }

  private holdsBackTo({ partition, timeMs, clockMs }: Sighting): number {
    const clock = this.rules.clocks[partition]
    return clock.nowMs - clockMs >= this.rules.idleMs ? Infinity : isTime(clock.timeMs) ? timeMs : -Infinity
  }
}
