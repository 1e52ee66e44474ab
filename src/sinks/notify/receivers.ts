// The webhooks and Alertmanagers that the options name, and what is posted, in the form that each documents.
import { createHash } from 'node:crypto'
import { describeIncident } from '../../analysis/detection/describe'
import type { NotifyFormat, Options } from '../../config/options'
import type { Manifest } from '../../runs/run'
import type { Incident } from '../../serde/records/detection'
import { forTerminal } from '../../support/text'
import { toIncidentResult } from '../incidents'

type RunName = Pick<Manifest, 'job' | 'run'>

const ALERT_REPEAT_MS = 60_000
/** Alertmanager ends an alert that is not repeated in time. Prometheus too allows for three repeats being lost. */
const ALERT_LIFE_MS = 4 * ALERT_REPEAT_MS
/** Alertmanager tells no one of an alert that ends within its group_wait, which is 30 s by default. */
const LEAST_FIRING_MS = 45_000

/** Slack splits a text at 4,000 characters. Google Chat and Teams refuse a message at about 30 KB. */
const CHAT_BYTES = 3500
const CHAT_LINES = 10
const LONGEST_NAME = 100

const ALERTS_PATH = '/api/v2/alerts'

export interface Receiver {
  /** For messages. */
  readonly name: string
  /** Names its progress and its group. It depends on no more of the URL than the origin, so a token can be replaced. */
  readonly id: string
  readonly url: URL
  /** The least time between two rounds of posts, in which incidents gather. */
  readonly pauseMs: number
  /** How often it must be told again of the open incidents. */
  readonly repeatMs: number
  /** How long after an opening it can be told of the closing. */
  readonly leastOpenMs: number
  body(incidents: readonly Incident[], nowMs: number): unknown
}

export function receiversOf(options: Options, run: RunName): Receiver[] {
  const webhooks = addressed('notify', options.notify).map((address): Receiver => {
    const bodyOf = WEBHOOK_BODIES[options.notifyFormat ?? formatOf(address.url)]
    return { ...address, pauseMs: 10_000, repeatMs: Infinity, leastOpenMs: 0, body: (some) => bodyOf(some, run) }
  })
  const alertmanagers = addressed('alertmanager', options.alertmanager).map((address): Receiver => {
    const { url } = address
    url.pathname = url.pathname.replace(/\/+$/, '').replace(/\/api\/v2(\/alerts)?$/, '') + ALERTS_PATH
    const body: Receiver['body'] = (incidents, nowMs) => alertsOf(incidents, run, nowMs)
    // It groups alerts by itself.
    return { ...address, pauseMs: 1000, repeatMs: ALERT_REPEAT_MS, leastOpenMs: LEAST_FIRING_MS, body }
  })
  return [...webhooks, ...alertmanagers]
}

/** By the path, which stays the same in each of a service's clouds and behind a proxy. */
function formatOf({ pathname }: URL): NotifyFormat {
  if (/\/services\/T\w+\/B\w+\//.test(pathname)) return 'slack'
  if (/\/v1\/spaces\/[^/]+\/messages/.test(pathname)) return 'google-chat'
  return /\/webhookb2\/|\/workflows\/[^/]+\/triggers\/manual\//.test(pathname) ? 'teams' : 'json'
}

function addressed(flag: string, texts: readonly string[] = []): Pick<Receiver, 'name' | 'id' | 'url'>[] {
  const urls = [...new Set(texts)].map((text) => new URL(text))
  return urls.map((url, place) => {
    const earlier = urls.slice(0, place).filter(({ origin }) => origin === url.origin).length
    const digest = createHash('sha256').update(`${url.origin} ${earlier}`).digest('hex')
    return { url, id: `${flag}-${digest.slice(0, 12)}`, name: `--${flag}${urls.length > 1 ? ` ${place + 1}` : ''}` }
  })
}

/** Devices choose their own names, so all text is defused. */
const WEBHOOK_BODIES: Record<NotifyFormat, (incidents: readonly Incident[], run: RunName) => object> = {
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
function alertsOf(incidents: readonly Incident[], { job }: RunName, nowMs: number): object[] {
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
