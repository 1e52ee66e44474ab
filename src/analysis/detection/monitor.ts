// Watches one device. What it returns is a function of the calls made to it, so a restored snapshot and the same rows
// give the same bits on any machine.
import { patternMatcher } from '../../input/fields/patterns'
import type { Incident } from '../../serde/records/detection'
import { type Episode, type Moment, type MonitorState, monitorStateFormat } from '../../serde/records/monitor-state'
import type { ScoreModel } from '../types'
import { BaselineModel } from './baseline-model'
import { MOST_BLAMED } from './blame'
import { IncidentTracker, emptyTrackerState } from './incident-tracker'
import { LearntModel, emptyLearntState } from './learnt-model'
import type { Assessment, Model } from './model'
import { type PauseKind, hasStopped, isSteady, isUnusual, newSensor, watch } from './sensor-watch'
import type { LearnSettings, Sensitivity } from './settings'
import { allowedSilenceMs, keepPace, newPace } from './silence'

/** A wild reading spoils three rows of a learnt model. A baseline's limits let one healthy row in fifty through. */
export const ALARMS_TO_OPEN = { learnt: 5, baseline: 10 } as const
/** During a learnt model's fault, an alarm stays on down to this score. */
const STAYING_SCORE = 0.7
/** A doubtful row is among the predictors of the next two, so learning resumes at the third. */
const RESUMING_ROWS = 3
/** An incident becomes the new normal when it has lasted both this many learning spans and this many rows. */
const NEW_NORMAL_SPANS = 3
const NEW_NORMAL_ROWS = 1000
/** A steady sensor has no noise to judge a step by. One within this share of its reading is no fault. */
const SMALL_STEP = 1e-3
/** A larger one has another cause than a fault which begins this many rows after it. */
const STEP_ROWS = 20
/** A baseline says nothing of how long a sensor may stand still, so the device's first rows do. */
const BASELINE_HABIT_ROWS = 100

/** The monitor keeps no part of it, so one object and its arrays may serve every row. */
export interface ObservedRow {
  /** NaN in a file without times. */
  readonly timeMs: number
  readonly row: number
  /** The device's sensors by place. One joins at the end, or in the place of one that was dropped. */
  readonly columns: readonly string[]
  /** By place, with NaN for a missing cell. It may be longer than `columns`. */
  readonly values: ArrayLike<number>
  /** Not 0 for a cell that is held from an earlier row. Such a cell counts as missing. */
  readonly held?: ArrayLike<number>
}

/** It lasts until any monitor's next row. `top`, `observed` and `expected` go by the device's columns. */
export interface RowVerdict {
  readonly key: string
  readonly columns: readonly string[]
  readonly timeMs: number
  readonly row: number
  readonly score: number
  readonly t2: number
  readonly spe: number
  readonly alarm: boolean
  readonly top: readonly number[]
  readonly observed: readonly number[]
  readonly expected: readonly number[]
}

/** One serves all the monitors of a factory. */
export interface MonitorListener {
  /** Each opening and closing, and between them a few updates: further open records of the same id. */
  incident(incident: Incident): void
  warning(key: string, warning: string): void
}

export type MonitorFactory = (key: string, snapshot?: Buffer) => Monitor

/** Null for a run that scores nothing. */
export function monitorFactory(
  learn: LearnSettings | undefined,
  baseline: ScoreModel | null,
  listener: MonitorListener,
): MonitorFactory | null {
  const source = learn ?? (baseline && new BaselineModel(baseline))
  return source && ((key, snapshot) => new Monitor(key, source, listener, snapshot))
}

export class Monitor {
  private readonly state: MonitorState
  private readonly tracker: IncidentTracker
  private readonly model: Model
  private readonly learning: { readonly model: LearntModel; readonly settings: LearnSettings } | null
  private readonly rules: { pattern: string; ignored: boolean }[] = []

  constructor(
    private readonly key: string,
    source: LearnSettings | BaselineModel,
    private readonly listener: MonitorListener,
    snapshot?: Buffer,
  ) {
    this.state = snapshot ? monitorStateFormat.decode(snapshot) : emptyMonitorState()
    if (source instanceof BaselineModel) {
      this.model = source
      this.learning = null
    } else {
      const model = new LearntModel(this.state.learnt, source, (warning) => listener.warning(key, warning))
      this.model = model
      this.learning = { model, settings: source }
    }
    this.tracker = new IncidentTracker(this.state.tracker, key, ALARMS_TO_OPEN[this.learning ? 'learnt' : 'baseline'])
  }

