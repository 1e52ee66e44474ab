// What is posted, in the form that each kind of receiver documents. Devices choose their own names, so all text is defused.
import { describeIncident } from '../../analysis/detection/describe'
import type { NotifyFormat } from '../../config/options'
import type { Manifest } from '../../runs/run'
import type { Incident } from '../../serde/records/detection'
import { forTerminal } from '../../support/text'
import { toIncidentResult } from '../incidents'

export type RunName = Pick<Manifest, 'job' | 'run'>

export const ALERT_REPEAT_MS = 60_000
/** Alertmanager ends an alert that is not repeated in time. Prometheus too allows for three repeats being lost. */
const ALERT_LIFE_MS = 4 * ALERT_REPEAT_MS
/** Alertmanager tells no one of an alert that ends within its group_wait, which is 30 s by default. */
export const LEAST_FIRING_MS = 45_000

/** Slack splits a text at 4,000 characters. Google Chat and Teams refuse a message at about 30 KB. */
const CHAT_BYTES = 3500
const CHAT_LINES = 10
const LONGEST_NAME = 100

export const WEBHOOK_BODIES: Record<NotifyFormat, (incidents: readonly Incident[], run: RunName) => object> = {
  json(incidents, { job, run }) {
    const first = describeIncident(incidents.find(({ status }) => status === 'open') ?? incidents[0])
    return {
      text: forChat(`[${job}] ${incidents.length === 1 ? first : `${countsOf(incidents)}, among them ${first}`}`),
      job,
      run,
      incidents: incidents.map((one) => ({ ...toIncidentResult(one), text: forChat(describeIncident(one)) })),
    }
  },
  slack(incidents, run) {
    const escape = (line: string): string => forChat(line.replaceAll('&', '&amp;')).replaceAll('>', '&gt;')
    return { text: chatLines(incidents, run, escape).join('\n'), mrkdwn: false, unfurl_links: false }
  },
  // It has no escapes, and it refuses any other field.
  'google-chat'(incidents, run) {
    const escape = (line: string): string => forChat(line.replaceAll('<', '‹').replaceAll('`', "'"))
    return { text: ['```', ...chatLines(incidents, run, escape), '```'].join('\n') }
  },
  teams(incidents, run) {
    // Unlike a TextBlock, a TextRun is never read as Markdown.
    const lines = chatLines(incidents, run, (line) => line.replaceAll('<', '‹'))
    const body = lines.map((text) => ({ type: 'RichTextBlock', inlines: [{ type: 'TextRun', text }] }))
    const content = { type: 'AdaptiveCard', version: '1.2', body }
    return { type: 'message', attachments: [{ contentType: 'application/vnd.microsoft.card.adaptive', content }] }
  },
}

/** The labels are what identifies an alert, so they hold nothing that changes while an incident is open. */
export function alertsOf(incidents: readonly Incident[], { job }: RunName, nowMs: number): object[] {
  const opening = new Set(incidents.filter(({ status }) => status === 'open').map(({ id }) => id))
  return Array.from(new Map(incidents.map((incident) => [incident.id, incident])).values(), (incident) => {
    const { id, key, kind, status, start, sensors } = incident
    const lifeMs = status === 'open' ? ALERT_LIFE_MS : opening.has(id) ? LEAST_FIRING_MS : 0
    return {
      labels: { alertname: 'TsqrIncident', tsqr_job: job, device: forChat(key), kind, incident: id },
      annotations: { summary: forChat(describeIncident(incident)), sensors: forChat(sensors.join(', ')) },
      // A device's clock may be ahead, and an alert must not end before it starts.
      startsAt: new Date(Math.max(0, Math.min(start ?? nowMs, nowMs))).toISOString(),
      endsAt: new Date(nowMs + lifeMs).toISOString(),
    }
  })
}

/** Leaves nothing that a chat service takes for a mention of everyone, or for a link under other words. */
function forChat(text: string): string {
  return forTerminal(text)
    .replaceAll('<', '&lt;')
    .replaceAll('](', '] (')
    .replace(/@(?=(all|channel|everyone|here)\b)/gi, '＠')
}

function countsOf(incidents: readonly Incident[]): string {
  const opened = incidents.filter(({ status }) => status === 'open').length
  const devices = new Set(incidents.map(({ key }) => key)).size
  const counts = [`${opened} opened`, `${incidents.length - opened} closed`].filter((count) => count[0] !== '0')
  return counts.join(' and ') + (devices > 1 ? ` on ${devices} devices` : '')
}

/** As many as fit one message, the openings first. */
function chatLines(incidents: readonly Incident[], { job }: RunName, escape: (line: string) => string): string[] {
  const clip = (name: string): string => (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME)}…` : name)
  const lines = incidents
    .toSorted((a, b) => Number(b.status === 'open') - Number(a.status === 'open'))
    .slice(0, CHAT_LINES)
    .map((one) => escape(describeIncident({ ...one, key: clip(one.key), sensors: one.sensors.map(clip) })))
  while (lines.length > 1 && Buffer.byteLength(lines.join('\n')) > CHAT_BYTES) lines.pop()
  if (incidents.length === 1) return [`[${job}] ${lines[0]}`]
  const more = incidents.length - lines.length
  return [`[${job}] ${countsOf(incidents)}`, ...lines, ...(more > 0 ? [`And ${more} more. See tsqr incidents.`] : [])]
}
