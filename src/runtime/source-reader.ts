import { release } from '../kernels/buffer-pool'
import type { Fetched } from '../log/log'
import type { Position } from '../serde/records/checkpoint'
import { type RecordTable, recordsIn } from '../serde/records/log-record'
import { type JoinedRecord, PartJoiner } from '../serde/records/parts'
import { bisect } from '../support/bisect'
import type { ChannelPartition } from '../topology/stage'
import type { FetchCache } from './fetch-cache'
import { InputGuard } from './input-guard'
import type { TaskContext } from './task-context'

interface Batch {
  readonly records: readonly JoinedRecord[]
  /** In place of `records`, where a whole fetch came so. */
  readonly table?: RecordTable
  /** How many of them the stage has taken. */
  taken: number
  readonly nextOffset: number
  /** Processed before the checkpoint, and read again only to rebuild state. */
  readonly seen: boolean
  /** The last batch of a fetch gives its memory back. */
  release?: () => void
}

/** One to work on and one fetched ahead. */
const MAX_BATCHES = 2

/** One source of one task. It fetches ahead by a bounded amount, and only while it is asked to. */
export class SourceReader {
  /** Whether the stage left records that it was offered. */
  blocked = false
  private cursor: number
  private fetchOffset: number
  private readonly batches: Batch[] = []
  private readonly joiner: PartJoiner | null
  /** Only for a topic that others write. */
  readonly guard: InputGuard | null
  private fetching = false
  private failure: { error: unknown } | null = null

  constructor(
    readonly source: ChannelPartition,
    private readonly saved: Omit<Position, keyof ChannelPartition>,
    private readonly context: TaskContext,
    private readonly fetchCache: FetchCache,
    private readonly wake: () => void,
    private readonly signal: AbortSignal,
  ) {
    this.cursor = this.fetchOffset = saved.restoreFrom
    this.joiner = source.channel === 'rows' ? null : new PartJoiner({}, true)
    const { log, run } = context
    const isForeign = source.channel === 'rows' && run.manifest.input !== null
    this.guard = isForeign ? new InputGuard(log, run, run.at(source), saved.leaderEpoch) : null
  }

  /** Null until the reading has come back to where the checkpoint was. */
  get processedTo(): number | null {
    return this.cursor >= this.saved.processedTo ? this.cursor : null
  }

  get savedTo(): number {
    return this.saved.processedTo
  }

  position(stageNeedsFrom: number): Position {
    let restoreFrom = Math.min(stageNeedsFrom, this.cursor, this.joiner?.neededFrom ?? Infinity)
    // A record that was split may begin before the cursor and end after it.
    for (const { records, taken } of this.joiner ? this.batches : []) {
      for (let i = taken; i < records.length; i++) restoreFrom = Math.min(restoreFrom, records[i].offset)
    }
    const { leaderEpoch } = this.guard ?? this.saved
    return { ...this.source, processedTo: this.processedTo ?? this.saved.processedTo, restoreFrom, leaderEpoch }
  }

  /** The batch to work on, if one has arrived. Asking is what keeps the fetches going. */
  peek(): Batch | undefined {
    if (this.failure) throw this.failure.error
    if (!this.fetching && this.batches.length < MAX_BATCHES && this.fetchOffset < this.stop()) void this.fetch()
    return this.batches.at(0)
  }

  /** Moves past the records that the stage took, out of those offered. True if the same batch has more to offer. */
  take(count: number, offered: number): boolean {
    const [batch] = this.batches
    this.blocked = count < offered
    batch.taken += count
    if (batch.taken < batch.records.length) {
      if (count > 0) this.cursor = lastOffsetOf(batch.records[batch.taken - 1]) + 1
      return !this.blocked
    }
    this.cursor = batch.nextOffset
    this.batches.shift()
    releaseBatch(batch)
    return false
  }

  /** Call it once the signal has aborted. */
  close(): void {
    this.batches.splice(0).forEach(releaseBatch)
    this.joiner?.close()
  }

  async hasUnread(): Promise<boolean> {
    const { log, run } = this.context
    const end = this.source.channel === 'rows' ? this.stop() : await log.offsetOf(run.at(this.source), 'end')
    return this.cursor < end
  }

  private stop(): number {
    const stops = this.source.channel === 'rows' ? this.context.bounds?.stops() : null
    return stops?.[this.source.partition] ?? Infinity
  }

  private async fetch(): Promise<void> {
    this.fetching = true
    try {
      const fetched = await this.fetchCache.fetch(this.source, this.fetchOffset, this.saved.processedTo, this.signal)
      await this.guard?.checkFetch(fetched, this.fetchOffset).catch((error: unknown) => {
        fetched.release?.()
        throw error
      })
      this.enqueue(fetched)
    } catch (error) {
      this.failure = { error }
    }
    this.fetching = false
    this.wake()
  }

  private enqueue(fetched: Fetched): void {
    const stop = this.stop()
    const nextOffset = Math.min(fetched.nextOffset, stop)
    if (nextOffset <= this.fetchOffset || this.signal.aborted) return fetched.release?.()
    const { table } = fetched
    if (table && fetched.nextOffset <= stop && this.fetchOffset >= this.saved.processedTo) {
      this.batches.push({ records: [], table, taken: 0, nextOffset, seen: false, release: fetched.release })
      this.fetchOffset = nextOffset
      return
    }
    const all = table ? recordsIn(table) : fetched.records
    const inBounds = fetched.nextOffset > stop ? all.filter(({ offset }) => offset < stop) : all
    const records = this.joiner?.join(inBounds) ?? inBounds
    const { processedTo } = this.saved
    const firstNew = bisect(records, (record) => lastOffsetOf(record) >= processedTo)
    if (this.fetchOffset < processedTo) {
      const seen = records.slice(0, firstNew)
      this.batches.push({ records: seen, taken: 0, nextOffset: Math.min(nextOffset, processedTo), seen: true })
    }
    if (nextOffset > processedTo)
      this.batches.push({ records: records.slice(firstNew), taken: 0, nextOffset, seen: false })
    this.batches[this.batches.length - 1].release = fetched.release
    this.fetchOffset = nextOffset
  }
}

function releaseBatch(batch: Batch): void {
  for (const record of batch.records)
    if (record.lastOffset !== undefined && record.value !== null) release(record.value)
  batch.release?.()
}

function lastOffsetOf(record: JoinedRecord): number {
  return record.lastOffset ?? record.offset
}
