import { Cursor } from '../log/cursor'
import type { LogReader, TopicPartition } from '../log/log'
import type { Run } from '../runs/run'
import type { DeviceQRows } from '../serde/records/fleet'
import type { JoinedRecord } from '../serde/records/parts'
import type { QRows } from '../serde/records/published'
import { TsqrError } from '../support/errors'
import { valueOf } from '../topology/stage'
import { qFormatOf } from './published'

/** A window's Q has expired, or has not been assembled yet. */
export class IncompleteQError extends TsqrError {}

export interface QReading {
  /** Where to begin in each partition. Without it, at the start. */
  readonly from?: readonly number[]
  /** Wait for rows that are still to come until this aborts. */
  readonly follow?: AbortSignal
  /** Remove what has been read. Only for the in-process driver, which has no other reader. */
  readonly consume?: boolean
}

/** A single matrix's has no key. */
export interface WindowName {
  readonly key?: string
  readonly window: number
}

/** Beyond it, a record that waits for its turn is remembered by its offset, and read again. */
const MAX_WAITING_BYTES = 8 << 20

type Rows = QRows | DeviceQRows

/** Reads one partition of the Q topic window by window, though the records of many windows may interleave. */
export class QReader {
  private readonly at: TopicPartition
  private cursor: Cursor | null = null
  /** The last first. */
  private unread: JoinedRecord[] = []
  private readonly waiting = new Map<string, { offset: number; bytes: number; rows: Rows | null }[]>()
  private reread = new Map<number, JoinedRecord>()
  /** A single matrix's windows before this one have expired. Null until its first record has been read. */
  private earliestWindow: number | null = -Infinity

  constructor(
    private readonly log: LogReader,
    private readonly run: Run,
    partition: number,
    private readonly reading: QReading,
    private roomBytes = MAX_WAITING_BYTES,
  ) {
    this.at = run.at({ channel: 'q', partition })
  }

  /** Windows must be asked for in the order of their results. */
  async *rowsOf(name: WindowName, count: number): AsyncGenerator<Rows> {
    for (let found = 0; found < count;) {
      const rows = (await this.takeWaiting(name)) ?? (await this.readUntil(name))
      if (rows.firstRow !== found) throw new IncompleteQError()
      found += rows.matrix.rows
      yield rows
    }
  }

  private async takeWaiting(name: WindowName): Promise<Rows | null> {
    const records = this.waiting.get(idOf(name))
    const first = records?.shift()
    if (records?.length === 0) this.waiting.delete(idOf(name))
    if (first === undefined) return null
    this.roomBytes += first.bytes
    if (first.rows) return first.rows
    if (!this.reread.has(first.offset)) {
      const again = (await this.cursorAt(first.offset).next()) ?? []
      this.reread = new Map(again.map((record) => [record.offset, record]))
    }
    return this.decode(this.reread.get(first.offset))
  }

  private async readUntil(name: WindowName): Promise<Rows> {
    while (name.window >= (this.earliestWindow ?? -Infinity)) {
      if (this.unread.length === 0) await this.readMore()
      const [record] = this.unread.splice(-1)
      const rows = this.decode(record)
      this.earliestWindow ??= rows.window
      if (idOf(rows) === idOf(name)) return rows
      // A single matrix's earlier windows were not asked for, and now never will be.
      if ('key' in rows || rows.window > name.window) this.keep(rows, record)
    }
    throw new IncompleteQError()
  }

  private keep(rows: Rows, record: JoinedRecord): void {
    const { length } = valueOf(record)
    const bytes = length <= this.roomBytes ? length : 0
    const records = this.waiting.get(idOf(rows)) ?? []
    this.waiting.set(idOf(rows), records)
    this.roomBytes -= bytes
    records.push({ offset: record.offset, bytes, rows: bytes > 0 ? rows : null })
  }

  private async readMore(): Promise<void> {
    const { from, consume } = this.reading
    if (this.cursor === null) {
      const start = from ? (from.at(this.at.partition) ?? 0) : await this.log.offsetOf(this.at, 'start')
      if (!from && start > 0 && !this.run.settings.fleet) this.earliestWindow = null
      this.cursor = this.cursorAt(start)
    } else if (consume) {
      let needed = this.cursor.position
      for (const [{ offset }] of this.waiting.values()) needed = Math.min(needed, offset)
      await this.log.trim(this.at, needed)
    }
    this.unread = ((await this.cursor.next()) ?? []).reverse()
  }

  private decode(record: JoinedRecord | undefined): Rows {
    if (record === undefined) throw new IncompleteQError()
    return qFormatOf(this.run).read(valueOf(record), this.run.manifest.schemaIds)
  }

  private cursorAt(offset: number): Cursor {
    const { schemaIds } = this.run.manifest
    return new Cursor(this.log, this.at, offset, { schemaIds, follow: this.reading.follow, transient: true })
  }
}

function idOf({ key = '', window }: WindowName): string {
  return `${window}/${key}`
}
