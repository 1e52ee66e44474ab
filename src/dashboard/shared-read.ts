import { systemClock, unlessAborted } from '../support/clock'
import { messageOf } from '../support/errors'

/** A read is followed by a rest of four times its length, within these bounds, so that watching a job costs it little. */
const REST_MS = { least: 500, most: 4000 }
const SILENCE_MS = 5000

/** A read of the log that all askers share. It happens only when asked for, one at a time, and never throws. */
export class SharedRead<T> {
  /** From the last read that worked. */
  value: T | null = null
  /** Why the last read failed. */
  failure: string | null = null
  private current: { done: Promise<void>; startedMs: number } | null = null
  private restUntilMs = -Infinity

  constructor(private readonly read: () => Promise<T>) {}

  /** For a read that should be quick: its failure, or a silence, since the client retries for long before it fails. */
  get problem(): string | null {
    return this.failure ?? (this.busyMs > SILENCE_MS ? 'The brokers are not answering.' : null)
  }

  private get busyMs(): number {
    return this.current ? systemClock.nowMs() - this.current.startedMs : 0
  }

  /** True if `value` is up to date. A read that takes longer than the wait goes on, for the next asker. */
  async refresh(waitMs: number): Promise<boolean> {
    const nowMs = systemClock.nowMs()
    if (nowMs >= this.restUntilMs) this.current ??= { done: this.attempt(), startedMs: nowMs }
    if (this.current) await unlessAborted(this.current.done, AbortSignal.timeout(waitMs))
    return this.current === null && this.failure === null
  }

  private async attempt(): Promise<void> {
    try {
      this.value = await Promise.resolve().then(this.read)
      this.failure = null
    } catch (error) {
      this.failure = messageOf(error)
    }
    this.restUntilMs = systemClock.nowMs() + Math.max(REST_MS.least, Math.min(REST_MS.most, 4 * this.busyMs))
    this.current = null
  }
}
