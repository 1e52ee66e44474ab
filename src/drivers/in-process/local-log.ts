import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Extent, FetchOptions, Fetched, GroupOptions, Log, Membership } from '../../log/log'
import { OffsetGoneError, type OutgoingRecord, type TopicPartition, type TopicSpec, type Writer } from '../../log/log'
import { MAX_VALUE_BYTES } from '../../serde/records/parts'
import type { Clock } from '../../support/clock'
import { TsqrError } from '../../support/errors'
import { groupBy } from '../../support/groups'
import { StoredPartition } from './stored-partition'

const MEMORY_BYTES_PER_TOPIC = 32 << 20
/** How long a paced write waits for a reader that may be busy with another partition. */
const PACE_WAIT_MS = 200

type Pace = 'steady' | 'in-turn'

const done = (): Promise<void> => Promise.resolve()
const unknown = (): Promise<null> => Promise.resolve(null)

/** The in-process driver's stand-in for Kafka. It serves one process, and lasts as long as that does. */
export class LocalLog implements Log {
  private readonly topics = new Map<string, StoredPartition[]>()
  private readonly limits = new Map<string, number>()
  private readonly paced = new Map<string, Pace>()
  private appended: Promise<void> = Promise.resolve()

  // One process has no groups, leaders or settings, and trimming frees at once what would expire.
  readonly checkTopics = done
  readonly expireTopics = done
  readonly deleteGroups = done
  readonly topicId = unknown
  readonly endOfEpoch = unknown
  readonly groupMembers = (): Promise<string[]> => Promise.resolve([])
  readonly isDistant = (): boolean => false
  /** It has no limit, but records are cut as for Kafka, so that both drivers publish the same. */
  readonly maxValueBytes = (): number => MAX_VALUE_BYTES
  readonly offsetAtTime = (): Promise<number> =>
    Promise.reject(new TsqrError('In-process, there is no seeking by time.'))

  constructor(private readonly clock: Clock) {}

  /** Keeps only the last records of each partition of a topic, or with 0 none: for output that nobody will come back for. */
  keepLast(topic: string, records: number): void {
    this.limits.set(topic, records)
  }

  /**
   * Has writes to a topic wait for its reader to catch up, which keeps them off the disk. A reader that takes the
   * partitions in turn is waited for only while it gets on with this one.
   */
  pace(topic: string, reader: Pace): void {
    this.paced.set(topic, reader)
  }

  ensureTopics(specs: readonly TopicSpec[]): Promise<void> {
    for (const { name, partitions } of specs) {
      const topic = this.topics.get(name) ?? [new StoredPartition({ bytes: MEMORY_BYTES_PER_TOPIC })]
      while (topic.length < partitions) topic.push(new StoredPartition(topic[0].allowance))
      this.topics.set(name, topic)
    }
    return Promise.resolve()
  }

  deleteTopics(names: readonly string[]): Promise<void> {
    for (const name of names) {
      for (const partition of this.topics.get(name) ?? []) partition.trim(Infinity)
      this.topics.delete(name)
      this.paced.delete(name)
    }
    return Promise.resolve()
  }

  listTopics(): Promise<string[]> {
    return Promise.resolve([...this.topics.keys()])
  }

  partitionCount(topic: string): Promise<number | null> {
    return Promise.resolve(this.topics.get(topic)?.length ?? null)
  }

  offsetOf(at: TopicPartition, edge: keyof Extent): Promise<number> {
    const { start, end } = this.find(at)
    return Promise.resolve(edge === 'start' ? start : end)
  }

  async fetch(at: TopicPartition, offset: number, { maxBytes, maxWaitMs, signal }: FetchOptions): Promise<Fetched> {
    const partition = this.find(at)
    if (offset === partition.end && maxWaitMs > 0 && !signal?.aborted)
      await partition.wait(this.clock, maxWaitMs, signal)
    // Stages that hand each other work by promises alone would keep signals and timers from ever running.
    await nextTurn()
    if (offset < partition.start || offset > partition.end) throw new OffsetGoneError(at, offset)
    const { records, release } = await partition.read(offset, maxBytes)
    if (this.paced.has(at.topic)) partition.wake()
    return { records, nextOffset: offset + records.length, stableEnd: partition.end, release }
  }

  trim(at: TopicPartition, beforeOffset: number): Promise<void> {
    this.find(at).trim(beforeOffset)
    return Promise.resolve()
  }

  append(records: readonly OutgoingRecord[]): Promise<void> {
    return (this.appended = this.appended.then(() => this.write(records)))
  }

  fence(): Promise<Writer> {
    return Promise.resolve({ commit: (records) => this.write(records), close: done })
  }

  join({ topic, onAssigned }: GroupOptions): Promise<Membership> {
    onAssigned([...(this.topics.get(topic)?.keys() ?? [])])
    return Promise.resolve({ stillOwns: () => Promise.resolve(true), reportPosition() {}, leave: done })
  }

  close(): Promise<void> {
    return this.deleteTopics([...this.topics.keys()])
  }

  private find({ topic, partition }: TopicPartition): StoredPartition {
    const found = this.topics.get(topic)?.at(partition)
    if (found === undefined) throw new RangeError(`There is no partition ${partition} of ${topic}`)
    return found
  }

  private async write(records: readonly OutgoingRecord[]): Promise<void> {
    const paced = records.find(({ topic }) => this.paced.has(topic))
    if (paced) await this.awaitReader(paced)
    const kept = records.filter(({ topic }) => this.limits.get(topic) !== 0)
    const writes = [...groupBy(kept, (record) => this.find(record))]
    const timeMs = this.clock.wallMs()
    const reveals = await Promise.all(writes.map(([partition, entries]) => partition.stage(entries, timeMs)))
    for (const reveal of reveals) reveal()
    for (const [partition, [{ topic }]] of writes) {
      partition.trim(partition.end - (this.limits.get(topic) ?? Infinity))
      partition.wake()
    }
  }

  private async awaitReader(at: TopicPartition): Promise<void> {
    const partition = this.find(at)
    const share = MEMORY_BYTES_PER_TOPIC / 4 / (this.topics.get(at.topic)?.length ?? 1)
    for (let before = Infinity; partition.unreadBytes > share;) {
      if (this.paced.get(at.topic) !== 'steady' && partition.unreadBytes >= before) return
      before = partition.unreadBytes
      await partition.wait(this.clock, PACE_WAIT_MS)
    }
  }
}
