const TIMEOUT_MS = 10_000
const LONGEST_RETRY_AFTER_MS = 3_600_000

/** Why a post failed, in words that hold no part of its URL. */
export interface PostFailure {
  readonly reason: string
  readonly tooLarge?: boolean
  /** As the receiver asked, or 0. */
  readonly retryAfterMs: number
}

/** Posts JSON, with the URL's user and password as basic authentication. Null if it was accepted. */
export async function post(url: URL, body: unknown, stop: AbortSignal): Promise<PostFailure | null> {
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
