// What the page says first: what is wrong, where, and since when.
import { describeIncident } from '../analysis/detection/describe'
import { count } from '../cli/format'
import { leftOutWarnings } from '../config/columns'
import type { Manifest } from '../runs/run'
import type { Incident } from '../serde/records/detection'
import type { Order } from '../serde/records/orders'
import { formatDuration } from '../support/duration'
import { isoTime } from '../support/iso-time'
import { mutedUntil, standingOrders } from '../topology/orders'
import { BACKLOG_MS, MARKER_LAG } from './pipeline'
import type { Pulse } from './pulse'
import type { Rejects } from './rejects'
import type { DeviceRow, Finding, Level, PipelineView, State, Verdict } from './view'

const INCIDENTS_NAMED = 5
/** Losing a larger share of the rows than this is bad, and losing any is worth a look. */
const BAD_LOSS = 0.01
/** A healthy plant raises a few alarms too, by the confidence of the limits. */
const MANY_ALARMS = 0.1
/** A job has stalled when it has read nothing for this long, or closed no window for three windows, its grace and this. */
const PATIENCE_MS = 30_000
const URGENCY: Record<Level, number> = { bad: 2, warning: 1, quiet: 0, good: 0 }

export interface Horizon {
  /** Whether the run should be taking rows now. */
  readonly live: boolean
  /** What was written before this is no longer news. In a run that has finished, all of it is. */
  readonly recentMs: number
  /** Null for a device that is not muted. */
  readonly mutedUntil: (key: string) => number | null
}

export function horizonOf({ settings }: Manifest, live: boolean, nowMs: number, orders: readonly Order[] = []): Horizon {
  const everyMs = settings.hopMs ?? settings.windowMs ?? 0
  const recentMs = live ? nowMs - 3 * everyMs - settings.graceMs - PATIENCE_MS : -Infinity
  const standing = standingOrders(orders)
  return { live, recentMs, mutedUntil: (key) => mutedUntil(standing, key, nowMs) }
}

export interface Evidence extends Horizon, Pick<State, 'outline' | 'key' | 'loading' | 'windows'> {
  readonly manifest: Manifest
  readonly pipeline: PipelineView
  /** When the run last published a window, of any device. */
  readonly lastWindowMs: number
  readonly rejects: Pick<Rejects, 'count' | 'lastMs' | 'explanation'>
  readonly pulse?: Pulse
  /** The open ones first, the worst first. Null for a run that does not look for any. */
  readonly incidents: readonly Incident[] | null
  /** Null but on a fleet's first page. */
  readonly devices: readonly DeviceRow[] | null
  readonly hasScores: boolean
}

/** A finding whose headline leads the page if it is the worst. */
interface Issue {
  readonly level: Level
  readonly headline: string
  readonly detail?: string
  readonly incidents?: readonly Finding[]
}

/** With the reason, if there is one, why nothing on the page can be taken for the present. */
export function verdictOf(evidence: Evidence): Pick<State, 'verdict' | 'problem'> {
  const halted = halt(evidence)
  const others = [incidents, allClear, losses, failures, alarms, leftOut].flatMap((judge) => judge(evidence) ?? [])
  // A halt leads, since all else is then out of date.
  const [worst, ...rest] = [...(halted ? [halted] : []), ...others.sort((a, b) => URGENCY[b.level] - URGENCY[a.level])]
  const findings: Verdict['findings'] = [
    ...(worst.detail ? [{ level: 'quiet' as const, text: worst.detail }] : []),
    ...(worst.incidents ?? []),
    ...rest
      .filter(({ level }) => level !== 'good')
      .flatMap(
        ({ level, headline, detail, incidents }) => incidents ?? { level, text: `${headline}. ${detail ?? ''}`.trim() },
      ),
  ]
  return {
    verdict: { level: worst.level, headline: worst.headline, findings },
    problem: halted && { name: halted.name, text: `${halted.headline}, so this page does not show the present.` },
  }
}

function issue(level: Level, headline: string, detail?: string): Issue {
  return { level, headline, detail }
}

