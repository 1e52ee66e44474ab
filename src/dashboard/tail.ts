import { sum } from '../analysis/dense'
import type { Services } from '../drivers/services'
import { OffsetGoneError } from '../log/log'
import { type Output, type Published, decode, endsOf, recordsOf } from '../runs/published'
import type { Run } from '../runs/run'
import type { LogRecord } from '../serde/records/log-record'
import { collect } from '../support/groups'
import { valueOf } from '../topology/stage'
import { SharedRead } from './shared-read'
import type { Outline } from './view'

/** A partition is read in stretches, which grow from so many offsets to about so many bytes. */
const STRETCH = { firstOffsets: 32, growth: 8, bytes: 16 << 20 }

/** A run, as all that reads it for a page knows it. */
export interface Source extends Pick<Services, 'log' | 'driver'> {
  readonly run: Run
  readonly outline: Outline
  /** Read all of the history, however long that takes. */
  readonly whole: boolean
  readonly signal: AbortSignal
}

/** Reads what a channel has gained since the last time. The newest comes first, so a page opens at once on a run of any age. */
export class Tail<C extends Output> extends SharedRead<unknown> {
  /** Some records have expired, or were too many to read. */
  skipped = false
  /** When the newest record was written, whatever its key. */
  lastWrittenMs = -Infinity
  /** For each partition, the offsets before `end` that are still to be read. */
  private readonly unread: { from: number; to: number; end: number }[] = []

  constructor(
    private readonly source: Source,
    private readonly channel: C,
    private readonly take: (value: Published<C>, record: LogRecord) => void,
    /** Records further back than this are not read. Without it, all come in order. */
    private readonly backlogMib?: number,
    /** Only records with these keys are decoded and taken. */
    private readonly keys?: ReadonlySet<string>,
  ) {
    super(async () => {
      const ends = await endsOf(source.log, source.run, channel)
      const budget = source.whole ? Infinity : ((backlogMib ?? Infinity) * 2 ** 20) / ends.length
      // All must end before any is tried again. Where retention has overtaken one, the next begins at the new start.
      for (const read of await Promise.allSettled(ends.map((end, partition) => this.catchUp(partition, end, budget))))
        if (read.status === 'rejected' && !(read.reason instanceof OffsetGoneError)) throw read.reason
    })
  }

  private async catchUp(partition: number, end: number, budget: number): Promise<void> {
    const [{ log, run, signal }, { channel }] = [this.source, this]
    const start = await log.offsetOf(run.at({ channel, partition }), 'start')
    const gap = (this.unread[partition] ??= { from: 0, to: 0, end: 0 })
    if (gap.from >= gap.to) Object.assign(gap, { from: gap.end, to: end, end })
    this.skipped ||= start > gap.from
    gap.from = Math.max(gap.from, start)
    for (let reach = STRETCH.firstOffsets; gap.from < gap.to && budget > 0 && !signal.aborted;) {
      const length = Math.min(reach, gap.to - gap.from)
      const offset = this.backlogMib === undefined ? gap.from : gap.to - length
      const records = (await collect(recordsOf(log, run, channel, { partition, offset, end: offset + length }))).flat()
      if (offset === gap.from) gap.from += length
      else gap.to = offset
      for (const record of records) {
        this.lastWrittenMs = Math.max(this.lastWrittenMs, record.timeMs)
        if (this.keys?.has(record.key?.toString() ?? '') ?? true)
          this.take(decode(run, channel, valueOf(record)), record)
      }
      const bytes = sum(records.map((record) => valueOf(record).length))
      budget -= bytes
      reach = Math.ceil(length * Math.min(STRETCH.growth, STRETCH.bytes / bytes))
    }
    this.skipped ||= gap.from < gap.to
    gap.to = gap.from
  }
}
