// Watches one device. What it reports is a function of the calls made to it, so a restored snapshot and the same rows
// give the same bits on any machine.
import type { Incident } from '../../serde/records/detection'
import { MonitorState, monitorStateFormat } from '../../serde/records/monitor-state'
import type { Order } from '../../serde/records/orders'
import { DAY_MS, advanceBursts, lasts } from './bursts'
import { FAULT_RULES, type Judge, trackFaults } from './faults'
import { rowsToModel } from './grouping'
import { IncidentTracker, namesIn } from './incident-tracker'
import { adaptModel, advanceModel, forgetPast, hasLearnt } from './learnt-model'
import { type Assess, type Assessment, NONE, type Row, MOST_BLAMED } from './model'
import { MOST_AWAY_ROWS, isBursty, mostSwayAmong } from './profile'
import { Scorer } from './scorer'
import { NEW_NORMAL_ROWS, Sensors } from './sensors'
import { type LearnSettings, MARGINS, MIN_LEARN_ROWS, type Sensitivity } from './settings'
import { allowedSilenceMs, keepPace } from './silence'

/** During a plant's fault, an alarm stays on down to this score. */
const STAYING_SCORE = 0.7
/** Wear upsets the model too, so a drifting sensor has a fault as well only over this score. */
const WEAR_SCORE = 3
/** A doubtful row is among the predictors of the next two, so learning resumes at the third. */
const RESUMING_ROWS = 3
/** An incident becomes the new normal when it has lasted this many learning spans, and NEW_NORMAL_ROWS. */
const NEW_NORMAL_SPANS = 3
const UNSCORED: Assessment = { score: NaN, t2: NaN, spe: NaN, top: NONE, shares: NONE, expected: NONE }

/** The monitor keeps no part of it, so its arrays may serve every row. `values` may be longer than `columns`. */
export type ObservedRow = Pick<Row, 'timeMs' | 'row' | 'columns'> & { readonly values: ArrayLike<number> }

/** One serves all the monitors of a shard. */
export interface MonitorListener {
  /** Each opening and closing, and between them a few updates: further open records of the same id. */
  incident(incident: Incident): void
  warning(key: string, warning: string): void
}

export class Monitor {
  private readonly state: MonitorState
  private readonly tracker: IncidentTracker
  readonly sensors: Sensors
  /** Null with a baseline. */
  private readonly learns = this.source instanceof Scorer ? null : this.source

  constructor(
    private readonly key: string,
    private readonly source: LearnSettings | Scorer,
    private readonly listener: MonitorListener,
    snapshot?: Buffer,
  ) {
    this.state = snapshot ? monitorStateFormat.decode(snapshot) : new MonitorState()
    this.tracker = new IncidentTracker(this.state.tracker, key, listener)
    this.sensors = new Sensors(this.state, this.tracker, this.learns)
  }

  /** Null during the first learning. */
  observe({ timeMs, row, columns, values }: ObservedRow): Row | null {
    const { key, state, tracker, sensors, source, learns } = this
    const silence = tracker.find('silent')
    if (silence) tracker.close(silence, 'recovered', timeMs)
    if (keepPace(state, timeMs)) forgetPast(state.learnt)
    const at = (state.last = { timeMs, row, index: (state.last?.index ?? -1) + 1 })
    const { observed, trusted } = sensors.watch(at, columns, values)
    const verdict: Row = { key, timeMs, row, columns, observed, trusted, alarm: false, worst: UNSCORED }
    const assess = source instanceof Scorer ? source.assessorOf(verdict) : this.advance(source, verdict)

    const isScored = !learns || state.learnt.scoring
    const rules = state.bursty ? FAULT_RULES.bursts : learns ? FAULT_RULES.learnt : FAULT_RULES.baseline
    if (isScored) trackFaults(tracker, at, rules, this.judgeOf(verdict, assess))
    if (!learns && tracker.find('fault')) {
      // Faults are judged without each other's sensors, but a baseline's scores are defined for the whole row.
      verdict.worst = assess(NONE, this.margin, 0, 1)
      verdict.alarm = verdict.worst.score > 1
    }
    const stuck = sensors.report(at, verdict, this.margin)
    tracker.settle(at)
    if (learns?.adapt) this.adapt(learns, at.index, verdict)

    // A stuck sensor has no part in the score, but its row is not healthy.
    if (stuck.length > 0 && !verdict.alarm) {
      verdict.worst = { ...verdict.worst, top: [...stuck, ...verdict.worst.top].slice(0, MOST_BLAMED) }
      verdict.alarm = true
    }
    return isScored ? verdict : null
  }

