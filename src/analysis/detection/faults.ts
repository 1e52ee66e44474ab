// Decides which alarms make a fault, and which belong to one that is open already. Each open fault is judged without the
// sensors of the others, and a further one is looked for without the sensors of them all.
import type { Episode, Moment, Suspect } from '../../serde/records/monitor-state'
import { type IncidentTracker, PATIENCE, TOGETHER_ROWS, blame, namesIn } from './incident-tracker'
import { NONE } from './model'

/**
 * How many alarms open a fault, and how many healthy rows close it, at first and at most. A wild reading spoils three
 * rows of a learnt model, and a baseline's limits let one healthy row in fifty through.
 */
export const FAULT_RULES = {
  bursts: { alarms: 1, patience: 60, mostPatience: 60 },
  learnt: { alarms: 5, ...PATIENCE },
  baseline: { alarms: 10, ...PATIENCE },
}
type FaultRules = typeof FAULT_RULES.learnt
/** This many healthy rows cancel all the alarms that it takes to open a fault. */
const CANCELLING_ROWS = 20
/** A fault that creeps up is dated from when its score passed the first of these. One that jumps past the second is not. */
const RISING_SCORE = 0.5
const ABRUPT_SCORE = 1.5
/** What scores this many times as much as an open fault has is another. */
const TIMES_LARGER = 10
/** A fault unsettles the other sensors too, so they must pass this many times their mean score since it opened. */
const TIMES_REST = 5
const REST_ROWS = 100
const MOST_OPEN = 4

/** A score of NaN says nothing either way. `suspects` is null unless the row is in alarm. */
type Finding = { readonly score: number; readonly suspects: readonly Suspect[] | null }
export const UNDECIDED: Finding = { score: NaN, suspects: null }

/** Judges the present row without some sensors, for an open fault or a new one. It is an alarm over `bar`. */
export type Judge = (masked: readonly string[], view: number, bar: number, fault?: Episode) => Finding

/** Gathers the evidence of a fault that is not open yet, once the open ones have had their say. */
export function trackFaults(tracker: IncidentTracker, at: Moment, rules: FaultRules, judge: Judge): void {
  const { finding, view, bar } = tracker.find('fault')
    ? trackOpen(tracker, at, rules, judge)
    : { finding: judge(NONE, 0, 1), view: 0, bar: 1 }
  const rising = tracker.find('fault', false)
  if (rising && isFalseStart(rising, at, finding.score, bar)) tracker.remove(rising)
  const fault = tracker.find('fault', false) ?? (finding.score > RISING_SCORE * bar && tracker.begin('fault', at))
  if (!fault) return
  weigh(fault, at, finding, rules.alarms)
  if (fault.evidence < rules.alarms) return
  Object.assign(fault, { view, bar })
  Object.assign(tracker.state, { rest: 0, restRows: 0 })
  tracker.declare(fault, at, rules)
}

/** Returns what is found of a further fault, with the view and the bar that it was judged by. */
function trackOpen(tracker: IncidentTracker, at: Moment, rules: FaultRules, judge: Judge) {
  const { state } = tracker
  const faults = tracker.open.filter(({ kind }) => kind === 'fault')
  let view = 0
  while (faults.some((fault) => fault.view === view)) view++
  // A fault takes some rows to show its size and its sensors.
  const isSettled = ({ start }: Episode): boolean => at.index - start.index >= TOGETHER_ROWS + rules.alarms
  const hasRoom = faults.length < MOST_OPEN && faults.every(isSettled)
  const larger = TIMES_LARGER * Math.max(...faults.map(({ peak }) => peak))

  let bar = Math.max(1, TIMES_REST * state.rest)
  let further = judge(faults.flatMap(namesIn), view, hasRoom ? bar : Infinity)
  if (further.suspects === null && further.score >= 0)
    state.rest += (further.score - state.rest) / Math.min(++state.restRows, REST_ROWS)
  const blamed = [...faults.flatMap(namesIn), ...(further.suspects ?? NONE).map(({ name }) => name)]
  for (const fault of faults) {
    const own = namesIn(fault)
    const masked = blamed.filter((name) => !own.includes(name))
    const finding = judge(masked, fault.view, fault.bar, fault)
    const isLarger = isSettled(fault) && finding.score > TIMES_LARGER * fault.peak
    weigh(fault, at, isLarger ? UNDECIDED : finding, rules.alarms)
    if (finding.score > larger && further.suspects === null) [further, bar] = [finding, larger]
  }
  return { finding: hasRoom ? further : { score: 0, suspects: null }, view, bar }
}

function weigh(fault: Episode, at: Moment, { score, suspects }: Finding, alarms: number): void {
  if (Number.isNaN(score)) {
    if (fault.lastIndex === at.index - 1) fault.lastIndex = at.index
    return
  }
  fault.evidence = Math.max(0, Math.min(alarms, fault.evidence + (suspects ? 1 : -alarms / CANCELLING_ROWS)))
  // Healthy rows raise a lone alarm now and then, which must not keep an incident open for ever.
  if (suspects && (!fault.open || fault.evidence >= alarms / 2)) blame(fault, at, score, suspects)
}

/** Whether what seemed the beginning of a fault has died down, or was a chance alarm just before a real jump. */
function isFalseStart({ evidence, peak, lastIndex }: Episode, at: Moment, score: number, bar: number): boolean {
  if (evidence === 0) return score <= RISING_SCORE * bar || score > ABRUPT_SCORE * bar
  return evidence < 2 && lastIndex < at.index - 1 && score > 2 * peak
}
