// What the page says first: what is wrong, where, and since when.
import { describeIncident } from '../analysis/detection/describe'
import { count } from '../cli/format'
import type { Incident } from '../serde/records/detection'
import { formatDuration } from '../support/duration'
import { isoTime } from '../support/iso-time'
import type { Settings } from '../topology/settings'
import { type DeadLetterHistory, SPELL_GAP_MS } from './dead-letter-history'
import { MARKER_LAG } from './pipeline'
import type { Finding, Level, PipelineView, Verdict } from './view'

const INCIDENTS_NAMED = 3
/** Losing a larger share of the rows than this is bad, and losing any is worth a look. */
const BAD_LOSS = 0.01
/** A healthy plant raises a few alarms too, by the confidence of the limits. */
const MANY_ALARMS = 0.1
const STUCK_MS = 30_000
/** A job has stalled when no window has closed for three windows, its grace, and this. */
const STALL_MARGIN_MS = 30_000
const URGENCY: Record<Level, number> = { bad: 2, warning: 1, quiet: 0, good: 0 }

/** All that a verdict is drawn from. */
export interface Evidence {
  readonly settings: Pick<Settings, 'windowMs' | 'hopMs' | 'graceMs'>
  readonly nowMs: number
  /** `live`: it should be taking rows now. `resumable`: it reads a topic, and may be running or not. */
  readonly expected: { readonly live: boolean; readonly resumable: boolean }
  readonly pipeline: PipelineView
  readonly stuckForMs: number
  readonly windows: { readonly failed: number; readonly lastWrittenMs: number }
  readonly deadLetters: Pick<DeadLetterHistory, 'lateRows' | 'latestSpell' | 'started' | 'view'>
  /** The device that the verdict is on, or null for the whole run. */
  readonly key: string | null
  /** The open ones first, the worst first. Null for a run that does not look for any. */
  readonly incidents: readonly Incident[] | null
  readonly detects: boolean
  /** How many devices the verdict covers, and how many of them have a scored row. Null for a run without --by. */
  readonly devices: { readonly count: number; readonly scored: number } | null
  readonly hasScores: boolean
}

/** A finding whose headline leads the page if it is the worst. */
interface Issue {
  readonly level: Level
  readonly headline: string
  readonly detail?: string
  readonly incidents?: readonly Finding[]
}

export function verdictOf(evidence: Evidence): Verdict {
  // Of two that are as bad, a stall leads: while it lasts, nothing else on the page is up to date.
  const [worst, ...others] = [stall, incidents, losses, failures, alarms, allClear, pastLosses, firstRows]
    .flatMap((judge) => judge(evidence) ?? [])
    .sort((a, b) => URGENCY[b.level] - URGENCY[a.level])
  const rest = others.filter(({ level }) => level !== 'good').flatMap(asFindings)
  const detail = worst.detail === undefined ? [] : [{ level: 'quiet' as const, text: worst.detail }]
  return { level: worst.level, headline: worst.headline, findings: [...detail, ...(worst.incidents ?? []), ...rest] }
}

function asFindings({ level, headline, detail, incidents: named }: Issue): readonly Finding[] {
  return named ?? [{ level, text: detail === undefined ? `${headline}.` : `${headline}. ${detail}` }]
}

function issue(level: Level, headline: string, detail?: string): Issue {
  return { level, headline, detail }
}

function stall({ expected, pipeline, stuckForMs, settings, windows, nowMs }: Evidence): Issue | null {
  const { stages } = pipeline
  const { lag } = stages[0]
  const idle = stages.filter(({ processes }) => processes === 0)
  if (idle.length === stages.length) {
    if (!expected.resumable) return null
    return lag > MARKER_LAG
      ? issue('bad', 'The job is not running', `About ${count(lag, 'record')} of its input are waiting.`)
      : issue('warning', 'The job is not running', 'Run it again to go on from here.')
  }
  if (!expected.live) return null
  if (idle.length > 0 && expected.resumable)
    return issue(
      'bad',
      'The job has stalled',
      `No process works on its ${idle[0].name} stage. Start one for that role.`,
    )
  if (stuckForMs >= STUCK_MS)
    return issue(
      'bad',
      'The job has stalled',
      `It has read nothing for ${Math.round(stuckForMs / 1000)} s, though input is waiting. Its log says why.`,
    )
  const everyMs = settings.hopMs ?? settings.windowMs
  if (everyMs === null || nowMs - windows.lastWrittenMs < 3 * everyMs + settings.graceMs + STALL_MARGIN_MS) return null
  const cause = lag > MARKER_LAG ? 'tsqr status shows what holds them open.' : 'Check that rows still reach its input.'
  return issue(
    'bad',
    `No window has closed since ${when(windows.lastWrittenMs)}`,
    `One is due every ${formatDuration(everyMs)}. ${cause}`,
  )
}

