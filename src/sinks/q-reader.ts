import { Cursor } from '../log/cursor'
import type { LogReader, TopicPartition } from '../log/log'
import { type Published, decode } from '../runs/published'
import type { Run } from '../runs/run'
import type { JoinedRecord } from '../serde/records/parts'
import { TsqrError } from '../support/errors'
import { valueOf } from '../topology/stage'
import type { Selection, WindowName } from './selection'

/** A window's Q has expired, or has not been assembled yet. */
export class IncompleteQError extends TsqrError {}

/** Reads one partition of the Q topic window by window, though the records of many windows may interleave. */
export class QReader {
  private readonly at: TopicPartition
  private readonly unread = this.records()
  /** The offsets of the records that came before their turn, by window. They are read again. */
  private readonly waiting = new Map<string, number[]>()
  private reread = new Map<number, JoinedRecord>()
  /** A single matrix's windows before this one have expired. Null until its first record has been read. */
  private earliestWindow: number | null = -Infinity

  constructor(
    private readonly log: LogReader,
    private readonly run: Run,
    partition: number,
    private readonly reading: Pick<Selection, 'from' | 'follow' | 'consume'>,
  ) {
    this.at = run.at({ channel: 'q', partition })
  }

  /** Windows must be asked for in the order of their results. */
  async *rowsOf(name: WindowName, count: number): AsyncGenerator<Published<'q'>> {
    for (let found = 0; found < count;) {
      const offsets = this.waiting.get(idOf(name)) ?? []
      const offset = offsets.shift()
      if (offsets.length === 0) this.waiting.delete(idOf(name))
      const rows = await (offset === undefined ? this.readUntil(name) : this.readAgain(offset))
      if (rows.firstRow !== found) throw new IncompleteQError()
      found += rows.matrix.rows
      yield rows
    }
  }

  private async readAgain(offset: number): Promise<Published<'q'>> {
    if (!this.reread.has(offset))
      this.reread = new Map((await this.cursorAt(offset).next())?.map((record) => [record.offset, record]))
    const record = this.reread.get(offset)
    if (!record) throw new IncompleteQError()
    return decode(this.run, 'q', valueOf(record))
  }

  private async readUntil(name: WindowName): Promise<Published<'q'>> {
    while (name.window >= (this.earliestWindow ?? -Infinity)) {
      const { value: record } = await this.unread.next()
      if (!record) break
      const rows = decode(this.run, 'q', valueOf(record))
      this.earliestWindow ??= rows.window
      if (idOf(rows) === idOf(name)) return rows
      // A single matrix's earlier windows were not asked for, and now never will be.
      if (!('key' in rows) && rows.window < name.window) continue
      const offsets = this.waiting.get(idOf(rows)) ?? []
      this.waiting.set(idOf(rows), offsets)
      offsets.push(record.offset)
    }
    throw new IncompleteQError()
  }

  private async *records(): AsyncGenerator<JoinedRecord, undefined> {
    const [{ log, at }, { from, consume }] = [this, this.reading]
    const start = from ? (from.at(at.partition) ?? 0) : await log.offsetOf(at, 'start')
    if (!from && start > 0 && !this.run.settings.fleet) this.earliestWindow = null
    const cursor = this.cursorAt(start)
    for await (const records of cursor.batches()) {
      yield* records
      let needed = cursor.position
      for (const [offset] of this.waiting.values()) needed = Math.min(needed, offset)
      if (consume) await log.trim(at, needed)
    }
  }

  private cursorAt(offset: number): Cursor {
    const { schemaIds } = this.run.manifest
    return new Cursor(this.log, this.at, offset, { schemaIds, follow: this.reading.follow, transient: true })
  }
}

function idOf({ key = '', window }: WindowName): string {
  return `${window}/${key}`
}
