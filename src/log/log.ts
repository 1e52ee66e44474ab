import type { LogRecord, RecordTable } from '../serde/records/log-record'
import { TsqrError } from '../support/errors'

/** Which implementation of `Log` a run is on. */
export type Driver = 'kafka' | 'in-process'

export interface TopicPartition {
  readonly topic: string
  readonly partition: number
}

export function partitionKey({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`
}

/**
 * A record to write. The log stamps it with the wall clock. Its value fits the log's `maxValueBytes`.
 * The caller may release the value once the write has settled, so a log that keeps the buffer must retain it.
 */
export interface OutgoingRecord extends TopicPartition {
  readonly key: Buffer | null
  readonly value: Buffer
}

export interface TopicSpec {
  readonly name: string
  readonly partitions: number
  /** Null keeps records until they are trimmed, whatever the broker's defaults for time and size. */
  readonly retentionMs: number | null
  /** Keeps the last record of each key, and nothing expires. */
  readonly compacted?: boolean
}

export interface Extent {
  readonly start: number
  /** Where the first open transaction begins, or else `end`. A reader gets no further. */
  readonly stableEnd: number
  readonly end: number
}

export interface FetchOptions {
  /** A soft limit: the first batch comes whatever its size. */
  readonly maxBytes: number
  /** How long to wait when there is nothing to read yet. */
  readonly maxWaitMs: number
  /** Ends the wait early, with no records. */
  readonly signal?: AbortSignal
  /** The records may come as `table` instead, and then there may be more of them. */
  readonly asTable?: boolean
}

export interface Fetched {
  /** Committed records only, none before the offset asked for. Offsets may have gaps. */
  readonly records: readonly LogRecord[]
  readonly table?: RecordTable
  /** Where to fetch next: past these records, and past any markers, aborted records and gaps that came with them. */
  readonly nextOffset: number
  readonly stableEnd: number
  /** Of the last batch that came, where the log has leader epochs. */
  readonly leaderEpoch?: number
  /** Hands the records' memory back for reuse. It may be called once, and need not be. */
  readonly release?: () => void
}

export interface Writer {
  /**
   * Writes all the records or none, in order within each partition. One call at a time.
   * After any rejection the outcome is unknown and this writer is spent: fence again, then read what was committed.
   */
  commit(records: readonly OutgoingRecord[]): Promise<void>
  close(): Promise<void>
}

export interface GroupOptions {
  readonly group: string
  /** Each partition of this topic is one task. Partitions that are added later are shared out too. */
  readonly topic: string
  /** Called with this member's whole share whenever it changes, and with none when membership is lost. */
  readonly onAssigned: (partitions: readonly number[]) => void
  /** Called if membership ends for a reason that no retry can mend, such as a missing ACL. */
  readonly onFailed: (error: Error) => void
}

export interface Membership {
  /** Goes by the coordinator's word, a moment old at most, so that a member which was replaced fences nobody. */
  stillOwns(partition: number): Promise<boolean>
  /** Commits a group offset for the sake of lag monitors. Best effort: nothing of ours reads it back. */
  reportPosition(at: TopicPartition, offset: number): void
  leave(): Promise<void>
}

/**
 * What the runtime needs of Kafka. The in-process driver implements it too, so stages run the same way on both.
 * Calls retry passing faults for a bounded time, then throw UnavailableError. Any other error is final.
 */
export interface Log {
  /** Creates missing topics and adds missing partitions, then waits until they can be used. Safe to race. */
  ensureTopics(specs: readonly TopicSpec[]): Promise<void>
  /**
   * Looks at those of the topics that exist already for settings that would lose records, and mends them or warns.
   * It throws if one cannot be mended, and only warns if the settings cannot be read.
   */
  checkTopics(specs: readonly TopicSpec[], onMismatch: 'mend' | 'warn'): Promise<void>
  /** The largest value that fits one message on every topic ensured so far, with room for a key of 4 KB. */
  maxValueBytes(): number
  /** Whether a round trip takes so long that it pays to move more in each. */
  isDistant(): boolean
  /** Frees the space of topics that nothing will read or write again. Best effort. */
  expireTopics(names: readonly string[]): Promise<void>
  /** Topics that do not exist are passed over. */
  deleteTopics(names: readonly string[]): Promise<void>
  /** Every topic that this client may describe. On a large cluster it is slow, so no running job calls it. */
  listTopics(): Promise<string[]>
  /** Never cached. Null if there is no such topic. */
  partitionCount(topic: string): Promise<number | null>
  /** Never cached. A topic that is made anew gets another id. Null where topics have none, as before Kafka 2.8. */
  topicId(topic: string): Promise<string | null>
  /** Where the records of this leader epoch and earlier ones now end, or null if the broker cannot tell. */
  endOfEpoch(at: TopicPartition, leaderEpoch: number): Promise<number | null>
  /** Never behind an earlier answer, even from a new leader. A fetch's `stableEnd` can be. */
  offsetOf(at: TopicPartition, edge: keyof Extent): Promise<number>
  /** The first offset whose timestamp is at least this, or the stable end. */
  offsetAtTime(at: TopicPartition, timeMs: number): Promise<number>
  /**
   * Fetches may run side by side: one that waits holds up nothing else.
   * @throws OffsetGoneError if the offset is outside the log.
   */
  fetch(at: TopicPartition, offset: number, options: FetchOptions): Promise<Fetched>
  /** Removes the records before an offset. */
  trim(at: TopicPartition, beforeOffset: number): Promise<void>
  /** Writes each record once, outside any transaction. Calls may overlap; a partition keeps the order of the calls. */
  append(records: readonly OutgoingRecord[]): Promise<void>
  /**
   * Shuts out every earlier writer with this id. When it resolves, that writer's last transaction is wholly committed
   * or aborted, and readers of all its partitions can see which.
   */
  fence(transactionalId: string): Promise<Writer>
  join(options: GroupOptions): Promise<Membership>
  /** A description of each live member: its client id and host. */
  groupMembers(group: string): Promise<string[]>
  /** Groups that do not exist are passed over. */
  deleteGroups(groups: readonly string[]): Promise<void>
  close(): Promise<void>
}

/** What it takes to read a run's output, and to drop what has been read. */
export type LogReader = Pick<Log, 'partitionCount' | 'offsetOf' | 'fetch' | 'trim'>

/** The answers may be of different moments. Offsets only rise, so one that is behind an earlier edge has reached it since. */
export async function readableOf(log: LogReader, at: TopicPartition): Promise<Omit<Extent, 'end'>> {
  const [start, stableEnd] = await Promise.all([log.offsetOf(at, 'start'), log.offsetOf(at, 'stableEnd')])
  return { start, stableEnd: Math.max(start, stableEnd) }
}

export async function extentOf(log: LogReader, at: TopicPartition): Promise<Extent> {
  const [readable, end] = await Promise.all([readableOf(log, at), log.offsetOf(at, 'end')])
  return { ...readable, end: Math.max(readable.stableEnd, end) }
}

/** Another writer has taken this transactional id, or the transaction timed out. */
export class FencedError extends TsqrError {
  override readonly name = 'FencedError'
  override readonly code = 'TSQR_FENCED'
  override readonly retriable = true
}

export class OffsetGoneError extends TsqrError {
  override readonly name = 'OffsetGoneError'
  override readonly code = 'TSQR_OFFSET_GONE'

  constructor(at: TopicPartition, offset: number) {
    super(
      `Partition ${at.partition} of ${at.topic} no longer holds offset ${offset}, which has yet to be read: ` +
        'retention removed it, or the topic was made anew. Raise the retention, and start a new job with --job and --from.',
    )
  }
}

/** The input no longer holds what the run has read of it, so to go on would lose rows or count the wrong ones. */
export class InputChangedError extends TsqrError {
  override readonly name = 'InputChangedError'
  override readonly code = 'TSQR_INPUT_CHANGED'

  constructor(cause: string) {
    super(
      `${cause}. This run cannot go on. Its results so far stand, and tsqr export gives them. ` +
        'To read the topic as it is now, start a new job with --job, and with --from to leave out what is done.',
    )
  }
}
