import { release } from '../kernels/buffer-pool'
import type { Fetched } from '../log/log'
import { NO_EPOCH, type Position } from '../serde/records/checkpoint'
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
  private readonly saved: Position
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
    saved: Position | undefined,
    private readonly context: TaskContext,
    private readonly task: { fetchCache: FetchCache; wake: () => void; signal: AbortSignal },
  ) {
    const { log, run } = context
    const start = run.startOffset(source)
    this.saved = saved ?? { ...source, processedTo: start, restoreFrom: start, leaderEpoch: NO_EPOCH }
    this.cursor = this.fetchOffset = this.saved.restoreFrom
    this.joiner = source.channel === 'rows' ? null : new PartJoiner({}, true)
    this.guard = source.channel === 'rows' && run.manifest.input !== null ? new InputGuard(log, run, this.saved) : null
  }

  /** Null until the reading has come back to where the checkpoint was. */
  get processedTo(): number | null {
    return this.cursor >= this.saved.processedTo ? this.cursor : null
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
    const { fetchCache, wake, signal } = this.task
    this.fetching = true
    try {
      const fetched = await fetchCache.fetch(this.source, this.fetchOffset, this.saved.processedTo, signal)
      await this.guard?.checkFetch(fetched, this.fetchOffset).catch((error: unknown) => {
        fetched.release?.()
        throw error
      })
      this.enqueue(fetched)
    } catch (error) {
      this.failure = { error }
    }
    this.fetching = false
    wake()
  }

  private enqueue(fetched: Fetched): void {
    const stop = this.stop()
    const nextOffset = Math.min(fetched.nextOffset, stop)
    if (nextOffset <= this.fetchOffset || this.task.signal.aborted) return fetched.release?.()
    const { table } = fetched
    const { processedTo } = this.saved
    const isRereading = this.fetchOffset < processedTo
    this.fetchOffset = nextOffset
    if (table && fetched.nextOffset <= stop && !isRereading)
      return void this.batches.push({ records: [], table, taken: 0, nextOffset, seen: false, release: fetched.release })
    const all = table ? recordsIn(table) : fetched.records
    const inBounds = fetched.nextOffset > stop ? all.filter(({ offset }) => offset < stop) : all
    const records = this.joiner?.join(inBounds) ?? inBounds
    const firstNew = bisect(records, (record) => lastOffsetOf(record) >= processedTo)
    if (isRereading) {
      const seen = records.slice(0, firstNew)
      this.batches.push({ records: seen, taken: 0, nextOffset: Math.min(nextOffset, processedTo), seen: true })
    }
    if (nextOffset > processedTo)
      this.batches.push({ records: records.slice(firstNew), taken: 0, nextOffset, seen: false })
    this.batches[this.batches.length - 1].release = fetched.release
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
