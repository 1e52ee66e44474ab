// The model of --learn: a device's sensors in groups, which learn at first and then score.
import type { GroupState, LearntState, Moment } from '../../serde/records/monitor-state'
import { MOST_BLAMED } from './blame'
import * as groups from './group'
import { GROUPING_ROWS, formGroups } from './grouping'
import { type Assessment, type Explanation, HIGHEST_SCORE, type Model } from './model'
import type { LearnSettings, Sensitivity } from './settings'

const MARGINS: Readonly<Record<Sensitivity, number>> = { low: 1.5, normal: 1, high: 0.75 }

export function emptyLearntState(): LearntState {
  return { firstMs: null, scoring: false, waiting: [], groups: [] }
}

export class LearntModel implements Model {
  /** The present row's, until `adapt`. */
  private judgements: groups.Judgement[] = []

  constructor(
    private readonly state: LearntState,
    private settings: LearnSettings,
    private readonly warn: (warning: string) => void,
  ) {}

  assess(at: Moment, columns: readonly string[], values: ArrayLike<number>): Assessment | null {
    const { state, settings } = this
    const strictness = { margin: MARGINS[settings.sensitivity], groups: state.groups.length }
    const judgements: groups.Judgement[] = []
    for (const group of state.groups) {
      if (groups.isLearning(group) && hasHadItsRows(group, at)) groups.finishLearning(group)
      if (!groups.advance(group, values)) continue
      const judgement = groups.judge(group, strictness)
      if (groups.isLearning(group)) groups.learn(group, judgement)
      else if (judgement) judgements.push(judgement)
    }
    this.judgements = settings.adapt ? judgements : []
    this.admitNewSensors(at, values)
    if (!this.isScoring(at)) return null

    let [score, t2, spe] = [0, 0, 0]
    for (const judgement of judgements) {
      score = Math.min(HIGHEST_SCORE, Math.max(score, judgement.score))
      t2 += judgement.error
      spe += judgement.shift
    }
    return { score, t2, spe, explain: (alarm) => explain(judgements, columns.length, alarm) }
  }

  /** Ends the row that was just assessed, and learns from it if it was healthy. */
  adapt(healthy: boolean): void {
    if (healthy) for (const judgement of this.judgements) groups.learn(judgement.group, judgement)
    this.judgements = []
  }

  setSensitivity(sensitivity: Sensitivity): void {
    this.settings = { ...this.settings, sensitivity }
  }

  forgetPast(): void {
    this.state.groups.forEach(groups.forgetPast)
  }

  /** Any of them that reports again is learnt as a new sensor. */
  dropSensors(sensors: readonly number[]): void {
    this.state.groups = this.state.groups
      .map((group) => groups.withoutSensors(group, sensors))
      .filter((group) => group.sensors.length > 0)
  }

  learnStep(sensor: number, step: number): void {
    const group = this.state.groups.find(({ sensors }) => sensors.includes(sensor))
    if (group) groups.learnStep(group, group.sensors.indexOf(sensor), step)
  }

  forgetErrors(): void {
    this.state.groups.forEach(groups.forgetErrors)
  }

  learnAnew(): void {
    this.state.groups = []
    this.state.waiting = []
  }

  private isScoring({ index, timeMs }: Moment): boolean {
    const { state, settings } = this
    state.firstMs ??= timeMs
    if (state.scoring) return true
    state.scoring = settings.rows === null ? timeMs >= state.firstMs + (settings.spanMs ?? 0) : index >= settings.rows
    if (state.scoring && state.groups.every(groups.isLearning)) {
      this.warn(
        '--learn gave too few rows for a model. Learning goes on until there are enough, and rows score 0 till then.',
      )
    }
    return state.scoring
  }

  private admitNewSensors({ index, timeMs }: Moment, values: ArrayLike<number>): void {
    const { state } = this
    const modelled = state.groups.reduce((count, { sensors }) => count + sensors.length, 0)
    if (modelled === values.length) return
    const fresh = Float64Array.from(values)
    for (const { sensors } of state.groups) for (const sensor of sensors) fresh[sensor] = NaN
    if (state.waiting.length === 0 && fresh.every(Number.isNaN)) return
    if (state.waiting.push({ timeMs, values: fresh }) < GROUPING_ROWS) return
    state.groups.push(...formGroups(state.waiting.splice(0), index + 1 - GROUPING_ROWS, this.settings, this.warn))
  }
}

function hasHadItsRows({ learnsUntilIndex, learnsUntilMs }: GroupState, { index, timeMs }: Moment): boolean {
  return index >= learnsUntilIndex && !(timeMs < learnsUntilMs)
}

function explain(judgements: readonly groups.Judgement[], width: number, alarm: boolean): Explanation {
  const expected = new Array<number>(width).fill(NaN)
  const ranked: { sensor: number; size: number }[] = []
  const shares: number[] = []
  const blamed: number[] = []
  judgements
    .toSorted((a, b) => b.score - a.score)
    .forEach((judgement, rank) => {
      const culprits = alarm && (rank === 0 || judgement.score > 1) ? groups.blame(judgement) : []
      for (const { place, share } of culprits) {
        blamed.push(judgement.group.sensors[place])
        shares.push(share)
      }
      const places = culprits.map(({ place }) => place)
      groups.expectations(judgement, places, (sensor, value, size) => {
        expected[sensor] = value
        if (size > 0) ranked.push({ sensor, size })
      })
    })
  ranked.sort((a, b) => b.size - a.size)
  const top = [...blamed, ...ranked.map(({ sensor }) => sensor)].slice(0, MOST_BLAMED)
  return { top, shares: shares.slice(0, MOST_BLAMED), expected }
}
