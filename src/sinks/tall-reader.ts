// Reads whole windows' Q (or U), and shows it to the verifier on the way.
import type { Verifier } from '../analysis/verifier'
import type { Services } from '../drivers/services'
import { type DecodedRows, createRowDecoder } from '../input/rows'
import { allocateDoubles, release } from '../kernels/buffer-pool'
import { type Matrix, copyOf } from '../kernels/matrix'
import { Cursor } from '../log/cursor'
import { type LogReader, OffsetGoneError } from '../log/log'
import { readChannel } from '../runs/published'
import type { Run } from '../runs/run'
import type { LogRecord } from '../serde/records/log-record'
import { type QRecord, type TallRows, asTallRows, originOf } from './q-order'
import { IncompleteQError, QReader } from './q-reader'
import { type Selection, findLateWindows, isSelected } from './selection'
import { type WholeWindow, sortedWindows } from './whole-windows'

export type Sources = Pick<Services, 'driver' | 'registry'> & { readonly log: LogReader }

const INPUT_WAIT_MS = 1000

/** Windows must be asked for in the order that they were found. */
export class TallReader {
  private readonly q: QReader[] = []
  private readonly inputs: ReturnType<typeof inputReader>[] = []

  constructor(
    private readonly services: Sources,
    private readonly run: Run,
    private readonly reading: Selection,
  ) {}

  /** One for each partition's rows on time, and then one for the late rows. Each record holds until the next. */
  readersOf(
    { published, result, q, onTime, late }: WholeWindow,
    verifier?: Verifier | null,
  ): AsyncGenerator<QRecord>[] {
    const { services, run, reading } = this
    const shares = 'key' in published ? [{ partition: published.shard, rows: published.rows }] : published.partitions
    const readers = shares.map(({ partition, rows }) => {
      const own = q ?? (this.q[partition] ??= new QReader(services.log, run, partition, reading)).rowsOf(result, rows)
      return this.checked(own, rows, verifier, onTime)
    })
    return late ? [...readers, this.checked(late(), result.late ?? 0, verifier)] : readers
  }

  private async *checked(
    records: AsyncIterable<QRecord> | Iterable<QRecord>,
    rows: number,
    verifier?: Verifier | null,
    toWhole?: WholeWindow['onTime'],
  ): AsyncGenerator<QRecord> {
    for await (const own of records) {
      const record = toWhole ? await toWhole(own) : own
      const a = verifier ? await this.inputOf(record) : null
      await verifier?.add(record.matrix, a)
      rows -= record.matrix.rows
      yield record
      if ('sources' in own) for (const spent of a ? [own.matrix, a] : [own.matrix]) release(spent.data)
    }
    if (rows > 0) throw new IncompleteQError()
  }

  /** A fleet's records carry their rows of A. A single matrix's are in its input, unless that has lost one. */
  private async inputOf(record: QRecord): Promise<Matrix | null> {
    const { services, run } = this
    if (run.settings.fleet) return asTallRows(record).input
    const { partition } = 'sources' in record ? record : originOf(record, 0)
    const sources =
      'sources' in record
        ? record.sources
        : Array.from(record.times, (_, at) => ({ ...originOf(record, at), count: 1 }))
    const rowsAt = (this.inputs[partition] ??= inputReader(services, run, partition))
    const [{ rows }, columns] = [record.matrix, run.settings.layout.columns.length]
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
}

/** Decodes the input record at an offset, unless retention or compaction has removed it. Each holds until the next. */
function inputReader({ log, registry }: Sources, run: Run, partition: number) {
  const decoder = createRowDecoder(run.settings.layout, registry?.forTopic(run.topic('rows')) ?? null)
  const cursor = new Cursor(log, run.at({ channel: 'rows', partition }), 0, { transient: true })
  let batch = new Map<number, LogRecord>()
  let last: { offset: number; decoded?: DecodedRows } | undefined
  return async (offset: number): Promise<DecodedRows | undefined> => {
    if (!batch.has(offset)) {
      cursor.position = offset
      const records = await cursor.fetch(INPUT_WAIT_MS).catch((error: unknown) => {
        if (error instanceof OffsetGoneError) return []
        throw error
      })
      await decoder.prepare(records)
      batch = new Map(records.map((record) => [record.offset, record]))
    }
    const record = batch.get(offset)
    if (last?.offset !== offset) last = { offset, decoded: record && decoder.decode(record) }
    return last.decoded
  }
}

/** All that the Q topic holds, one partition after another, but for the windows with late parts, which follow. */
export async function* allOfQ(services: Sources, run: Run, key: string | undefined): AsyncGenerator<TallRows> {
  const { log } = services
  const late = await findLateWindows(log, run, { key })
  for await (const records of readChannel(log, run, 'q'))
    yield* records.filter((rows) => isSelected(rows, { key }) && !late?.mayInclude(rows)).map(asTallRows)
  if (late === null) return
  const reader = new TallReader(services, run, {})
  for await (const batch of sortedWindows(log, run, { key, late, withQ: true, onlyLate: true })) {
    for (const window of batch.filter(({ result }) => result.error === null)) {
      try {
        for (const records of reader.readersOf(window))
          for await (const record of records) yield { ...asTallRows(record), matrix: copyOf(record.matrix) }
      } catch (error) {
        // Like any other window's, its Q may have expired or be still to come.
        if (!(error instanceof IncompleteQError)) throw error
      }
    }
  }
}
