import { Cursor } from '../log/cursor'
import { type LogReader, OffsetGoneError, readableOf } from '../log/log'
import type { Run } from '../runs/run'
import type { LogRecord } from '../serde/records/log-record'
import type { FormatReader } from '../sinks/published'
import { systemClock } from '../support/clock'
import { type Channel, valueOf } from '../topology/stage'
import { SharedRead } from './shared-read'

const FETCH_WAIT_MS = 1000

export interface TailOptions<T extends object> {
  readonly channel: Channel
  readonly format: FormatReader<T>
  readonly take: (value: T, record: LogRecord) => void
  /** Only records with these keys are decoded and taken. */
  readonly keys?: ReadonlySet<string>
  /** A reader that is behind by more than twice this jumps ahead, to leave about this much. */
  readonly backlogBytes: number
}

/** Reads what a channel has gained since the last time, at a cost that does not grow with the run's age. */
export class Tail<T extends object> {
  skipped = false
  private readonly cursors = new Map<number, Cursor>()

  constructor(
    private readonly log: LogReader,
    private readonly run: Run,
    private readonly options: TailOptions<T>,
  ) {}

  async catchUp(signal: AbortSignal): Promise<void> {
    const { channel, backlogBytes } = this.options
    if (!this.run.channels.includes(channel)) return
    const partitions = (await this.log.partitionCount(this.run.topic(channel))) ?? 0
    for (let partition = 0; partition < partitions && !signal.aborted; partition++) {
      await this.readPartition(partition, backlogBytes / partitions, signal).catch((error: unknown) => {
        // Retention has overtaken us. The next read begins at the new start.
        if (!(error instanceof OffsetGoneError)) throw error
      })
    }
  }

  private async readPartition(partition: number, backlogBytes: number, signal: AbortSignal): Promise<void> {
    const { channel, format, take, keys } = this.options
    const { schemaIds } = this.run.manifest
    const at = this.run.at({ channel, partition })
    const seek = (offset: number): Cursor => {
      const moved = new Cursor(this.log, at, offset, { schemaIds })
      this.cursors.set(partition, moved)
      this.skipped ||= offset > 0
      return moved
    }
    const { start, stableEnd } = await readableOf(this.log, at)
    let cursor = this.cursors.get(partition)
    if (cursor === undefined || cursor.position < start) cursor = seek(start)
    // A record that comes in parts yields its bytes only with the last of them.
    for (let measuredFrom = cursor.position; cursor.position < stableEnd && !signal.aborted;) {
      const before = cursor.position
      const records = await cursor.fetch(FETCH_WAIT_MS, signal)
      if (cursor.position === before) return
      if (records.length === 0) continue
      const bytes = records.reduce((sum, record) => sum + valueOf(record).length, 0)
      const affordable = Math.ceil((backlogBytes / bytes) * (cursor.position - measuredFrom))
      if (stableEnd - cursor.position > 2 * affordable) cursor = seek(stableEnd - affordable)
      else
        for (const record of records)
          if (keys?.has(record.key?.toString() ?? '') ?? true) take(format.read(valueOf(record), schemaIds), record)
      measuredFrom = cursor.position
    }
  }
}

/** Tails that catch up together, in one read that all askers share. */
export class Tails extends SharedRead<true> {
  constructor(
    private readonly all: readonly Pick<Tail<object>, 'catchUp' | 'skipped'>[],
    signal: AbortSignal,
  ) {
    super(async () => {
      for (const tail of all) await tail.catchUp(signal)
      return true
    }, systemClock)
  }

  get skipped(): boolean {
    return this.all.some(({ skipped }) => skipped)
  }
}
