// Watches each of a device's sensors by itself, and decides which of its readings the model may trust.
import { patternMatcher } from '../../input/fields/patterns'
import { type Moment, type MonitorState, SensorState } from '../../serde/records/monitor-state'
import { listOf } from '../dense'
import { learnStep } from './group'
import { GROUPING_ROWS } from './grouping'
import { type IncidentTracker, blame } from './incident-tracker'
import { dropSensors, groupOf } from './learnt-model'
import { NONE, type Row } from './model'
import { hasStopped, isSteady, isUnusual, watch } from './pauses'
import { follow, followDrift, isAtAnEnd, noteChange, survey, watchForDrift } from './profile'
import type { LearnSettings } from './settings'

/** What has lasted this many rows may be taken for normal. */
export const NEW_NORMAL_ROWS = 1000
/** A steady sensor has no noise to judge a step by. One within this share of its reading is no fault. */
const SMALL_STEP = 1e-3
/** A baseline says nothing of how long a sensor may stand still, so the device's first rows do. */
export const BASELINE_HABIT_ROWS = 100
/** An open drift goes on down to this score. */
const STAYING_DRIFT = 0.5

export class Sensors {
  /** Whether one seems stuck or dead in this row, which is then not learnt from. */
  areDoubtful = false
  /** By place, what the rules say. Worked out when first needed. */
  private ignored: (boolean | undefined)[] = []
  /** How far the device has come, and how long learning takes, in the unit of --learn. */
  progress = 0
  private readonly learningLength = this.learns?.rows ?? this.learns?.spanMs ?? BASELINE_HABIT_ROWS

  constructor(
    private readonly state: MonitorState,
    private readonly tracker: IncidentTracker,
    private readonly learns: LearnSettings | null,
  ) {}

  /** A sensor that seems stuck is not trusted. Left in, it would raise a fault as well. */
  watch(at: Moment, columns: readonly string[], values: ArrayLike<number>): Pick<Row, 'observed' | 'trusted'> {
    const { state } = this
    this.progress = this.learns?.rows === null ? state.ageMs : at.index
    if (Number.isNaN(state.learnsUntil)) state.learnsUntil = this.progress + this.learningLength
    const [observed, trusted] = [listOf(columns.length, NaN), listOf(columns.length, NaN)]
    this.areDoubtful = false
    for (let place = 0; place < columns.length; place++) {
      if (Number.isFinite(values[place])) observed[place] = values[place]
      const value = state.rules.length > 0 && this.isIgnored(place, columns[place]) ? NaN : observed[place]
      // Many devices send only a few rows, and need no state for each sensor.
      trusted[place] = at.index < GROUPING_ROWS ? value : this.take(place, columns[place], value, at)
    }
    return { observed, trusted }
  }

  /** Reports the sensors that are stuck, missing or drifting, and returns the first kind. */
  report(at: Moment, { columns, trusted: values, worst: { expected } }: Row, margin: number): readonly number[] {
    const { state, tracker } = this
    const drift = tracker.find('drift')
    // One cause gives one incident, and a fault moves many sensors besides those that it blames.
    const hasFault = tracker.find('fault') !== undefined || (tracker.find('fault', false)?.evidence ?? 0) > 0
    let stuck: readonly number[] = NONE
    for (let place = 0; place < state.sensors.length; place++) {
      const sensor = state.sensors[place]
      const { profile, last } = sensor
      const name = columns[place]
      if (this.ignored[place]) continue
      // A sensor that joined late learns its usual errors here, where the model of bursts does not.
      if (state.bursty === false && !profile.learnt && !Number.isNaN(values[place]))
        follow(profile, values[place], true)
      const score = followDrift(profile, values[place]) / margin
      if (score > (drift ? STAYING_DRIFT : 1)) {
        const suspect = { name, blame: score, score, observed: last, expected: profile.mean }
        // A device has one drift, since wear spreads from sensor to sensor.
        if (!hasFault) blame(drift ?? tracker.find('drift', false) ?? tracker.begin('drift', at), at, score, [suspect])
        else if (drift) drift.lastIndex = at.index
      }
      if (!Number.isNaN(values[place]) || (this.learns && profile.climbs && sensor.missing.rows === 0)) continue
      const kind = sensor.missing.rows > 0 ? 'missing' : 'stuck'
      if (!hasStopped(sensor, kind) || !this.mayReport(sensor)) continue
      const suspect = { name, blame: 1, score: 0, observed: kind === 'stuck' ? last : NaN, expected: expected[place] }
      tracker.stopped(kind, at, suspect, sensor[kind].since ?? at)
      if (kind === 'stuck') stuck = [...stuck, place]
    }
    return stuck
  }

