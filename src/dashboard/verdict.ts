// What the page says first: what is wrong, where, and since when.
import { describeIncident } from '../analysis/detection/describe'
import { count } from '../cli/format'
import { leftOutWarnings } from '../config/columns'
import type { Manifest } from '../runs/run'
import type { Incident } from '../serde/records/detection'
import type { Order } from '../serde/records/orders'
import { formatDuration } from '../support/duration'
import { mutedUntil, standingOrders } from '../topology/orders'
import type { Device } from './devices'
import { toTheSecond } from './format'
import { BACKLOG_MS, MARKER_LAG, type Pipeline } from './pipeline'
import { REASONS } from './rejects'
import type { Finding, Level, Outline, State } from './view'

const INCIDENTS_NAMED = 5
/** Losing a larger share of the rows than this is bad, and losing any is worth a look. */
const BAD_LOSS = 0.01
/** A healthy plant raises a few alarms too, by the confidence of the limits. */
const MANY_ALARMS = 0.1
/** A job has stalled when it has read nothing for this long, or closed no window for three windows, its grace and this. */
const PATIENCE_MS = 30_000
const URGENCY: Record<Level, number> = { bad: 2, warning: 1, quiet: 0, good: 0 }
const SENSOR_WORDS = { fault: 'is abnormal', stuck: 'is stuck', drift: 'is drifting', missing: 'is not reporting' }

const when = (timeMs: number): string => `${toTheSecond(timeMs)} UTC`

export interface Horizon extends Pick<Outline, 'live' | 'detects'> {
  readonly manifest: Manifest
  /** What was written before this is no longer news. In a run that has finished, all of it is. */
  readonly recentMs: number
  /** Null for a device that is not muted. */
  readonly mutedUntil: (key: string) => number | null
}

export function horizonOf(manifest: Manifest, outline: Outline, nowMs: number, orders: readonly Order[] = []): Horizon {
  const [{ hopMs, windowMs, graceMs }, { live, detects }] = [manifest.settings, outline]
  const recentMs = live ? nowMs - 3 * (hopMs ?? windowMs ?? 0) - graceMs - PATIENCE_MS : -Infinity
  const standing = standingOrders(orders)
  return { manifest, live, detects, recentMs, mutedUntil: (key) => mutedUntil(standing, key, nowMs) }
}

export interface Evidence extends Horizon, Pick<State, 'key' | 'loading'> {
  readonly pipeline: Pipeline
  /** When the run last published a window, of any device. */
  readonly lastWindowMs: number
  /** On a fleet's first page, all of them together. */
  readonly device: Device
  /** Null but on that page. */
  readonly devices: readonly { level: Level; device: Device }[] | null
  /** The open ones first, the worst first. */
  readonly incidents: readonly Incident[]
}

/** The worst one's headline leads the page. Its detail is a sentence, or some incidents. A halt also names a state. */
type Issue = readonly [level: Level, headline: string, detail?: string | readonly Finding[], state?: string]

/** With the reason, if there is one, why nothing on the page can be taken for the present. */
export function verdictOf(evidence: Evidence): Pick<State, 'verdict' | 'problem'> {
  const halted = evidence.live ? halt(evidence) : null
  const others = [incidents(evidence), allClear(evidence), losses(evidence), ...doubts(evidence)]
  const issues = others.filter((issue) => issue !== null).sort(([a], [b]) => URGENCY[b] - URGENCY[a])
  // A halt leads, since all else is then out of date.
  const [[level, headline, detail = [], name = 'Stalled'], ...rest] = halted ? [halted, ...issues] : issues
  const own = typeof detail === 'string' ? [{ level: 'quiet' as const, text: detail }] : detail
  const more = rest.flatMap(([level, headline, detail = '']) => {
    if (level === 'good') return []
    return typeof detail === 'string' ? { level, text: `${headline}. ${detail}`.trim() } : detail
  })
  const problem = halted && { name, text: `${headline}, so this page does not show the present.` }
  return { verdict: { level, headline, findings: [...own, ...more] }, problem }
}

function halt(evidence: Evidence): Issue | null {
  const { manifest, pipeline, loading, lastWindowMs, recentMs } = evidence
  const { stages, idle, backlog, stuckForMs } = pipeline
  const stalled = (detail: string): Issue => ['bad', 'The job has stalled', detail]
  const isWaiting = stages[0].lag > MARKER_LAG
  if (idle.length === stages.length) {
    const waiting = isWaiting ? `About ${count(stages[0].lag, 'record')} of its input are waiting. ` : ''
    const detail = manifest.resumable ? `${waiting}Run it again to go on from here.` : undefined
    return [isWaiting ? 'bad' : 'warning', 'The job is not running', detail, 'Not running']
  }
  if (idle.length > 0) return stalled(`No process works on its ${idle[0]} stage. Start one for that role.`)
  if (stuckForMs >= PATIENCE_MS)
    return stalled(`It has read none of its input for ${count(stuckForMs / 1000)} s. Its log says why.`)
  if (backlog > MARKER_LAG) {
    const detail = `About ${count(backlog, 'record')} have waited over ${formatDuration(BACKLOG_MS)}. If that grows, add a process.`
    return ['warning', 'The job is working through a backlog', detail, 'Behind']
  }
  const everyMs = manifest.settings.hopMs ?? manifest.settings.windowMs
  if (everyMs === null || loading || lastWindowMs >= recentMs) return null
  const cause = isWaiting ? 'tsqr status shows what holds them open.' : 'Check that rows still reach its input.'
  const detail = `One is due every ${formatDuration(everyMs)}. ${cause}`
  return ['bad', `No window has closed since ${when(lastWindowMs)}`, detail]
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
  const note = incident.status === 'open' ? muteNote(incident.key, horizon) : ''
  return { level: levelOf(incident, horizon), text: describeIncident(incident, when) + note, key: incident.key }
}

