// Reads whole windows' Q (or U), and shows it to the verifier on the way.
import type { Verifier } from '../analysis/verifier'
import type { Services } from '../drivers/services'
import { type DecodedRows, createRowDecoder } from '../input/rows'
import { allocateDoubles, release } from '../kernels/buffer-pool'
import { type Matrix, copyOf } from '../kernels/matrix'
import { Cursor } from '../log/cursor'
import { OffsetGoneError } from '../log/log'
import { readChannel } from '../runs/published'
import type { Run } from '../runs/run'
import type { LogRecord } from '../serde/records/log-record'
import { unless } from '../support/errors'
import type { WholeWindow } from './merged-window'
import { type QRecord, type TallRows, asTallRows, originOf } from './q-order'
import { IncompleteQError, QReader, qReader } from './q-reader'
import { type Selection, findLateWindows, isSelected } from './selection'
import { sortedWindows } from './whole-windows'

export type TallSource = Selection & Partial<Pick<Services, 'registry'>>

/** Gives a reader for each partition's rows on time, and then one for the late rows. Each record holds until the next. */
type TallReader = (window: WholeWindow, verifier?: Verifier | null) => AsyncGenerator<QRecord>[]

const INPUT_WAIT_MS = 1000

/** Windows must be asked for in the order that they were found. */
export function tallReader(source: TallSource): TallReader {
  const [readers, inputs]: [QReader[], ReturnType<typeof inputReader>[]] = [[], []]

  /** A fleet's records carry their rows of A. A single matrix's are in its input, unless that has lost one. */
  async function inputOf(record: QRecord): Promise<Matrix | null> {
    if (source.run.settings.fleet) return asTallRows(record).input
    const { partition } = 'sources' in record ? record : originOf(record, 0)
    const sources =
      'sources' in record
        ? record.sources
        : Array.from(record.times, (_, at) => ({ ...originOf(record, at), count: 1 }))
    const rowsAt = (inputs[partition] ??= inputReader(source, partition))
    const [{ rows }, columns] = [record.matrix, source.run.settings.layout.columns.length]
    const data = allocateDoubles(rows * columns)
    let row = 0
    for (const { offset, index, count } of sources) {
      const decoded = await rowsAt(offset)
      if (decoded === undefined) return null
      data.set(decoded.values.subarray(index * columns, (index + count) * columns), row * columns)
      row += count
    }
    return { rows, columns, data }
  }

  return ({ published, result, q, onTime, late }, verifier) => {
    async function* checked(
      records: AsyncIterable<QRecord> | Iterable<QRecord>,
      rows: number,
      toWhole?: typeof onTime,
    ) {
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
function inputReader({ log, run, registry }: TallSource, partition: number) {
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
export async function* allOfQ({ log }: Services, run: Run, key: string | undefined): AsyncGenerator<TallRows> {
  const selection = { log, run, key }
  const late = await findLateWindows(selection)
  for await (const records of readChannel(log, run, 'q'))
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