  /** The device's clock has stepped, either way. Call it before the first row on the new clock. */
  step(): void {
    forgetPast(this.state.learnt)
    this.state.stepped = true
  }

  /** Ignoring leaves the sensors that match out of scoring, later ones too. The last pattern to match decides. */
  obey({ action, argument }: Pick<Order, 'action' | 'argument'>): void {
    if (action === 'relearn') this.relearn()
    else if (action === 'sensitivity') this.state.margin = MARGINS[argument as Sensitivity]
    else if (action === 'ignore' || action === 'watch') this.sensors.addRule(argument, action === 'ignore')
  }

  get hasOpenIncident(): boolean {
    return this.tracker.open.length > 0
  }

  /** When, on the device's own clock, its silence would become an incident. Infinity if it has, or if it cannot. */
  get silentAtMs(): number {
    const { last, pace, stepped, bursty } = this.state
    const atMs = (last?.timeMs ?? NaN) + allowedSilenceMs(pace)
    const isLearning = !bursty && this.learns && !hasLearnt(this.state.learnt)
    return Number.isNaN(atMs) || stepped || isLearning || this.tracker.find('silent') ? Infinity : atMs
  }

  /** The device's clock has run on to `nowMs` with no row. */
  silence(nowMs: number): void {
    const { last, pace } = this.state
    const atMs = this.silentAtMs
    if (!last || atMs === Infinity || !(nowMs >= atMs)) return
    const silence = this.tracker.begin('silent', { ...last, timeMs: last.timeMs + pace.usualMs }, last.index - 1)
    this.tracker.declare(silence, last)
  }

  /** Closes every incident. The device is being dropped, retired or learnt anew, `afterMs` after its last row. */
  forget(afterMs = 0, status: Incident['status'] = 'forgotten'): void {
    const endMs = (this.state.last?.timeMs ?? NaN) + afterMs
    for (const episode of this.tracker.open) this.tracker.close(episode, status, endMs)
    this.state.tracker.episodes = []
  }

  /** Publishes the open incidents as they stand, as at the end of a bounded run. */
  updateIncidents(): void {
    for (const episode of this.tracker.open) this.tracker.publish(episode)
  }

  snapshot(): Buffer {
    return monitorStateFormat.encode(this.state)
  }

  private get margin(): number {
    return this.state.margin ?? MARGINS[this.learns?.sensitivity ?? 'normal']
  }

  /** Both models learn at first. The device's own errors then choose one. */
  private advance(learns: LearnSettings, row: Row): Assess {
    const { state, sensors } = this
    const { adapt, spanMs, rows } = learns
    if (state.bursty === null && sensors.progress >= state.learnsUntil && state.bursts.rows >= MIN_LEARN_ROWS) {
      const profiles = state.sensors.map(({ profile }) => profile)
      state.bursty = isBursty(profiles, state.bursts.rows < rowsToModel(profiles.length))
      if (state.bursty) Object.assign(state.learnt, { groups: [], waiting: [] })
      // A host that has learnt for less than a day would take its daily round for a drift.
      const isBlind = state.bursty && (spanMs ?? (rows ?? 0) * state.pace.usualMs) < DAY_MS
      state.mostSway = isBlind ? 0 : mostSwayAmong(profiles)
    }
    const byBursts = state.bursty !== false && state.sensors.length > 0 && advanceBursts(state, row, adapt)
    const byModel = advanceModel(state, learns, state.bursty ? NONE : row.trusted)
    if (state.learnt.scoring && state.learnt.warnings.length > 0)
      for (const warning of state.learnt.warnings.splice(0)) if (!state.bursty) this.listener.warning(this.key, warning)
    return state.bursty && byBursts ? byBursts : byModel
  }

