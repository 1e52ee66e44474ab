export interface Clock {
  /** For lengths of time. It never steps, and means nothing to another process. */
  nowMs(): number
  /** The host's clock, which may be set forward or back at any moment. */
  wallMs(): number
  /** Returns the way to cancel the call. */
  after(delayMs: number, call: () => void): () => void
}

export const systemClock: Clock = {
  nowMs: () => performance.now(),
  wallMs: Date.now,
  after(delayMs, call) {
    const timer = setTimeout(call, delayMs)
    return () => clearTimeout(timer)
  },
}

/** Ends early, without an error, when the signal aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve()
  return new Promise((resolve) => {
    const finish = (): void => {
      cancel()
      signal?.removeEventListener('abort', finish)
      resolve()
    }
    const cancel = clock.after(delayMs, finish)
    signal?.addEventListener('abort', finish)
  })
}

/** Lets a loop sleep until something happens. A ring while the loop is awake is kept for its next wait. */
export class Wakeup {
  private signalled = false
  private wake: (() => void) | null = null

  constructor(private readonly clock: Clock) {}

  readonly signal = (): void => {
    this.signalled = true
    this.wake?.()
  }

  async wait(atMostMs: number): Promise<void> {
    if (!this.signalled) {
      const cancel = this.clock.after(Math.max(0, atMostMs), this.signal)
      await new Promise<void>((resolve) => (this.wake = resolve))
      cancel()
    }
    this.wake = null
    this.signalled = false
  }
}

/** For work that cannot be interrupted, such as reading a pipe. Null if the signal aborts first. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T | null> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => resolve(null)
    if (signal.aborted) giveUp()
    signal.addEventListener('abort', giveUp)
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', giveUp))
  })
}

/** Ends when the signal aborts, even while the source is waiting for its next item. */
export async function* untilAborted<T>(source: AsyncIterable<T>, signal: AbortSignal): AsyncGenerator<T> {
  const items = source[Symbol.asyncIterator]()
  try {
    while (!signal.aborted) {
      const next = await unlessAborted(items.next(), signal)
      if (next === null || next.done) return
      yield next.value
    }
  } finally {
    // It queues behind a read that may never end.
    items.return?.().catch(() => {})
  }
}