function incidents({ incidents: all, expected, devices }: Evidence): Issue | null {
  if (all === null || all.length === 0) return null
  const open = all.filter(({ status }) => status === 'open')
  const level = open.length > 0 ? 'bad' : 'warning'
  const named = (some: readonly Incident[]): Finding[] =>
    some.slice(0, INCIDENTS_NAMED).map((one) => ({ level, text: incidentText(one), key: one.key }))
  if (open.length === 0) {
    // In a live run, one that is over is no longer news.
    if (expected.live) return null
    const headline = all.length === 1 ? 'There was one incident' : `There were ${count(all.length)} incidents`
    return { level, headline: `${headline}, now over`, incidents: named(all) }
  }
  const keys = new Set(open.map((one) => one.key))
  const [worst] = open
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
      ? `${count(keys.size)} of ${count(devices?.count ?? keys.size, 'device')} need attention`
      : `${worst.key && `${worst.key}: `}${what[worst.kind]}, since ${since}`
  const worstOfEach = keys.size > 1 ? open.filter((one) => keys.delete(one.key)) : open
  return { level, headline, incidents: named(worstOfEach) }
}

function losses(evidence: Evidence): Issue | null {
  const { pipeline, deadLetters, expected, key } = evidence
  const { rows, rejected } = pipeline.totals
  if (rejected <= deadLetters.started.size || pastLosses(evidence)) return null
  const spell = deadLetters.latestSpell
  const ongoing = expected.live && spell !== null
  const main = deadLetters.view(ongoing ? spell.fromMs : -Infinity).at(0)
  const column = main?.columns.at(0)?.name
  const timing = main?.name === 'late' || main?.name === 'too-early' ? deadLetters.lateRows.warning : null
  const cause =
    timing ??
    (main && `The main reason is “${main.name}”${column === undefined ? '' : `, in ${column}`}. ${main.example}`)
  const share = `${count(rejected)} of ${count(rows + rejected, 'row')}`
  // A device's page is about that device first.
  const level = key === null && rejected > BAD_LOSS * (rows + rejected) ? 'bad' : 'warning'
  return issue(
    level,
    ongoing ? `The job is losing rows, since ${when(spell.fromMs)}: ${share} so far` : `The job rejected ${share}`,
    cause,
  )
}

function pastLosses({ pipeline, deadLetters: { latestSpell }, expected, nowMs }: Evidence): Issue | null {
  if (!expected.live || latestSpell === null || nowMs - latestSpell.toMs < SPELL_GAP_MS) return null
  const rows = count(pipeline.totals.rejected, 'row')
  return issue('quiet', `The job has rejected ${rows}, the last at ${when(latestSpell.toMs)}`)
}

function firstRows({ pipeline: { totals }, deadLetters }: Evidence): Issue | null {
  if (totals.rejected === 0 || totals.rejected > deadLetters.started.size) return null
  const reason =
    'No device had more than one. That is usual at the start, since a counter has no rate in its first row.'
  return issue('quiet', `${count(totals.rejected, 'row')} lacked a value`, reason)
}

function failures({ windows: { failed } }: Evidence): Issue | null {
  return failed > 0 ? issue('warning', `${count(failed, 'window')} could not be factored`) : null
}

/** For a run that the last release began, which has scores but no incidents. */
function alarms({ pipeline, incidents: all }: Evidence): Issue | null {
  const { rows, alarms: inAlarm } = pipeline.totals
  if (all !== null || inAlarm <= MANY_ALARMS * rows) return null
  return issue('warning', `${count(inAlarm)} of ${count(rows, 'row')} are beyond the limits of the baseline`)
}

function allClear({ detects, hasScores, devices, key, pipeline, expected, incidents: all }: Evidence): Issue {
  const { rows, rejected } = pipeline.totals
  if (devices?.count === 0 && key !== null) return issue('quiet', `Nothing is known of a device named ${key}`)
  if (!detects) {
    const hint = 'It does not look for faults. With --learn 1h, it learns what is normal and reports incidents.'
    if (rows === 0) return issue('quiet', 'No row is in a window yet')
    return issue(
      'good',
      expected.live
        ? 'The job is running'
        : `${count(rows, 'row')} taken${rejected === 0 ? ', and none rejected' : ''}`,
      hint,
    )
  }
  if (!hasScores) return issue('quiet', 'Still learning what is normal', 'No row has been scored yet.')
  const learning = devices ? devices.count - devices.scored : 0
  const fleet = devices && key === null && devices.scored > 1
  const subject = fleet
    ? `${learning > 0 ? '' : 'All '}${count(devices.scored, 'device')} look`
    : `${key ?? 'Everything'} looks`
  const notes = [
    ...(learning > 0 ? [`${count(learning)} more ${learning === 1 ? 'is' : 'are'} still learning.`] : []),
    ...(all?.length ? [`${count(all.length, 'earlier incident')} ${all.length === 1 ? 'is' : 'are'} over.`] : []),
  ]
  return issue('good', `${subject} normal`, notes.join(' ') || undefined)
}

/** As in the terminal, but with times that are easier on the eye. */
export function incidentText(incident: Incident): string {
  return [incident.start, incident.end].reduce(
    (text: string, timeMs) => (timeMs === null ? text : text.replace(`${isoTime(timeMs)}`, when(timeMs))),
    describeIncident(incident),
  )
}

function when(timeMs: number): string {
  return `${isoTime(timeMs)?.slice(0, 19).replace('T', ' ')} UTC`
}