function halt(evidence: Evidence): (Issue & { name: string }) | null {
  const { live, manifest, pipeline, lastWindowMs, recentMs } = evidence
  const { stages, backlog, stuckForMs } = pipeline
  const stalled = (headline: string, detail: string) => ({ name: 'Stalled', ...issue('bad', headline, detail) })
  if (!live) return null
  const idle = stages.filter(({ processes }) => processes === 0)
  const isWaiting = stages[0].lag > MARKER_LAG
  if (idle.length === stages.length) {
    const waiting = isWaiting ? `About ${count(stages[0].lag, 'record')} of its input are waiting. ` : ''
    const detail = manifest.resumable ? `${waiting}Run it again to go on from here.` : undefined
    return { name: 'Not running', ...issue(isWaiting ? 'bad' : 'warning', 'The job is not running', detail) }
  }
  if (idle.length > 0)
    return stalled('The job has stalled', `No process works on its ${idle[0].name} stage. Start one for that role.`)
  if (stuckForMs >= PATIENCE_MS)
    return stalled(
      'The job has stalled',
      `It has read none of its input for ${count(stuckForMs / 1000)} s. Its log says why.`,
    )
  if (backlog > MARKER_LAG) {
    const detail = `About ${count(backlog, 'record')} have waited over ${formatDuration(BACKLOG_MS)}. If that grows, add a process.`
    return { name: 'Behind', ...issue('warning', 'The job is working through a backlog', detail) }
  }
  const everyMs = manifest.settings.hopMs ?? manifest.settings.windowMs
  if (everyMs === null || lastWindowMs >= recentMs) return null
  const cause = isWaiting ? 'tsqr status shows what holds them open.' : 'Check that rows still reach its input.'
  return stalled(
    `No window has closed since ${when(lastWindowMs)}`,
    `One is due every ${formatDuration(everyMs)}. ${cause}`,
  )
}

export function levelOf({ key, status, kind }: Incident, horizon: Horizon): Level {
  return status !== 'open' || horizon.mutedUntil(key) !== null ? 'quiet' : kind === 'drift' ? 'warning' : 'bad'
}

/** To follow what is said of a device. */
export function muteNote(key: string, horizon: Horizon): string {
  const untilMs = horizon.mutedUntil(key)
  return untilMs === null ? '' : ` (muted until ${when(untilMs)})`
}

/** As in the terminal, but with times that are easier on the eye. */
export function findingOf(incident: Incident, horizon: Horizon): Finding {
  const text = [incident.start, incident.end].reduce(
    (line: string, timeMs) => (timeMs === null ? line : line.replace(`${isoTime(timeMs)}`, when(timeMs))),
    describeIncident(incident),
  )
  const { key, status } = incident
  return { level: levelOf(incident, horizon), text: status === 'open' ? text + muteNote(key, horizon) : text, key }
}

function incidents(evidence: Evidence): Issue | null {
  const { incidents: all, live, devices } = evidence
  if (all === null || all.length === 0) return null
  const named = (some: readonly Incident[]): Finding[] => some.slice(0, INCIDENTS_NAMED).map((one) => findingOf(one, evidence))
  const open = all.filter(({ status }) => status === 'open')
  if (open.length === 0) {
    const headline = all.length === 1 ? 'There was one incident' : `There were ${count(all.length)} incidents`
    // In a live run, one that is over is no longer news.
    return live ? null : { level: 'warning', headline: `${headline}, now over`, incidents: named(all) }
  }
  // Somebody knows of a muted device already, so it counts only when there is no other.
  const unmuted = open.filter((one) => evidence.mutedUntil(one.key) === null)
  const leading = unmuted.length > 0 ? unmuted : open
  const keys = new Set(leading.map((one) => one.key))
  const [worst] = leading
  const since = worst.start === null ? `row ${count(worst.firstRow)}` : when(worst.start)
  const subject = worst.sensors.at(0) ?? 'a sensor'
  const what = {
    fault: worst.sensors.length > 0 ? `${subject} is abnormal` : 'Readings are abnormal',
    stuck: `${subject} is stuck`,
    drift: `${subject} is drifting`,
    missing: `${subject} is not reporting`,
    silent: 'No samples have come',
  }
  const headline =
    keys.size > 1
      ? `${count(keys.size)} of ${count(devices?.length ?? keys.size, 'device')} ${unmuted.length > 0 ? 'need attention' : 'have incidents, and are muted'}`
      : `${worst.key && `${worst.key}: `}${what[worst.kind]}, since ${since}`
  const worstOfEach = keys.size > 1 ? leading.filter((one) => keys.delete(one.key)) : leading
  return { level: levelOf(worst, evidence), headline, incidents: named(worstOfEach) }
}

