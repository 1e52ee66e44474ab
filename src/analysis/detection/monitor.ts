// Watches one device. What it reports is a function of the calls made to it, so a restored snapshot and the same rows
// give the same bits on any machine.
import type { Incident } from '../../serde/records/detection'
import { type Episode, type Moment, type MonitorState, monitorStateFormat } from '../../serde/records/monitor-state'
import type { ScoreModel } from '../types'
import { BaselineModel } from './baseline-model'
import { BurstModel, DAY_MS, emptyBurstState } from './bursts'
import { FAULT_RULES, type FaultRules, type Finding, type Judge, trackFaults } from './faults'
import { rowsToModel } from './grouping'
import { IncidentTracker, emptyTrackerState, namesIn } from './incident-tracker'
import { LearntModel, emptyLearntState } from './learnt-model'
import { HIGHEST_SCORE, MOST_BLAMED, type Model, NONE, type TrustedRow, refill } from './model'
import { MOST_AWAY_ROWS, isBursty, mostSwayAmong } from './profile'
import { NEW_NORMAL_ROWS, Sensors } from './sensors'
import { type LearnSettings, MARGINS, MIN_LEARN_ROWS, type Sensitivity } from './settings'
import { allowedSilenceMs, keepPace, newPace } from './silence'

/** During a learnt model's fault, an alarm stays on down to this score. */
const STAYING_SCORE = 0.7
/** Wear upsets the model too, so a drifting sensor has a fault as well only over this score. */
const WEAR_SCORE = 3
/** A doubtful row is among the predictors of the next two, so learning resumes at the third. */
const RESUMING_ROWS = 3
/** An incident becomes the new normal when it has lasted this many learning spans, and NEW_NORMAL_ROWS. */
const NEW_NORMAL_SPANS = 3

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
export class RowVerdict {
  key = ''
  columns: readonly string[] = NONE
  timeMs = NaN
  row = NaN
  score = NaN
  t2 = NaN
  spe = NaN
  alarm = false
  top: number[] = []
  readonly observed: number[] = []
  expected: number[] = []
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

// Rows are observed one at a time, so these serve every monitor.
const verdict = new RowVerdict()
const trusted: TrustedRow = { columns: NONE, values: [] }
const healthy = { score: NaN, suspects: null }

export class Monitor implements Judge {
  private readonly state: MonitorState
  private readonly tracker: IncidentTracker
  private readonly sensors: Sensors
  private readonly bursts: BurstModel
  private readonly relations: LearntModel | BaselineModel
  private readonly learnt: LearntModel | null

  constructor(
    private readonly key: string,
    source: LearnSettings | BaselineModel,
    private readonly listener: MonitorListener,
    snapshot?: Buffer,
  ) {
    const state = (this.state = snapshot ? monitorStateFormat.decode(snapshot) : emptyMonitorState())
    this.relations = source instanceof BaselineModel ? source : new LearntModel(state.learnt, source)
    this.learnt = this.relations instanceof LearntModel ? this.relations : null
    this.tracker = new IncidentTracker(state.tracker, key, listener)
    this.sensors = new Sensors(state, this.tracker, this.learnt)
    this.bursts = new BurstModel(state.bursts, state.sensors)
  }

  /** Null during the first learning. */
  observe(row: ObservedRow): RowVerdict | null {
    const { state, tracker, sensors, learnt } = this
    const at = this.moveOnTo(row)
    sensors.watch(at, trusted, verdict.observed)
    if (learnt) this.advance(learnt, at)
    const isScored = learnt?.isScoring ?? true
    if (isScored) trackFaults(tracker, at, this)
    const stuck = sensors.report(at, trusted, verdict.expected, this.margin)
    tracker.settle(at)

    const doubtful = sensors.areDoubtful || tracker.find('fault') !== undefined
    // The first alarm of a burst is learnt from, or a model would never get used to a sensor's rare readings.
    if (isScored && !state.bursty && !doubtful && at.index >= state.adaptsFromIndex) learnt?.adapt()
    const rising = tracker.find('fault', false)
    if (doubtful || (rising?.lastIndex === at.index && rising.evidence > 0))
      state.adaptsFromIndex = at.index + RESUMING_ROWS
    if (learnt?.settings.adapt) for (const episode of state.tracker.episodes) this.acceptIfLasting(episode, at, learnt)

    // A stuck sensor has no part in the score, but its row is not healthy.
    if (stuck.length > 0 && !verdict.alarm) verdict.top = [...stuck, ...verdict.top].slice(0, MOST_BLAMED)
    verdict.alarm ||= stuck.length > 0
    verdict.score ||= 0
    return isScored ? verdict : null
  }