function incidents(evidence: Evidence): Issue | null {
  const { incidents: all, live, devices } = evidence
  const named = (some: readonly Incident[]): Finding[] =>
    some.slice(0, INCIDENTS_NAMED).map((one) => findingOf(one, evidence))
  const open = all.filter(({ status }) => status === 'open')
  if (open.length === 0) {
    const headline = all.length === 1 ? 'There was one incident' : `There were ${count(all.length)} incidents`
    // In a live run, one that is over is no longer news.
    return live || all.length === 0 ? null : ['warning', `${headline}, now over`, named(all)]
  }
  // Somebody knows of a muted device already, so it counts only when there is no other.
  const unmuted = open.filter((one) => evidence.mutedUntil(one.key) === null)
  const leading = unmuted.length > 0 ? unmuted : open
  const [keys, level] = [new Set(leading.map((one) => one.key)), levelOf(leading[0], evidence)]
  if (keys.size > 1) {
    const share = `${count(keys.size)} of ${count(devices?.length ?? keys.size, 'device')}`
    const need = unmuted.length > 0 ? 'need attention' : 'have incidents, and are muted'
    return [level, `${share} ${need}`, named(leading.filter((one) => keys.delete(one.key)))]
  }
  const [{ key, kind, sensors, start, firstRow }] = leading
  const what = kind === 'silent' ? 'No samples have come' : `${sensors.at(0) ?? 'A reading'} ${SENSOR_WORDS[kind]}`
  const since = start === null ? `row ${count(firstRow)}` : when(start)
  return [level, `${key && `${key}: `}${what}, since ${since}`, named(leading)]
}

function losses({ pipeline: { totals }, device: { rejects }, live, recentMs, key }: Evidence): Issue | null {
  if (!rejects.latest) return null
  const [{ rows, rejected }, { reason, column }] = [totals, rejects.latest]
  const [cause, remedy] = REASONS[reason]
  const [lost, all] = [key === null ? rejected : rejects.rows, rows + rejected]
  const lostRows = key === null ? `${count(lost)} of ${count(all, 'row')}` : count(lost, 'row')
  const share = [lost && lostRows, rejects.samples && count(rejects.samples, 'sample')].filter(Boolean).join(' and ')
  const detail = `The last was at ${when(rejects.lastMs)}, for ${cause}${column === null ? '' : `, in ${column}`}. ${remedy}`
  if (rejects.lastMs < recentMs) return ['quiet', `Earlier, the job rejected ${share}`, detail]
  const level = key === null && Math.max(lost, rejects.samples) > BAD_LOSS * all ? 'bad' : 'warning'
  if (!live) return [level, `The job rejected ${share}`, detail]
  return [level, `The job is rejecting ${lost > 0 ? 'rows' : 'samples'}: ${share} so far`, detail]
}

function* doubts({ device: { windows }, pipeline: { totals, stages }, manifest }: Evidence): Generator<Issue> {
  const { sourceColumns, settings, choices } = manifest
  if (windows.failed > 0) yield ['warning', `${count(windows.failed, 'window')} could not be factored`]
  // A stored run may have scores but no incidents.
  const hasIncidents = settings.fleet !== undefined || stages.some(({ stage }) => stage === 'incidents')
  if (!hasIncidents && totals.alarms > MANY_ALARMS * totals.rows)
    yield ['warning', `${count(totals.alarms)} of ${count(totals.rows, 'row')} are beyond the limits of the baseline`]
  const warnings = leftOutWarnings(choices, sourceColumns, settings.layout.columns)
  if (warnings.length > 0) yield ['quiet', 'Not every column is watched', warnings.join(' ')]
}

function allClear(evidence: Evidence): Issue {
  const { detects, device, devices, key, pipeline, live, loading, incidents: all, recentMs } = evidence
  const hasScores = devices?.some((row) => row.device.scored?.score != null) ?? device.history?.scores.series.count
  const hasData = detects ? hasScores : device.windows.count > 0
  if (loading && (devices !== null || !hasData)) return ['quiet', 'Reading the run…']
  if (key !== null && device.heardMs === -Infinity)
    return ['quiet', `${all.length > 0 ? 'No window or score' : 'Nothing'} is known of a device named ${key}`]
  if (key !== null && device.stoppedBefore(recentMs))
    return ['quiet', `Nothing has come from ${key} since ${when(device.heardMs)}`]
  if (!detects) {
    const hint = 'It does not look for faults. With --learn 1h, it learns what is normal and reports incidents.'
    if (pipeline.totals.rows === 0) return ['quiet', 'No row is in a window yet']
    return ['good', live ? 'The job is running' : `${count(pipeline.totals.rows, 'row')} taken`, hint]
  }
  if (!hasScores) return ['quiet', 'Still learning what is normal', 'No row has been scored yet.']
  const over = all.length > 0 ? `${count(all.length, 'earlier incident')} ${all.length === 1 ? 'is' : 'are'} over.` : []
  if (devices === null) return ['good', `${key ?? 'Everything'} looks normal${muteNote(key ?? '', evidence)}`, over]
  const normal = devices.filter(({ level }) => level === 'good').length
  const share = `${normal < devices.length ? `${count(normal)} of` : 'All'} ${count(devices.length, 'device')}`
  return [normal > 0 ? 'good' : 'quiet', `${share} look normal`, over]
}
