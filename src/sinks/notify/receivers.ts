// The webhooks and Alertmanagers that the options name.
import { createHash } from 'node:crypto'
import type { NotifyFormat, Options } from '../../config/options'
import type { Incident } from '../../serde/records/detection'
import { ALERT_REPEAT_MS, LEAST_FIRING_MS, type RunName, WEBHOOK_BODIES, alertsOf } from './messages'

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
  const webhooks = addressed('notify', options.notify).map((address) => {
    const bodyOf = WEBHOOK_BODIES[options.notifyFormat ?? formatOf(address.url)]
    const body: Receiver['body'] = (incidents) => bodyOf(incidents, run)
    return { ...address, pauseMs: 10_000, repeatMs: Infinity, leastOpenMs: 0, body }
  })
  const alertmanagers = addressed('alertmanager', options.alertmanager).map((address) => {
    const url = new URL(address.url)
    url.pathname = url.pathname.replace(/\/+$/, '').replace(/\/api\/v2(\/alerts)?$/, '') + ALERTS_PATH
    const body: Receiver['body'] = (incidents, nowMs) => alertsOf(incidents, run, nowMs)
    // It groups alerts by itself.
    return { ...address, url, pauseMs: 1000, repeatMs: ALERT_REPEAT_MS, leastOpenMs: LEAST_FIRING_MS, body }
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