  get rules(): FaultRules {
    return FAULT_RULES[this.state.bursty ? 'bursts' : this.learnt ? 'learnt' : 'baseline']
  }

  /** For `trackFaults`. The row's verdict is the worst of its judgements. */
  judge(masked: readonly string[], view: number, bar: number, fault?: Episode): Finding {
    const { columns, observed } = verdict
    const { bursty, last } = this.state
    const model: Model = bursty ? this.bursts : this.relations
    const places = masked.length === 0 ? NONE : placesOf(masked)
    const score = Math.min(HIGHEST_SCORE, model.assess(trusted, places, this.margin, view))
    const going = fault?.lastIndex === (last?.index ?? NaN) - 1 ? fault : undefined
    const chief = (fault ?? this.tracker.find('fault', false))?.suspects.at(0)
    const alarm = score > bar * (going && this.learnt && !bursty ? STAYING_SCORE : 1)

    const into = Number.isNaN(verdict.score) ? verdict : new RowVerdict()
    refill(into.expected, columns.length, NaN)
    const shares = model.explain(alarm, into)
    const { t2, spe, top, expected } = into
    if (into === verdict) verdict.score = score
    else if (score > verdict.score) Object.assign(verdict, { score, t2, spe, top, expected })
    // A burst is over only when its sensors are back.
    const isAway =
      bursty === true && going !== undefined && placesOf(namesIn(going)).some((place) => this.sensors.isAway(place))
    verdict.alarm ||= alarm || isAway
    if (!alarm && !isAway) {
      healthy.score = chief && this.sensors.isBetweenReadings(columns.indexOf(chief.name)) ? NaN : score
      return masked.length === 0 && !fault ? healthy : { ...healthy }
    }
    const suspects = shares.map((blame, rank) => {
      const sensor = top[rank]
      return { name: columns[sensor], blame, score, observed: observed[sensor], expected: expected[sensor] }
    })
    const drift = fault ? undefined : this.tracker.find('drift')
    const isWear = drift && score < WEAR_SCORE && this.sensors.isDrifting(top[0])
    return { score: isWear ? 0 : score, suspects: isWear ? null : suspects }
  }

  /** The device's clock has stepped, either way. Call it before the first row on the new clock. */
  step(): void {
    this.learnt?.forgetPast()
    this.state.stepped = true
  }

  /** Forgets the sensor in this place, so that another may have it. */
  dropSensor(place: number): void {
    this.sensors.drop([place])
  }

  /** Closes the incidents as the new normal, and learns anew. */
  relearn(): void {
    this.closeAll('new-normal', 0)
    this.learnt?.learnAnew()
    this.sensors.learnAnew()
    Object.assign(this.state.bursts, emptyBurstState())
  }

  setSensitivity(sensitivity: Sensitivity): void {
    this.state.margin = MARGINS[sensitivity]
  }

  /** Leaves the sensors that match out of scoring, later ones too. Of this and `watch`, the last to match decides. */
  ignore(pattern: string): void {
    this.sensors.addRule(pattern, true)
  }

  watch(pattern: string): void {
    this.sensors.addRule(pattern, false)
  }

  get hasOpenIncident(): boolean {
    return this.state.tracker.episodes.some(({ open }) => open)
  }

  /** When, on the device's own clock, its silence would become an incident. Infinity if it has, or if it cannot. */
  get silentAtMs(): number {
    const { last, pace, stepped, bursty } = this.state
    const atMs = (last?.timeMs ?? NaN) + allowedSilenceMs(pace)
    const isLearning = !bursty && this.learnt?.hasLearnt === false
    return Number.isNaN(atMs) || stepped || isLearning || this.tracker.find('silent') ? Infinity : atMs
  }

  /** The device's clock has run on to `nowMs` with no row. */
  silence(nowMs: number): void {
    const { last, pace } = this.state
    const atMs = this.silentAtMs
    if (last && atMs < Infinity && nowMs >= atMs) this.tracker.silent(last, last.timeMs + pace.usualMs)
  }

  /** The device is being dropped or retired, `afterMs` after its last row. */
  forget(afterMs = 0): void {
    this.closeAll('forgotten', afterMs)
  }

  /** Publishes the open incidents as they stand, as at the end of a bounded run. */
  updateIncidents(): void {
    for (const episode of this.tracker.open) this.tracker.publish(episode)
  }

