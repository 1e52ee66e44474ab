import { release } from '../kernels/buffer-pool'
import { Cursor } from '../log/cursor'
import type { LogReader, TopicPartition } from '../log/log'
import type { Run } from '../runs/run'
import type { DeviceQRows } from '../serde/records/fleet'
import { type QRows, qRowsFormat } from '../serde/records/published'
import { TsqrError } from '../support/errors'
import { valueOf } from '../topology/stage'

/** A window's Q has expired, or has not been assembled yet. */
export class IncompleteQError extends TsqrError {}

export interface QReading {
  /** Where to begin in each partition. Without it, at the start. */
  readonly from?: readonly number[]
  /** Wait for rows that are still to come until this aborts. */
  readonly follow?: AbortSignal
  /** Remove what has been read. Only for the in-process driver, which has no other reader. */
  readonly consume?: boolean
  /** Whether a device's record may yet be asked for. Without it, all may. */
  readonly wants?: (rows: DeviceQRows, shard: number, offset: number) => boolean
}

const MAX_AHEAD_BYTES = 16 << 20

/** Reads one partition of the Q topic window by window, though neighbouring windows' records may interleave. */
export class PartitionQ {
  private readonly at: TopicPartition
  private cursor: Cursor | null = null
  /** Read, but not yet asked for. */
  private ahead: { offset: number; rows: QRows }[] = []
  /** Windows before this one have expired. */
  private earliestWindow: number | null = -Infinity

  constructor(
    private readonly log: LogReader,
    private readonly run: Run,
    partition: number,
    private readonly reading: QReading,
  ) {
    this.at = run.at({ channel: 'q', partition })
  }

  /** Windows must be asked for in order. Each record holds until the next is asked for. */
  async *rowsOf(window: number, count: number): AsyncGenerator<QRows> {
    const later: PartitionQ['ahead'] = []
    let [laterBytes, comeBackTo, found] = [0, Infinity, 0]
    try {
      while (found < count) {
        if (this.ahead.length === 0) await this.readMore()
        const next = window >= (this.earliestWindow ?? -Infinity) ? this.ahead.shift() : undefined
        if (next === undefined) throw new IncompleteQError()
        if (next.rows.window === window) {
          if (next.rows.firstRow !== found) throw new IncompleteQError()
          found += next.rows.matrix.rows
          yield next.rows
          release(next.rows.matrix.data)
        } else if (next.rows.window > window) {
          if ((laterBytes += next.rows.matrix.data.byteLength + 256) <= MAX_AHEAD_BYTES) later.push(next)
          else comeBackTo = Math.min(comeBackTo, next.offset)
        }
        if (this.reading.consume)
          await this.log.trim(this.at, Math.min(later.at(0)?.offset ?? Infinity, comeBackTo, next.offset + 1))
      }
    } finally {
      if (comeBackTo < Infinity) this.cursor = this.cursorAt(comeBackTo)
      if (comeBackTo < Infinity || later.length > 0)
        this.ahead = comeBackTo < Infinity ? later : [...later, ...this.ahead]
    }
  }

  private async readMore(): Promise<void> {
    const { from } = this.reading
    if (this.cursor === null) {
      const start = from ? (from.at(this.at.partition) ?? 0) : await this.log.offsetOf(this.at, 'start')
      if (!from && start > 0) this.earliestWindow = null
      this.cursor = this.cursorAt(start)
    }
    const records = (await this.cursor.next()) ?? []
    this.ahead = records.map((record) => ({
      offset: record.offset,
      rows: qRowsFormat.read(valueOf(record), this.run.manifest.schemaIds),
    }))
    this.earliestWindow ??= this.ahead.at(0)?.rows.window ?? null
  }

  private cursorAt(offset: number): Cursor {
    return new Cursor(this.log, this.at, offset, {
      schemaIds: this.run.manifest.schemaIds,
      follow: this.reading.follow,
      transient: true,
    })
  }
}
