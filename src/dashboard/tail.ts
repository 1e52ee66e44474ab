import { type LogReader, OffsetGoneError, type TopicPartition, readableOf } from '../log/log'
import { type Output, type Published, decode } from '../runs/published'
import type { Run } from '../runs/run'
import type { LogRecord } from '../serde/records/log-record'
import { PartJoiner } from '../serde/records/parts'
import { UnavailableError } from '../support/errors'
import { valueOf } from '../topology/stage'
import { SharedRead } from './shared-read'

const FETCH = { maxBytes: 2 << 20, maxWaitMs: 1000 }
/** A partition is read in stretches, which grow from so many offsets to about so many bytes. */
const STRETCH = { firstOffsets: 32, growth: 8, bytes: 16 << 20 }

export interface TailSource {
  readonly log: LogReader
  readonly run: Run
  /** Read all of the history, however long that takes. */
  readonly whole: boolean
  readonly signal: AbortSignal
}

interface TailOptions {
  /** Only records with these keys are decoded and taken. */
  readonly keys?: ReadonlySet<string>
  /** With this, the newest records come first, and those beyond so many MiB not at all. Without it, all come in order. */
  readonly backlogMib?: number
}

/** Reads what a channel has gained since the last time. The newest comes first, so a page opens at once on a run of any age. */
export class Tail<C extends Output> extends SharedRead<true> {
  /** Some records have expired, or were too many to read. */
  skipped = false
  /** When the newest record was written, whatever its key. */
  lastWrittenMs = -Infinity
  /** For each partition, the offsets before `end` that are still to be read. */
  private readonly unread: { from: number; to: number; end: number }[] = []

  constructor(
    private readonly source: TailSource,
    private readonly channel: C,
    private readonly take: (value: Published<C>, record: LogRecord) => void,
    private readonly options: TailOptions = {},
  ) {
    super(() => this.catchUp())
  }

  private async catchUp(): Promise<true> {
    const { log, run, whole } = this.source
    const [{ channel }, { backlogMib = Infinity }] = [this, this.options]
    const length = run.channels.includes(channel) ? ((await log.partitionCount(run.topic(channel))) ?? 0) : 0
    const budget = whole ? Infinity : (backlogMib * 2 ** 20) / length
    const reads = Array.from({ length }, (_, partition) => this.readPartition(run.at({ channel, partition }), budget))
    // All must end before any is tried again. Where retention has overtaken one, the next begins at the new start.
    for (const read of await Promise.allSettled(reads))
      if (read.status === 'rejected' && !(read.reason instanceof OffsetGoneError)) throw read.reason
    return true
  }

  private async readPartition(at: TopicPartition, budget: number): Promise<void> {
    const { log, run, signal } = this.source
    const { start, stableEnd } = await readableOf(log, at)
    const gap = (this.unread[at.partition] ??= { from: 0, to: 0, end: 0 })
    if (gap.from >= gap.to) Object.assign(gap, { from: gap.end, to: stableEnd, end: stableEnd })
    this.skipped ||= start > gap.from
    gap.from = Math.max(gap.from, start)
    for (let reach = STRETCH.firstOffsets; gap.from < gap.to && budget > 0 && !signal.aborted;) {
      const length = Math.min(reach, gap.to - gap.from)
      const from = this.options.backlogMib === undefined ? gap.from : gap.to - length
      const { records, bytes } = await this.readStretch(at, from, from + length)
      if (from === gap.from) gap.from += length
      else gap.to = from
      for (const record of records) this.take(decode(run, this.channel, valueOf(record)), record)
      budget -= bytes
      reach = Math.ceil(length * Math.min(STRETCH.growth, STRETCH.bytes / bytes))
    }
    this.skipped ||= gap.from < gap.to
    gap.to = gap.from
  }

  /** The wanted records that begin between two offsets, and the size of all that lie there. */
  private async readStretch(at: TopicPartition, from: number, to: number) {
    const { log, run } = this.source
    const joiner = new PartJoiner(run.manifest.schemaIds)
    const stretch = { records: [] as LogRecord[], bytes: 0 }
    for (let position = from; Math.min(position, joiner.neededFrom) < to;) {
      const { records, nextOffset, stableEnd } = await log.fetch(at, position, FETCH)
      if (position >= Math.max(to, stableEnd)) break
      if (nextOffset === position) throw new UnavailableError(`The brokers do not give the records of ${at.topic}.`)
      position = nextOffset
      for (const record of joiner.join(records).filter(({ offset }) => offset < to)) {
        stretch.bytes += valueOf(record).length
        this.lastWrittenMs = Math.max(this.lastWrittenMs, record.timeMs)
        if (this.options.keys?.has(record.key?.toString() ?? '') ?? true) stretch.records.push(record)
      }
    }
    return stretch
  }
}