  observe({ timeMs, row, columns, values, held }: ObservedRow): RowVerdict | null {
    const { state, tracker } = this
    const at = { timeMs, row, index: (state.last?.index ?? -1) + 1 }
    const silence = tracker.find('silent')
    const incidents = silence ? [tracker.close(silence, 'recovered', timeMs)] : []
    if (state.last && keepPace(state.pace, state.last.timeMs, timeMs)) this.learning?.model.forgetPast()
    state.last = at

    const observed = columns.map((_, sensor) =>
      Number.isFinite(values[sensor]) && !held?.[sensor] ? values[sensor] : NaN,
    )
    const trusted = this.watchSensors(at, columns, observed)
    const assessment = this.model.assess(at, columns, trusted)
    const hadOneSuspect = tracker.find('fault')?.suspects.length === 1
    const verdict = assessment && this.judge(at, assessment, columns, observed)
    const isDistrusted = (sensor: number): boolean => Number.isNaN(trusted[sensor]) && !Number.isNaN(observed[sensor])
    const stuck = this.reportStopped('stuck', at, columns, isDistrusted, verdict)
    this.reportStopped('missing', at, columns, () => true, verdict)
    incidents.push(...tracker.settle(at))

    const doubtful =
      tracker.open.length > 0 || state.sensors.some(({ missing }, sensor) => isDistrusted(sensor) || isUnusual(missing))
    // The first alarm of a burst is learnt from, or a model would never get used to a sensor's rare readings.
    this.learning?.model.adapt(!doubtful && at.index >= state.adaptsFromIndex)
    if (doubtful || tracker.isInAlarm(at.index)) state.adaptsFromIndex = at.index + RESUMING_ROWS
    if (hadOneSuspect) incidents.push(...this.acceptStep(at, columns))
    incidents.push(...this.acceptNewNormal(at, columns))

    this.publish(incidents)
    return verdict && stuck.length > 0 ? withStuckSensors(verdict, stuck) : verdict
  }

  /** The device's clock has stepped, either way. Call it before the first row on the new clock. */
  step(): void {
    this.learning?.model.forgetPast()
    this.state.last &&= { ...this.state.last, timeMs: NaN }
  }

  /** Forgets the sensor in this place, so that another may have it. */
  dropSensor(place: number): void {
    this.learning?.model.dropSensors([place])
    this.state.sensors[place] = newSensor()
  }

  /** Closes the incidents as the new normal, and learns anew. */
  relearn(): void {
    this.closeAll('new-normal', 0)
    this.learning?.model.learnAnew()
    this.state.sensors.length = 0
  }

  setSensitivity(sensitivity: Sensitivity): void {
    this.learning?.model.setSensitivity(sensitivity)
  }

  /** Leaves the sensors that match out of scoring, later ones too. Of this and `watch`, the last to match decides. */
  ignore(pattern: string): void {
    this.rules.push({ pattern, ignored: true })
  }

  watch(pattern: string): void {
    this.rules.push({ pattern, ignored: false })
  }

  get hasOpenIncident(): boolean {
    return this.tracker.open.length > 0
  }

  /** When, on the device's own clock, its silence would become an incident. Infinity if it has, or if it cannot. */
  get silentAtMs(): number {
    const { last, pace } = this.state
    const atMs = (last?.timeMs ?? NaN) + allowedSilenceMs(pace)
    return Number.isNaN(atMs) || this.tracker.find('silent') ? Infinity : atMs
  }

  /** The device's clock has run on to `nowMs` with no row. */
  silence(nowMs: number): void {
    const { last, pace } = this.state
    const atMs = this.silentAtMs
    if (last && atMs < Infinity && nowMs >= atMs) this.publish([this.tracker.silent(last, last.timeMs + pace.usualMs)])
  }

  /** The device is being dropped or retired, `afterMs` after its last row. */
  forget(afterMs = 0): void {
    this.closeAll('forgotten', afterMs)
  }

  /** Publishes the open incidents as they stand, as at the end of a bounded run. */
  updateIncidents(): void {
    this.publish(this.tracker.openIncidents())
  }

  snapshot(): Buffer {
    return monitorStateFormat.encode(this.state)
  }

  private closeAll(status: Incident['status'], afterMs: number): void {
    const endMs = (this.state.last?.timeMs ?? NaN) + afterMs
    this.publish(this.tracker.open.map((episode) => this.tracker.close(episode, status, endMs)))
  }

  private publish(incidents: readonly Incident[]): void {
    for (const incident of incidents) this.listener.incident(incident)
  }

  /** Returns the row without the sensors that seem stuck or dead. Left in, each would raise a fault as well. */
  private watchSensors(at: Moment, columns: readonly string[], observed: readonly number[]): number[] {
    const { sensors, learnt } = this.state
    const habitsKnown = this.learning ? learnt.scoring : at.index >= BASELINE_HABIT_ROWS
    const fault = this.tracker.find('fault')
    const alreadyBlamed = fault?.open ? fault.suspects.at(0)?.name : undefined
    return observed.map((value, place) => {
      const sensor = (sensors[place] ??= newSensor())
      const step = Math.abs(value - sensor.last)
      if (this.rules.findLast(({ pattern }) => patternMatcher(pattern)(columns[place]))?.ignored) return NaN
      watch(sensor, value, at, habitsKnown)
      if (isUnusual(sensor.missing)) return NaN
      const isSmallStep =
        step > 0 && sensor.stuck.rows === 0 && isSteady(sensor) && step <= SMALL_STEP * Math.abs(value)
      if (isSmallStep && habitsKnown && this.learning?.settings.adapt) this.learning.model.learnStep(place, step)
      return habitsKnown && isUnusual(sensor.stuck) && columns[place] !== alreadyBlamed ? NaN : value
    })
  }

