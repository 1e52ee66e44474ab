// The model of a plant: a device's sensors in groups, which learn at first and then score.
import type { LearntState } from '../../serde/records/monitor-state'
import { blame, expectations } from './blame'
import * as groups from './group'
import { GROUPING_ROWS, formGroups } from './grouping'
import { type Explanation, MOST_BLAMED, type Model, NONE, type TrustedRow, rankInto, refill } from './model'
import type { LearnSettings } from './settings'

// Rows are observed one at a time, so these serve every device.
/** The first `judged` are of the groups that score the present row. */
const judgements: groups.Judgement[] = []
let judged = 0
const gains: number[] = []
const unmodelled: number[] = []

export function emptyLearntState(): LearntState {
  return { scoring: false, warnings: [], waiting: [], groups: [] }
}

export class LearntModel implements Model {
  constructor(
    private readonly state: LearntState,
    readonly settings: LearnSettings,
  ) {}

  /** Whether the span of the first learning is over. */
  get isScoring(): boolean {
    return this.state.scoring
  }

  get hasLearnt(): boolean {
    return !this.state.groups.every(groups.isLearning)
  }

  /** Takes the device's next row. */
  advance(index: number, ageMs: number, values: readonly number[]): void {
    const { state, settings } = this
    judged = 0
    let modelled = 0
    for (const group of state.groups) {
      modelled += group.sensors.length
      const hasHadItsRows = index >= group.learnsUntilIndex && !(ageMs < group.learnsUntilMs)
      if (hasHadItsRows && groups.isLearning(group)) groups.finishLearning(group)
      if (!groups.advance(group, values)) continue
      const judgement = (judgements[judged] ??= new groups.Judgement())
      judgement.group = group
      if (!groups.isLearning(group)) judged++
      else groups.learn(group, groups.canJudge(group) ? judgement.judge(NONE, 1, state.groups.length, 0) : null)
    }
    if (modelled < values.length) this.admitNewSensors(index, ageMs, values)
    if (state.scoring || (settings.rows === null ? ageMs < (settings.spanMs ?? 0) : index < settings.rows)) return
    state.scoring = true
    if (this.hasLearnt) return
    state.warnings.unshift(
      '--learn gave too few rows for a model. Learning goes on until there are enough, and rows score 0 till then.',
    )
  }

  /** What the user should know of the model, if it `isUsed`. */
  takeWarnings(isUsed: boolean): readonly string[] {
    const warnings = this.state.warnings.length > 0 ? this.state.warnings.splice(0) : NONE
    return isUsed ? warnings : NONE
  }

  assess(_: TrustedRow, masked: readonly number[], margin: number, view: number): number {
    let score = 0
    for (let i = 0; i < judged; i++) {
      score = Math.max(score, judgements[i].judge(masked, margin, this.state.groups.length, view).score)
    }
    return score
  }

  explain(alarm: boolean, into: Explanation): readonly number[] {
    refill(gains, into.expected.length, 0)
    into.t2 = into.spe = 0
    const worstFirst = alarm ? judgements.slice(0, judged).sort((a, b) => b.score - a.score) : judgements
    let blamed: readonly { sensor: number; share: number }[] = NONE
    for (let rank = 0; rank < judged; rank++) {
      const judgement = worstFirst[rank]
      const { sensors } = judgement.group
      into.t2 += judgement.prediction.error
      into.spe += judgement.shift
      const culprits = alarm && (rank === 0 || judgement.score > 1) ? blame(judgement) : NONE
      expectations(judgement.prediction, culprits, into.expected, gains)
      for (const { place, share } of culprits) blamed = [...blamed, { sensor: sensors[place], share }]
    }
    rankInto(into.top, gains)
    if (!alarm) return NONE
    into.top = [...blamed.map(({ sensor }) => sensor), ...into.top].slice(0, MOST_BLAMED)
    return blamed.slice(0, MOST_BLAMED).map(({ share }) => share)
  }

  /** Learns from the row that was just assessed, which was healthy. */
  adapt(): void {
    if (this.settings.adapt) for (let i = 0; i < judged; i++) groups.learn(judgements[i].group, judgements[i])
  }

  has(sensor: number): boolean {
    return this.state.groups.some(({ sensors }) => sensors.includes(sensor))
  }

  forgetPast(): void {
    this.state.groups.forEach(groups.forgetPast)
  }

  dropSensors(sensors: readonly number[]): void {
    for (const { values } of this.state.waiting) for (const sensor of sensors) values[sensor] = NaN
    this.state.groups = this.state.groups
      .map((group) => groups.withoutSensors(group, sensors))
      .filter((group) => group.sensors.length > 0)
  }

  learnStep(sensor: number, step: number): void {
    const group = this.state.groups.find(({ sensors }) => sensors.includes(sensor))
    if (group) groups.learnStep(group, group.sensors.indexOf(sensor), step)
  }

  learnAnew(): void {
    Object.assign(this.state, { groups: [], waiting: [] })
  }

  private admitNewSensors(index: number, ageMs: number, values: readonly number[]): void {
    const { state } = this
    refill(unmodelled, values.length, NaN)
    for (let sensor = 0; sensor < values.length; sensor++) unmodelled[sensor] = values[sensor]
    for (const { sensors } of state.groups) for (const sensor of sensors) unmodelled[sensor] = NaN
    if (state.waiting.length === 0 && unmodelled.every(Number.isNaN)) return
    if (state.waiting.push({ timeMs: ageMs, values: Float64Array.from(unmodelled) }) < GROUPING_ROWS) return
    state.groups.push(...formGroups(state.waiting.splice(0), index + 1 - GROUPING_ROWS, this.settings, state.warnings))
  }
}
