import { Cursor } from '../log/cursor'
import type { LogReader, TopicPartition } from '../log/log'
import type { Run } from '../runs/run'
import { type DeviceQRows, type DeviceResult, deviceQRowsFormat } from '../serde/records/fleet'
import type { JoinedRecord } from '../serde/records/parts'
import { valueOf } from '../topology/stage'
import { IncompleteQError, type QReading } from './q-reader'

/** For all shards together. Beyond it, a record that waits for its turn is remembered by its offset, and read again. */
const MAX_WAITING_BYTES = 32 << 20
/** No transaction lasts this long. */
const TRANSACTION_MS = 120_000

interface Waiting {
  readonly offset: number
  readonly bytes: number
  readonly rows: DeviceQRows | null
}

/** Reads one shard of a fleet's Q topic, in which the records of many devices and windows interleave. */
export class ShardQ {
  private readonly at: TopicPartition
  private cursor: Cursor | null = null
  private unread: JoinedRecord[] = []
  /** By device and window, in the order that they were first seen. */
  private readonly waiting = new Map<string, Waiting[]>()
  private roomBytes: number
  private reread = new Map<number, JoinedRecord>()
  private hasExpired = false
  private lastWrittenMs = -Infinity

  constructor(
    private readonly log: LogReader,
    private readonly run: Run,
    shard: number,
    private readonly reading: QReading,
    maxWaitingBytes = MAX_WAITING_BYTES / (run.settings.fleet?.shards ?? 1),
  ) {
    this.at = run.at({ channel: 'q', partition: shard })
    this.roomBytes = maxWaitingBytes
  }

  /** Windows must be asked for in the order of their results. `writtenMs` is when the result was. */
  async *rowsOf(result: DeviceResult, writtenMs: number): AsyncGenerator<DeviceQRows> {
    const name = nameOf(result)
    // A window of one block has its Q in its result's transaction, so there is no need to look further for an expired one.
    const untilMs = result.blocks > 1 ? Infinity : writtenMs + TRANSACTION_MS
    for (let found = 0; found < result.rows;) {
      const rows = (await this.takeWaiting(name)) ?? (await this.readUntil(name, untilMs))
      if (rows.firstRow !== found) throw new IncompleteQError()
      found += rows.matrix.rows
      yield rows
    }
  }

  private async takeWaiting(name: string): Promise<DeviceQRows | null> {
    const records = this.waiting.get(name)
    const first = records?.shift()
    if (records?.length === 0) this.waiting.delete(name)
    if (first === undefined) return null
    this.roomBytes += first.bytes
    if (first.rows) return first.rows
    if (!this.reread.has(first.offset)) {
      const again = (await this.cursorAt(first.offset).next()) ?? []
      this.reread = new Map(again.map((record) => [record.offset, record]))
    }
    const record = this.reread.get(first.offset)
    if (record === undefined) throw new IncompleteQError()
    return this.decode(record)
  }

  private async readUntil(name: string, untilMs: number): Promise<DeviceQRows> {
    for (;;) {
      if (this.hasExpired && this.lastWrittenMs > untilMs) throw new IncompleteQError()
      if (this.unread.length === 0) await this.readMore()
      const record = this.unread.pop()
      if (record === undefined) throw new IncompleteQError()
      this.lastWrittenMs = record.timeMs
      const rows = this.decode(record)
      if (nameOf(rows) === name) return rows
      if (this.reading.wants?.(rows, this.at.partition, record.offset) ?? true) this.keep(rows, record)
    }
  }

  private keep(rows: DeviceQRows, record: JoinedRecord): void {
    const { length } = valueOf(record)
    const bytes = length <= this.roomBytes ? length : 0
    const records = this.waiting.get(nameOf(rows)) ?? []
    this.waiting.set(nameOf(rows), records)
    this.roomBytes -= bytes
    records.push({ offset: record.offset, bytes, rows: bytes > 0 ? rows : null })
  }

  private async readMore(): Promise<void> {
    const { from, consume } = this.reading
    if (this.cursor === null) {
      const start = from ? (from.at(this.at.partition) ?? 0) : await this.log.offsetOf(this.at, 'start')
      this.hasExpired = !from && start > 0
      this.cursor = this.cursorAt(start)
    } else if (consume) {
      let needed = this.cursor.position
      for (const [{ offset }] of this.waiting.values()) needed = Math.min(needed, offset)
      await this.log.trim(this.at, needed)
    }
    this.unread = ((await this.cursor.next()) ?? []).reverse()
  }

  private decode(record: JoinedRecord): DeviceQRows {
    return deviceQRowsFormat.read(valueOf(record), this.run.manifest.schemaIds)
  }

  private cursorAt(offset: number): Cursor {
    return new Cursor(this.log, this.at, offset, {
      schemaIds: this.run.manifest.schemaIds,
      follow: this.reading.follow,
    })
  }
}

function nameOf({ key, window }: Pick<DeviceResult, 'key' | 'window'>): string {
  return `${window}/${key}`
}
