import { release } from '../kernels/buffer-pool'
import type { Fetched } from '../log/log'
import { NO_EPOCH, type Position } from '../serde/records/checkpoint'
import { type RecordTable, recordsIn } from '../serde/records/log-record'
import { type JoinedRecord, PartJoiner } from '../serde/records/parts'
import { bisect } from '../support/bisect'
import type { ChannelPartition } from '../topology/stage'
import type { FetchQueue } from './fetch-queue'
import { InputGuard } from './input-guard'
import type { TaskScope } from './task-context'

/** All of a fetch, or some of it. */
interface Batch {
  readonly records: readonly JoinedRecord[]
  /** In place of `records`, where a whole fetch came so. */
  readonly table?: RecordTable
  /** How many of them the stage has taken. */
  taken: number
  readonly nextOffset: number
}

/** One source of one task, from one checkpoint on. */
export class SourceReader {
  /** Whether the stage left records that it was offered. */
  blocked = false
  private readonly saved: Position
  private cursor: number
  private batch: Batch | null = null
  private readonly joiner = this.source.channel === 'rows' ? null : new PartJoiner({}, true)
  /** Only for a topic that others write. */
  readonly guard: InputGuard | null

  constructor(
    readonly source: ChannelPartition,
    saved: Position | undefined,
    private readonly scope: TaskScope,
    private readonly fetches: FetchQueue,
  ) {
    const { log, run } = scope
    const start = run.startOffset(source)
    this.saved = saved ?? { ...source, processedTo: start, restoreFrom: start, leaderEpoch: NO_EPOCH }
    this.cursor = this.saved.restoreFrom
    fetches.seek(this.cursor)
    this.guard = source.channel === 'rows' && run.manifest.input !== null ? new InputGuard(log, run, this.saved) : null
  }

  /** Null until the reading has come back to where the checkpoint was. Records before that only rebuild state. */
  get processedTo(): number | null {
    return this.cursor >= this.saved.processedTo ? this.cursor : null
  }

  position(stageNeedsFrom = Infinity): Position {
    let restoreFrom = Math.min(stageNeedsFrom, this.cursor, this.joiner?.neededFrom ?? Infinity)
    // A record that was split may begin before the cursor and end after it.
    const untaken = this.joiner && this.batch?.records.slice(this.batch.taken)
    for (const { offset } of untaken ?? []) restoreFrom = Math.min(restoreFrom, offset)
    const { leaderEpoch } = this.guard ?? this.saved
    return { ...this.source, processedTo: this.processedTo ?? this.saved.processedTo, restoreFrom, leaderEpoch }
  }

  /** The batch to work on, if one has arrived. Asking is what keeps the fetches going. */
  async peek(): Promise<Batch | null> {
    const fetched = this.fetches.at(this.cursor, this.stop())
    if (this.batch !== null || fetched === undefined) return this.batch
    await this.guard?.checkFetch(fetched, this.cursor)
    return (this.batch = this.nextBatch(fetched))
  }

  /** Moves past the records that the stage took, out of those offered. True if the batch has more to offer. */
  take(batch: Batch, count: number, offered: number): boolean {
    this.blocked = count < offered
    batch.taken += count
    if (batch.taken < batch.records.length) {
      const last = batch.records[batch.taken - 1]
      if (count > 0) this.cursor = (last.lastOffset ?? last.offset) + 1
      return !this.blocked
    }
    this.cursor = batch.nextOffset
    this.dropBatch()
    this.fetches.pass(this.cursor)
    return false
  }

  close(): void {
    this.dropBatch()
    this.joiner?.close()
  }

  async hasUnread(): Promise<boolean> {
    const { log, run } = this.scope
    const end = this.source.channel === 'rows' ? this.stop() : await log.offsetOf(run.at(this.source), 'end')
    return this.cursor < end
  }

  private stop(): number {
    const stops = this.source.channel === 'rows' ? this.scope.bounds?.stops() : null
    return stops?.[this.source.partition] ?? Infinity
  }

  /** Its records are all read again, or all new. */
  private nextBatch({ table, ...fetched }: Fetched): Batch {
    const isNew = this.processedTo !== null
    const end = Math.min(fetched.nextOffset, this.stop(), isNew ? Infinity : this.saved.processedTo)
    if (table?.length && isNew && table.offsetOf(0) >= this.cursor && end === fetched.nextOffset)
      return { records: [], table, taken: 0, nextOffset: end }
    const all = table ? recordsIn(table) : fetched.records
    const [from, limit] = [this.cursor, end].map((mark) => bisect(all, ({ offset }) => offset >= mark))
    let to = from
    for (let room = isNew ? this.scope.sizer.batchBytes : Infinity; to < limit && room > 0; to++)
      room -= all[to].value?.length ?? 1
    const records = all.slice(from, to)
    return { records: this.joiner?.join(records) ?? records, taken: 0, nextOffset: to < limit ? all[to].offset : end }
  }

  /** The fetch holds the memory of its records, but for those that were joined. */
  private dropBatch(): void {
    for (const { lastOffset, value } of this.batch?.records ?? []) if (lastOffset !== undefined && value) release(value)
    this.batch = null
  }
}