  snapshot(): Buffer {
    return monitorStateFormat.encode(this.state)
  }

  private get margin(): number {
    return this.state.margin ?? MARGINS[this.learnt?.settings.sensitivity ?? 'normal']
  }

  /** Moves the device's clocks on, and begins the row's verdict. */
  private moveOnTo({ timeMs, row, columns, values, held }: ObservedRow): Moment {
    const { state, tracker } = this
    const silence = tracker.find('silent')
    if (silence) tracker.close(silence, 'recovered', timeMs)
    const at = (state.last ??= { timeMs, row, index: -1 })
    const intervalMs = state.stepped || timeMs < at.timeMs ? state.pace.usualMs : timeMs - at.timeMs || 0
    if (keepPace(state.pace, state.ageMs, (state.ageMs += intervalMs))) this.learnt?.forgetPast()
    state.stepped = verdict.alarm = false
    at.index++
    at.timeMs = verdict.timeMs = timeMs
    at.row = verdict.row = row
    verdict.key = this.key
    verdict.columns = trusted.columns = columns
    verdict.score = NaN
    refill(verdict.expected, columns.length, NaN)
    refill(verdict.observed, columns.length, NaN)
    for (let place = 0; place < columns.length; place++) {
      if (Number.isFinite(values[place]) && !held?.[place]) verdict.observed[place] = values[place]
    }
    return at
  }

  /** Both models learn at first. The device's own errors then choose one. */
  private advance(learnt: LearntModel, at: Moment): void {
    const { state, sensors } = this
    const { adapt, spanMs } = learnt.settings
    if (state.bursty === null && sensors.haveHadTheirRows(at) && state.bursts.rows >= MIN_LEARN_ROWS) {
      const profiles = state.sensors.map(({ profile }) => profile)
      state.bursty = isBursty(profiles, state.bursts.rows < rowsToModel(profiles.length))
      if (state.bursty) learnt.learnAnew()
      // A host that has learnt for less than a day would take its daily round for a drift.
      const isBlind = state.bursty && (spanMs ?? (learnt.settings.rows ?? 0) * state.pace.usualMs) < DAY_MS
      state.mostSway = isBlind ? 0 : mostSwayAmong(profiles)
    }
    if (state.bursty === false) sensors.followNewcomers(trusted)
    else if (state.sensors.length > 0)
      this.bursts.advance(trusted, at.timeMs, state.pace.usualMs, state.bursty === null, adapt)
    learnt.advance(at.index, state.ageMs, state.bursty ? NONE : trusted.values)
    if (learnt.isScoring)
      for (const warning of learnt.takeWarnings(!state.bursty)) this.listener.warning(this.key, warning)
  }

  /** A drift is never accepted, since what was first learnt is its whole meaning. */
  private acceptIfLasting(episode: Episode, at: Moment, { settings }: LearntModel): void {
    const { kind, start, open, lastIndex } = episode
    if (!open || lastIndex < at.index || kind === 'drift') return
    const { bursty, pace, tracker } = this.state
    const learningRows = settings.rows ?? Math.round((settings.spanMs ?? 0) / pace.usualMs)
    const isBurst = bursty && kind === 'fault'
    const lastingRows = isBurst ? MOST_AWAY_ROWS : Math.max(NEW_NORMAL_ROWS, NEW_NORMAL_SPANS * learningRows)
    if (at.index - start.index < lastingRows || !tracker.episodes.includes(episode)) return
    this.tracker.close(episode, 'new-normal', at.timeMs)
    if (isBurst) this.sensors.acceptLevels()
    else if (kind === 'fault') this.relearn()
    else this.sensors.drop(placesOf(namesIn(episode)))
  }

  private closeAll(status: Incident['status'], afterMs: number): void {
    const endMs = (this.state.last?.timeMs ?? NaN) + afterMs
    for (const episode of this.tracker.open) this.tracker.close(episode, status, endMs)
    this.state.tracker.episodes = []
  }
}

function placesOf(names: readonly string[]): number[] {
  return names.map((name) => trusted.columns.indexOf(name)).filter((place) => place >= 0)
}

export function emptyMonitorState(): MonitorState {
  return {
    last: null,
    ageMs: 0,
    stepped: false,
    adaptsFromIndex: 0,
    pace: newPace(),
    margin: null,
    rules: [],
    learnsUntil: NaN,
    bursty: null,
    mostSway: 0,
    sensors: [],
    learnt: emptyLearntState(),
    bursts: emptyBurstState(),
    tracker: emptyTrackerState(),
  }
}
