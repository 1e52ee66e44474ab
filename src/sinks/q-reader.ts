// Reads whole windows' Q (or U), and shows it to the verifier on the way.
import { range } from '../analysis/dense'
import type { Verifier } from '../analysis/verifier'
import { type DecodedRows, createRowDecoder } from '../input/rows'
import { allocateDoubles, release } from '../kernels/buffer-pool'
import { type Matrix, copyOf } from '../kernels/matrix'
import { Cursor } from '../log/cursor'
import { OffsetGoneError } from '../log/log'
import { type Published, decode, readChannel, recordsOf } from '../runs/published'
import { type LogRecord, valueOf } from '../serde/records/log-record'
import type { JoinedRecord } from '../serde/records/parts'
import { TsqrError, unless } from '../support/errors'
import type { WholeWindow } from './merged-window'
import { type QRecord, type TallRows, asTallRows, originOf } from './q-order'
import { type Selection, type WindowName, findLateWindows, isSelected } from './selection'
import { sortedWindows } from './whole-windows'

/** A window's Q has expired, or has not been assembled yet. */
export class IncompleteQError extends TsqrError {}

/** Windows must be asked for in the order of their results. Each record holds until the next. */
type QReader = (name: WindowName, rows: number) => AsyncGenerator<Published<'q'>>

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

/** Gives a reader for each partition's rows on time, and then one for the late rows. Each record holds until the next. */
type TallReader = (window: WholeWindow, verifier?: Verifier | null) => AsyncGenerator<QRecord>[]
type QRecords = AsyncIterable<QRecord> | Iterable<QRecord>

const INPUT_WAIT_MS = 1000

/** Windows must be asked for in the order that they were found. */
export function tallReader(source: Selection): TallReader {
  const [readers, inputs]: [QReader[], ReturnType<typeof inputReader>[]] = [[], []]

  /** A fleet's records carry their rows of A. A single matrix's are in its input, unless that has lost one. */
  async function inputOf(record: QRecord): Promise<Matrix | null> {
    if (source.run.settings.fleet) return asTallRows(record).input
    const { partition } = 'sources' in record ? record : originOf(record, 0)
    const rowsAt = (inputs[partition] ??= inputReader(source, partition))
    const [{ rows }, columns] = [record.matrix, source.run.settings.layout.columns.length]
    const runs = 'sources' in record ? record.sources : range(rows).map((at) => ({ ...originOf(record, at), count: 1 }))
    const data = allocateDoubles(rows * columns)
    let row = 0
    for (const { offset, index, count } of runs) {
      const decoded = await rowsAt(offset)
      if (decoded === undefined) return null
      data.set(decoded.values.subarray(index * columns, (index + count) * columns), row * columns)
      row += count
    }
    return { rows, columns, data }
  }

  return ({ published, result, q, onTime, late }, verifier) => {
    async function* checked(records: QRecords, rows: number, toWhole?: typeof onTime) {
      for await (const own of records) {
        const record = toWhole ? await toWhole(own) : own
        const a = verifier ? await inputOf(record) : null
        await verifier?.add(record.matrix, a)
        if (a && 'sources' in own) release(a.data)
        rows -= record.matrix.rows
        yield record
      }
      if (rows > 0) throw new IncompleteQError()
    }
    const shares = 'key' in published ? [{ partition: published.shard, rows: published.rows }] : published.partitions
    const early = shares.map(({ partition, rows }) =>
      checked(q ?? (readers[partition] ??= qReader(source, partition))(result, rows), rows, onTime),
    )
    return late ? [...early, checked(late(), result.late ?? 0)] : early
  }
}

/** Decodes the input record at an offset, unless retention or compaction has removed it. Each holds until the next. */
function inputReader({ log, run, registry }: Selection, partition: number) {
  const decoder = createRowDecoder(run.settings.layout, registry?.forTopic(run.topic('rows')) ?? null)
  const cursor = new Cursor(log, run.at({ channel: 'rows', partition }), 0, { transient: true })
  let batch = new Map<number, LogRecord>()
  let last: { offset: number; decoded?: DecodedRows } | undefined
  return async (offset: number): Promise<DecodedRows | undefined> => {
    if (!batch.has(offset)) {
      cursor.position = offset
      const records = await cursor.fetch(INPUT_WAIT_MS).catch(unless(OffsetGoneError, []))
      await decoder.prepare(records)
      batch = new Map(records.map((record) => [record.offset, record]))
    }
    const record = batch.get(offset)
    if (last?.offset !== offset) last = { offset, decoded: record && decoder.decode(record) }
    return last.decoded
  }
}

/** All that the Q topic holds, one partition after another, but for the windows with late parts, which follow. */
export async function* allOfQ(selection: Selection): AsyncGenerator<TallRows> {
  const late = await findLateWindows(selection)
  for await (const records of readChannel(selection.log, selection.run, 'q'))
    yield* records.filter((rows) => isSelected(rows, selection) && !late?.mayInclude(rows)).map(asTallRows)
  if (late === null) return
  const readersOf = tallReader(selection)
  for await (const batch of sortedWindows({ ...selection, late, withQ: true, onlyLate: true })) {
    for (const window of batch.filter(({ result }) => result.error === null)) {
      try {
        for (const records of readersOf(window))
          for await (const record of records) yield { ...asTallRows(record), matrix: copyOf(record.matrix) }
      } catch (error) {
        // Like any other window's, its Q may have expired or be still to come.
        if (!(error instanceof IncompleteQError)) throw error
      }
    }
  }
}
