// The model of a plant: a device's sensors in groups, which learn at first and then score.
import type { GroupState, LearntState, MonitorState } from '../../serde/records/monitor-state'
import { listOf } from '../dense'
import { type Culprit, blame, fitAll } from './blame'
import { advance, learn, withoutSensors } from './group'
import { GROUPING_ROWS, formGroups } from './grouping'
import { Judgement } from './judgement'
import { type Assess, HIGHEST_SCORE, NONE, MOST_BLAMED, largestOf } from './model'
import type { LearnSettings } from './settings'

const LEAST_HALF_LIFE_ROWS = 1000
/** Fewer held-out scores cannot set limits. */
const LEAST_HELD_OUT = 3
const TOO_FEW_ROWS =
  '--learn gave too few rows for a model. Learning goes on until there are enough, and rows score 0 till then.'

/** Rows are observed one at a time, so these serve every device. The first `judged` score the present row. */
const judgements: Judgement[] = []
let judged = 0

export function hasLearnt({ groups }: LearntState): boolean {
  return groups.some(({ fading }) => fading !== null)
}

/** Takes the device's next row. */
export function advanceModel(device: MonitorState, settings: LearnSettings, values: readonly number[]): Assess {
  const [{ learnt: state, ageMs }, index] = [device, device.last?.index ?? 0]
  judged = 0
  let modelled = 0
  for (const group of state.groups) {
    const { weight, known } = group
    modelled += group.sensors.length
    const hasHadItsRows = index >= group.learnsUntilIndex && !(ageMs < group.learnsUntilMs)
    if (hasHadItsRows && group.heldOut.weight >= LEAST_HELD_OUT)
      group.fading ??= 1 - Math.LN2 / Math.max(LEAST_HALF_LIFE_ROWS, 2 * weight)
    if (!advance(group, values)) continue
    const judgement = (judgements[judged] ??= new Judgement())
    judgement.group = group
    const canJudge = weight >= known.length + Math.max(10, known.length / 2)
    if (group.fading !== null) judged++
    else learn(group, canJudge ? judgement.judge(NONE, 1, state.groups.length, 0).holdOut() : 1)
  }
  if (modelled < values.length) keepUnmodelled(state, ageMs, values)
  if (state.waiting.length >= GROUPING_ROWS) formGroups(state, index + 1 - GROUPING_ROWS, settings)
  const isLearning = settings.rows === null ? ageMs < (settings.spanMs ?? 0) : index < settings.rows
  if (!state.scoring && !isLearning && !hasLearnt(state)) state.warnings.unshift(TOO_FEW_ROWS)
  state.scoring ||= !isLearning
  return assessorOf(state, values.length)
}

function assessorOf(state: LearntState, width: number): Assess {
  return (masked, margin, view, bar) => {
    const scoring = judgements.slice(0, judged)
    let [score, t2, spe] = [0, 0, 0]
    for (const judgement of scoring) {
      judgement.judge(masked, margin, state.groups.length, view)
      score = Math.min(HIGHEST_SCORE, Math.max(score, judgement.score))
      t2 += judgement.error
      spe += judgement.shift
    }
    const [expected, gains] = [listOf(width, NaN), listOf(width, 0)]
    const blamed: Culprit[] = []
    if (score > bar) scoring.sort((a, b) => b.score - a.score)
    for (const judgement of scoring) {
      const culprits = score > bar && (judgement === scoring[0] || judgement.score > 1) ? blame(judgement) : NONE
      fitAll(judgement, culprits, { expected, gains })
      for (const { place, share } of culprits) blamed.push({ place: judgement.group.sensors[place], share })
    }
    if (blamed.length === 0) return { score, t2, spe, top: largestOf(gains), shares: NONE, expected }
    const top = [...blamed.map(({ place }) => place), ...largestOf(gains)].slice(0, MOST_BLAMED)
    return { score, t2, spe, top, shares: blamed.slice(0, MOST_BLAMED).map(({ share }) => share), expected }
  }
}

/** Learns from the row that was just assessed, which was healthy. */
export function adaptModel(): void {
  for (let i = 0; i < judged; i++) learn(judgements[i].group, judgements[i].holdOut())
}

export function groupOf({ groups }: LearntState, sensor: number): GroupState | undefined {
  return groups.find(({ sensors }) => sensors.includes(sensor))
}

/** After a gap, the rows before say nothing of the next one. */
export function forgetPast({ groups }: LearntState): void {
  for (const { known, filled } of groups) for (const cells of [known, filled]) cells.fill(NaN, 1)
}

export function dropSensors(state: LearntState, gone: readonly number[]): void {
  for (const { values } of state.waiting) for (const sensor of gone) values[sensor] = NaN
  state.groups = state.groups.map((group) => withoutSensors(group, gone)).filter(({ sensors }) => sensors.length > 0)
}

/** Sensors that are in no group wait until it is known which of them report together. */
function keepUnmodelled({ groups, waiting }: LearntState, timeMs: number, row: readonly number[]): void {
  const values = row.slice()
  for (const { sensors } of groups) for (const sensor of sensors) values[sensor] = NaN
  if (waiting.length > 0 || !values.every(Number.isNaN)) waiting.push({ timeMs, values: new Float64Array(values) })
}