function losses({ pipeline: { totals }, rejects, live, recentMs, key }: Evidence): Issue | null {
  if (rejects.count === 0) return null
  const { rows, rejected } = totals
  const share = key === null ? `${count(rejected)} of ${count(rows + rejected, 'row')}` : count(rejects.count, 'row')
  const detail = `The last was at ${when(rejects.lastMs)}, for ${rejects.explanation}`
  if (rejects.lastMs < recentMs) return issue('quiet', `Earlier, the job rejected ${share}`, detail)
  const level = key === null && rejected > BAD_LOSS * (rows + rejected) ? 'bad' : 'warning'
  return issue(level, live ? `The job is rejecting rows: ${share} so far` : `The job rejected ${share}`, detail)
}

function failures({ windows: { failed } }: Evidence): Issue | null {
  return failed > 0 ? issue('warning', `${count(failed, 'window')} could not be factored`) : null
}

/** For a run that has scores but no incidents. */
function alarms({ pipeline, incidents: all }: Evidence): Issue | null {
  const { rows, alarms: inAlarm } = pipeline.totals
  if (all !== null || inAlarm <= MANY_ALARMS * rows) return null
  return issue('warning', `${count(inAlarm)} of ${count(rows, 'row')} are beyond the limits of the baseline`)
}

function leftOut({ manifest: { sourceColumns, settings, choices } }: Evidence): Issue | null {
  const warnings = leftOutWarnings(choices, sourceColumns, settings.layout.columns)
  return warnings.length > 0 ? issue('quiet', 'Not every column is watched', warnings.join(' ')) : null
}

function allClear(evidence: Evidence): Issue {
  const { outline, hasScores, devices, key, pipeline, live, loading, windows, incidents: all } = evidence
  const { rejects, pulse, recentMs } = evidence
  const hasData = hasScores || (!outline.detects && windows.count > 0)
  if (loading && (devices !== null || !hasData)) return issue('quiet', 'Reading the run…')
  if (key !== null && !hasScores && windows.count + rejects.count + (all?.length ?? 0) === 0)
    return issue('quiet', `Nothing is known of a device named ${key}`)
  if (key !== null && pulse?.stoppedBefore(recentMs))
    return issue('quiet', `Nothing has come from ${key} since ${when(pulse.heardMs)}`)
  if (!outline.detects) {
    const hint = 'It does not look for faults. With --learn 1h, it learns what is normal and reports incidents.'
    if (pipeline.totals.rows === 0) return issue('quiet', 'No row is in a window yet')
    return issue('good', live ? 'The job is running' : `${count(pipeline.totals.rows, 'row')} taken`, hint)
  }
  if (!hasScores) return issue('quiet', 'Still learning what is normal', 'No row has been scored yet.')
  const over = all?.length
    ? `${count(all.length, 'earlier incident')} ${all.length === 1 ? 'is' : 'are'} over.`
    : undefined
  if (devices === null) return issue('good', `${key ?? 'Everything'} looks normal${muteNote(key ?? '', evidence)}`, over)
  const normal = devices.filter(({ level }) => level === 'good').length
  const share = `${normal < devices.length ? `${count(normal)} of` : 'All'} ${count(devices.length, 'device')}`
  return issue(normal > 0 ? 'good' : 'quiet', `${share} look normal`, over)
}

function when(timeMs: number): string {
  return `${isoTime(timeMs)?.slice(0, 19).replace('T', ' ')} UTC`
}