  private judge(at: Moment, assessment: Assessment, columns: readonly string[], observed: number[]): RowVerdict {
    const { score, t2, spe } = assessment
    const fault = this.tracker.find('fault')
    const staying = this.learning !== null && fault?.open === true && this.tracker.isInAlarm(at.index - 1)
    const alarm = score > (staying ? STAYING_SCORE : 1)
    const { top, shares, expected } = assessment.explain(alarm)
    const suspects = shares.map((blame, rank) => {
      const sensor = top[rank]
      return { name: columns[sensor], blame, score, observed: observed[sensor], expected: expected[sensor] }
    })
    if (!alarm && fault && this.isBetweenReadings(columns.indexOf(fault.suspects.at(0)?.name ?? ''))) {
      this.tracker.carryOn(at)
    } else this.tracker.score(at, score, alarm ? suspects : null)
    return { key: this.key, columns, timeMs: at.timeMs, row: at.row, score, t2, spe, alarm, top, observed, expected }
  }

  private isBetweenReadings(sensor: number): boolean {
    if (sensor < 0) return false
    const { missing } = this.state.sensors[sensor]
    return missing.rows > 0 && !isUnusual(missing)
  }

  /** Returns the sensors that it reported. */
  private reportStopped(
    kind: PauseKind,
    at: Moment,
    columns: readonly string[],
    counts: (sensor: number) => boolean,
    verdict: RowVerdict | null,
  ): number[] {
    const { sensors } = this.state
    const stopped: number[] = []
    sensors.forEach((sensor, place) => {
      if (hasStopped(sensor, kind) && counts(place)) stopped.push(place)
    })
    const reports = stopped.map((place) => {
      const observed = kind === 'stuck' ? sensors[place].last : NaN
      const suspect = { name: columns[place], blame: 1, score: 0, observed, expected: verdict?.expected[place] ?? NaN }
      return { suspect, since: sensors[place][kind].since ?? at }
    })
    this.tracker.stopped(kind, at, reports)
    return stopped
  }

  /** A steady sensor's step dwarfs any other error. So it gives way once a second sensor is blamed, or it would hide that. */
  private acceptStep(at: Moment, columns: readonly string[]): Incident[] {
    const fault = this.tracker.find('fault')
    if (!this.learning?.settings.adapt || !fault?.open || fault.suspects.length < 2) return []
    const [suspect] = fault.suspects
    const place = columns.indexOf(suspect.name)
    const sensor = this.state.sensors[place]
    if (!isSteady(sensor) || sensor.stuck.rows < STEP_ROWS) return []
    this.learning.model.learnStep(place, sensor.last - suspect.expected || 0)
    this.learning.model.forgetErrors()
    return [this.tracker.close(fault, 'new-normal', at.timeMs)]
  }

  private acceptNewNormal(at: Moment, columns: readonly string[]): Incident[] {
    if (!this.learning?.settings.adapt) return []
    const { model, settings } = this.learning
    const hasLasted = ({ start, lastIndex }: Episode): boolean =>
      lastIndex === at.index &&
      at.index - start.index >= Math.max(NEW_NORMAL_ROWS, NEW_NORMAL_SPANS * (settings.rows ?? 0)) &&
      (settings.spanMs === null || at.timeMs - start.timeMs >= NEW_NORMAL_SPANS * settings.spanMs)
    return this.tracker.open.filter(hasLasted).map((episode) => {
      const sensors = episode.suspects.map(({ name }) => columns.indexOf(name))
      if (episode.kind === 'fault') model.learnAnew()
      else model.dropSensors(sensors)
      for (const sensor of sensors) this.state.sensors[sensor] = newSensor()
      return this.tracker.close(episode, 'new-normal', at.timeMs)
    })
  }
}

export function emptyMonitorState(): MonitorState {
  return {
    last: null,
    adaptsFromIndex: 0,
    pace: newPace(),
    sensors: [],
    learnt: emptyLearntState(),
    tracker: emptyTrackerState(),
  }
}

/** A stuck sensor has no part in the score, but its row is not healthy. */
function withStuckSensors(verdict: RowVerdict, stuck: readonly number[]): RowVerdict {
  const top = verdict.alarm ? verdict.top : [...stuck, ...verdict.top].slice(0, MOST_BLAMED)
  return { ...verdict, alarm: true, top }
}