  isDrifting(place: number): boolean {
    const sensor = this.state.sensors.at(place)
    return sensor !== undefined && followDrift(sensor.profile, NaN) > STAYING_DRIFT
  }

  /** Whether the row lacks the sensor only because that reports less often than its device. */
  isBetweenReadings(place: number): boolean {
    const missing = place < 0 || this.ignored[place] ? undefined : this.state.sensors.at(place)?.missing
    return missing !== undefined && missing.rows > 0 && !isUnusual(missing)
  }

  /** A burst has become the new normal, so it is no drift either. */
  acceptLevels(): void {
    for (const { profile } of this.state.sensors) Object.assign(profile, { mean: profile.level, drift: 0, awayRows: 0 })
  }

  /** Frees these places. Any sensor that reports in one is learnt as new. */
  drop(places: readonly number[]): void {
    dropSensors(this.state.learnt, places)
    for (const place of places) if (place < this.state.sensors.length) this.state.sensors[place] = new SensorState()
    this.ignored = []
  }

  addRule(pattern: string, ignored: boolean): void {
    this.state.rules = [...this.state.rules.filter((rule) => rule.pattern !== pattern), { pattern, ignored }]
    this.ignored = []
  }

  private take(place: number, name: string, value: number, at: Moment): number {
    const { state, learns } = this
    const sensor = (state.sensors[place] ??= new SensorState())
    const { profile, stuck, missing } = sensor
    const change = value - sensor.last
    // A plant's sensor that stays far out of its range has failed. A host's has hit a bound, and its counts may stand.
    const rests =
      change === 0 &&
      (state.bursty ? Number.isInteger(value) || isAtAnEnd(profile, value, Infinity) : isAtAnEnd(profile, value, 1))
    watch(sensor, value, at, rests, this.ignored[place] === true)
    if (Number.isNaN(value)) {
      if (isUnusual(missing) && groupOf(state.learnt, place)) this.doWithout(place, sensor)
      return NaN
    }
    const hasClimbed = profile.learnt && profile.climbs
    if (!profile.learnt || hasClimbed) noteChange(profile, change)
    if (!profile.learnt) this.learn(place, sensor)
    else if (hasClimbed && !profile.climbs) this.drop([place])
    if (!sensor.known) return value
    if (learns && profile.learnt && profile.climbs) return NaN
    const isSmallStep = change !== 0 && isSteady(sensor) && Math.abs(change) <= SMALL_STEP * Math.abs(value)
    const group = isSmallStep && learns?.adapt && groupOf(state.learnt, place)
    if (group) learnStep(group, place, change)
    if (!isUnusual(stuck)) return value
    if (this.tracker.open.some(({ kind, suspects }) => kind === 'fault' && suspects.at(0)?.name === name)) return value
    this.areDoubtful = true
    return NaN
  }

  private learn(place: number, sensor: SensorState): void {
    const { state, learns, progress } = this
    const { profile } = sensor
    if (Number.isNaN(profile.learnsUntil))
      profile.learnsUntil = progress < state.learnsUntil ? state.learnsUntil : progress + this.learningLength
    // The device chooses its model first.
    profile.learnt = !(progress < profile.learnsUntil || (learns && state.bursty === null))
    sensor.known ||= profile.learnt
    if (!profile.learnt) survey(profile, sensor.last)
    else if (profile.climbs) dropSensors(state.learnt, [place])
    else watchForDrift(profile, state.mostSway, state.bursty === true)
  }

  /** The model waits for a sensor that is reported as missing, or may soon be back. It goes on without any other. */
  private doWithout(place: number, sensor: SensorState): void {
    const waits = this.ignored[place]
      ? sensor.known && sensor.missing.rows < NEW_NORMAL_ROWS
      : this.mayReport(sensor) || !hasStopped(sensor, 'missing')
    if (waits) this.areDoubtful = true
    else dropSensors(this.state.learnt, [place])
    if (!waits && this.ignored[place]) this.state.sensors[place] = new SensorState()
  }

  private isIgnored(place: number, name: string): boolean {
    this.ignored[place] ??= this.state.rules.findLast(({ pattern }) => patternMatcher(pattern)(name))?.ignored ?? false
    return this.ignored[place]
  }

  private mayReport({ known, missing, returnsUntilIndex }: SensorState): boolean {
    return (known || !this.learns) && !(missing.since && missing.since.index < returnsUntilIndex)
  }
}
