// Posts to a receiver at its pace, and waits after a failure.
import type { Log } from '../../log/log'
import type { Run } from '../../runs/run'
import type { Incident } from '../../serde/records/detection'
import { type Clock, sleep } from '../../support/clock'
import type { Logger } from '../../support/logger'
import type { Receiver } from './receivers'

export const MOST_IN_A_POST = 1000
/** The chat services take one post a second. */
const LEAST_PAUSE_MS = 1000
const FIRST_RETRY_MS = 500
const LONGEST_RETRY_MS = 30_000
/** How often a post is tried once a bounded run has nothing else left to do. */
const LAST_ATTEMPTS = 3
const TIMEOUT_MS = 10_000
const LONGEST_RETRY_AFTER_MS = 3_600_000

export interface NotifyContext {
  readonly run: Run
  readonly log: Log
  readonly logger: Logger
  readonly clock: Clock
}

export interface Until {
  /** No more incidents will come. Those that there are still go out. */
  readonly done: AbortSignal
  /** Leave the rest to the next process. */
  readonly stop: AbortSignal
}

/** Makes one post, of the first incidents, and tells how many were accepted. Null if it stops or gives up. */
type Poster = (incidents: readonly Incident[]) => Promise<number | null>

export function posterTo(receiver: Receiver, { logger, clock }: NotifyContext, until: Until): Poster {
  const { done, stop } = until
  let [most, postedAtMs, failures, lastAttempts] = [MOST_IN_A_POST, -Infinity, 0, 0]

  /** False if it gives up. */
  async function waitAfter(reason: string, retryAfterMs: number): Promise<boolean> {
    if (until.stop.aborted) return false
    const advice = `Incidents wait and are tried again.${retryAfterMs ? '' : ' Check the URL.'}`
    if (++failures === 1) logger.warn(`${receiver.name}: a post failed (${reason}). ${advice}`)
    const isLast = done.aborted && ++lastAttempts === LAST_ATTEMPTS
    const backOffMs = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** (failures - 1))
    await sleep(clock, Math.max(retryAfterMs, backOffMs), done)
    if (!done.aborted || stop.aborted) return true
    const waitMs = Math.max(FIRST_RETRY_MS, postedAtMs + retryAfterMs - clock.nowMs())
    const givesUp = isLast || waitMs > LONGEST_RETRY_MS
    if (givesUp)
      logger.warn(`${receiver.name}: some incidents were not delivered (${reason}). tsqr incidents lists them.`)
    else await sleep(clock, waitMs, stop)
    return !givesUp
  }

  return async (incidents) => {
    const pauseMs = failures === 0 ? postedAtMs + LEAST_PAUSE_MS - clock.nowMs() : 0
    if (pauseMs > 0) await sleep(clock, pauseMs, stop)
    if (stop.aborted) return null
    const some = incidents.slice(0, most)
    const failure = await post(receiver.url, receiver.body(some, clock.wallMs()), stop)
    postedAtMs = clock.nowMs()
    if (failure === null) {
      if (failures > 0) logger.info(`${receiver.name}: the receiver takes incidents again.`)
      failures = lastAttempts = 0
      return some.length
    }
    if (failure.tooLarge && some.length > 1) most = Math.ceil(some.length / 2)
    else if (!(await waitAfter(failure.reason, failure.retryAfterMs))) return null
    return 0
  }
}

/** Posts JSON, with the URL's user and password as basic authentication. Null, or why not, without any of the URL. */
async function post(url: URL, body: unknown, stop: AbortSignal) {
  const target = new URL(url)
  const headers = new Headers({ 'content-type': 'application/json' })
  const giveUp = new AbortController()
  const abort = (): void => giveUp.abort()
  const timer = setTimeout(abort, TIMEOUT_MS)
  stop.addEventListener('abort', abort)
  try {
    if (url.username !== '' || url.password !== '') {
      headers.set('authorization', `Basic ${btoa(percentDecoded(`${url.username}:${url.password}`))}`)
      target.username = target.password = ''
    }
    // Following a redirect would drop the body, or take it to a host that the user never named.
    const options = { method: 'POST', headers, redirect: 'manual', signal: giveUp.signal } as const
    const response = await fetch(target, { ...options, body: JSON.stringify(body) })
    await response.body?.cancel()
    const { ok, status } = response
    const retryAfterMs = delayOf(response.headers.get('retry-after') ?? '')
    return ok ? null : { reason: `it answered ${status}`, tooLarge: status === 413, retryAfterMs }
  } catch (error) {
    // An error's message may quote the URL, so only its code is passed on.
    const { code = 'it cannot be reached' } = (error as { cause?: { code?: string } }).cause ?? {}
    return { reason: giveUp.signal.aborted ? `no answer in ${TIMEOUT_MS / 1000} s` : code, retryAfterMs: 0 }
  } finally {
    clearTimeout(timer)
    stop.removeEventListener('abort', abort)
  }
}

/** Retry-After is a number of seconds or a date. */
function delayOf(header: string): number {
  const delayMs = /^[\d.]+$/.test(header) ? 1000 * Number(header) : Date.parse(header) - Date.now()
  return Math.min(LONGEST_RETRY_AFTER_MS, Math.max(0, delayMs || 0))
}

/** One character for each byte. Unlike decodeURIComponent, it lets a lone % stand. */
function percentDecoded(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
}