  private judgeOf(verdict: Row, assess: Assess): Judge {
    const { sensors, tracker, margin } = this
    const { columns, observed } = verdict
    const { bursty, last } = this.state
    return (masked, view, bar, fault) => {
      const goesOn = last && fault?.lastIndex === last.index - 1
      if (goesOn && this.learns && !bursty) bar *= STAYING_SCORE
      const assessment = assess(placesOf(masked, columns), margin, view, bar)
      const { score, top, shares, expected } = assessment
      if (Number.isNaN(verdict.worst.score) || score > verdict.worst.score) verdict.worst = assessment

      const isAway = bursty && goesOn && lasts(fault, verdict)
      if (!(score > bar) && !isAway) {
        const chief = (fault ?? tracker.find('fault', false))?.suspects.at(0)
        return { score: chief && sensors.isBetweenReadings(columns.indexOf(chief.name)) ? NaN : score, suspects: null }
      }
      verdict.alarm = true
      if (!fault && tracker.find('drift') && score < WEAR_SCORE && sensors.isDrifting(top[0]))
        return { score: 0, suspects: null }
      const suspects = shares.map((blame, rank) => {
        const place = top[rank]
        return { name: columns[place], blame, score, observed: observed[place], expected: expected[place] }
      })
      return { score, suspects }
    }
  }

  /** Learns from a healthy row, and takes an incident that has lasted for the new normal. */
  private adapt({ rows, spanMs }: LearnSettings, index: number, { timeMs, columns }: Row): void {
    const { state, tracker, sensors } = this
    const doubtful = sensors.areDoubtful || tracker.find('fault') !== undefined
    // The first alarm of a burst is learnt from, or a model would never get used to a sensor's rare readings.
    if (!doubtful && index >= state.adaptsFromIndex) adaptModel()
    const rising = tracker.find('fault', false)
    if (doubtful || (rising?.lastIndex === index && rising.evidence > 0)) state.adaptsFromIndex = index + RESUMING_ROWS

    for (const episode of state.tracker.episodes) {
      const { kind, start, open, lastIndex } = episode
      // A drift is never accepted, since what was first learnt is its whole meaning.
      if (!open || lastIndex < index || kind === 'drift') continue
      const learningRows = rows ?? Math.round((spanMs ?? 0) / state.pace.usualMs)
      const isBurst = state.bursty && kind === 'fault'
      const lastingRows = isBurst ? MOST_AWAY_ROWS : Math.max(NEW_NORMAL_ROWS, NEW_NORMAL_SPANS * learningRows)
      if (index - start.index < lastingRows || !state.tracker.episodes.includes(episode)) continue
      tracker.close(episode, 'new-normal', timeMs)
      if (isBurst) sensors.acceptLevels()
      else if (kind === 'fault') this.relearn()
      else sensors.drop(placesOf(namesIn(episode), columns))
    }
  }

  private relearn(): void {
    this.forget(0, 'new-normal')
    Object.assign(this.state.learnt, { groups: [], waiting: [] })
    Object.assign(this.state, { learnsUntil: NaN, bursty: null, sensors: [], bursts: new MonitorState().bursts })
  }
}

function placesOf(names: readonly string[], columns: readonly string[]): readonly number[] {
  return names.length === 0 ? NONE : names.map((name) => columns.indexOf(name)).filter((place) => place >= 0)
}
