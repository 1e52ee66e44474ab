import { release } from '../kernels/buffer-pool'
import { type Published, decode, recordsOf } from '../runs/published'
import { valueOf } from '../serde/records/log-record'
import type { JoinedRecord } from '../serde/records/parts'
import { TsqrError } from '../support/errors'
import type { Selection, WindowName } from './selection'

/** A window's Q has expired, or has not been assembled yet. */
export class IncompleteQError extends TsqrError {}

/** Windows must be asked for in the order of their results. Each record holds until the next. */
export type QReader = (name: WindowName, rows: number) => AsyncGenerator<Published<'q'>>

/** Reads one partition of the Q topic window by window, though the records of many windows may interleave. */
export function qReader({ log, run, from, follow, consume }: Selection, partition: number): QReader {
  const idOf = ({ key = '', window }: WindowName): string => `${window}/${key}`
  const batchesFrom = (offset: number) => recordsOf(log, run, 'q', { partition, offset, follow, transient: true })
  const unread = records()
  /** The offsets of the records that came before their turn, by window. They are read again. */
  const waiting = new Map<string, number[]>()
  let reread = new Map<number, JoinedRecord>()
  /** A single matrix's windows before this one have expired. Null until its first record has been read. */
  let earliestWindow: number | null = -Infinity

  async function* records(): AsyncGenerator<JoinedRecord, undefined> {
    const at = run.at({ channel: 'q', partition })
    const start = from ? (from.at(partition) ?? 0) : await log.offsetOf(at, 'start')
    if (!from && start > 0 && !run.settings.fleet) earliestWindow = null
    for await (const batch of batchesFrom(start)) {
      yield* batch
      let needed = batch[batch.length - 1].offset + 1
      for (const [offset] of waiting.values()) needed = Math.min(needed, offset)
      if (consume) await log.trim(at, needed)
    }
  }

  async function readUntil(name: WindowName): Promise<Published<'q'> | undefined> {
    while (name.window >= (earliestWindow ?? -Infinity)) {
      const { value: record } = await unread.next()
      if (!record) return
      const rows = decode(run, 'q', valueOf(record))
      earliestWindow ??= rows.window
      if (idOf(rows) === idOf(name)) return rows
      // A single matrix's earlier windows were not asked for, and now never will be.
      if (!('key' in rows) && rows.window < name.window) continue
      const offsets = waiting.get(idOf(rows)) ?? []
      waiting.set(idOf(rows), offsets)
      offsets.push(record.offset)
    }
  }

  async function readAgain(offset: number): Promise<Published<'q'> | undefined> {
    if (!reread.has(offset))
      reread = new Map((await batchesFrom(offset).next()).value?.map((record) => [record.offset, record]))
    const record = reread.get(offset)
    return record && decode(run, 'q', valueOf(record))
  }

  return async function* (name, count) {
    const offsets = waiting.get(idOf(name)) ?? []
    waiting.delete(idOf(name))
    for (let found = 0, next = 0; found < count; next++) {
      const rows = await (next < offsets.length ? readAgain(offsets[next]) : readUntil(name))
      if (rows?.firstRow !== found) throw new IncompleteQError()
      found += rows.matrix.rows
      yield rows
      if ('sources' in rows) release(rows.matrix.data)
    }
  }
}
