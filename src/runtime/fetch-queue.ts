import type { Fetched } from '../log/log'
import { bisect } from '../support/bisect'
import type { ChannelPartition } from '../topology/stage'
import type { TaskScope } from './task-context'

const POLL_MS = 2000
/** One to work on and one fetched ahead. */
const UNUSED_FETCHES = 2
/** Those of two transactions. */
const KEPT_FETCHES = 4
/** And besides: the block by which each of those transactions may run over, and the unfinished one before them. */
const KEPT_BLOCKS = 3

/**
 * Fetches one source for one task, through all its restarts. After a failure it keeps what has been used until a
 * checkpoint is past that, so the next failure costs the computing again but not the reading. Committed records never change.
 */
export class FetchQueue {
  /** They run from `start` to `end`, with no gap. */
  private readonly fetches: Fetched[] = []
  private start = Infinity
  private end = Infinity
  private request: AbortController | null = null
  private failure: { error: unknown } | null = null

  constructor(
    private readonly scope: TaskScope,
    private readonly source: ChannelPartition,
  ) {}

  /** The task starts, and will read from this offset. */
  seek(offset: number): void {
    this.failure = null
    if (this.start <= offset && offset <= this.end) return
    this.clear()
    this.start = this.end = offset
  }

  /** The fetch that holds this offset, if it has arrived. Asking is what keeps the fetches going, as far as `stop`. */
  at(offset: number, stop: number): Fetched | undefined {
    if (this.failure) throw this.failure.error
    const used = this.countBefore(offset)
    if (this.request === null && this.fetches.length - used < UNUSED_FETCHES && this.end < stop) void this.fetch()
    return offset < stop ? this.fetches.at(used) : undefined
  }

  /** The task has used all before this offset. */
  pass(offset: number): void {
    const { run, tuning, sizer } = this.scope
    const blockBytes = 8 * run.settings.blockRows * run.settings.layout.columns.length
    const kept = sizer.recentlyFailed ? KEPT_FETCHES + Math.ceil((KEPT_BLOCKS * blockBytes) / tuning.fetchBytes) : 0
    this.drop(this.countBefore(offset) - kept)
  }

  /** No restart will read before this offset. */
  forget(offset: number): void {
    this.drop(this.countBefore(offset))
  }

  clear(): void {
    this.request?.abort()
    this.request = null
    this.drop(Infinity)
  }

  private countBefore(offset: number): number {
    return bisect(this.fetches, ({ nextOffset }) => nextOffset > offset)
  }

  private drop(count: number): void {
    for (const { nextOffset, release } of this.fetches.splice(0, count)) {
      this.start = nextOffset
      release?.()
    }
  }

  private async fetch(): Promise<void> {
    const { log, run, tuning, sizer, wakeup } = this.scope
    const { signal } = (this.request = new AbortController())
    // A table can only be taken whole.
    const asTable = this.source.channel === 'rows' && run.settings.fleet !== undefined && !sizer.recentlyFailed
    const options = { maxBytes: tuning.fetchBytes, maxWaitMs: POLL_MS, signal, asTable }
    const fetched = await log.fetch(run.at(this.source), this.end, options).catch((error: unknown) => {
      if (!signal.aborted) this.failure = { error }
    })
    if (signal.aborted) return fetched?.release?.()
    if (fetched && fetched.nextOffset > this.end) {
      this.fetches.push(fetched)
      this.end = fetched.nextOffset
    } else fetched?.release?.()
    this.request = null
    wakeup.signal()
  }
}
