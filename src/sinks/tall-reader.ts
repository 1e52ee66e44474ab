// Reads whole windows' Q (or U), and shows it to the verifier on the way.
import type { Verifier } from '../analysis/verifier'
import type { Services } from '../drivers/services'
import { release } from '../kernels/buffer-pool'
import { type Matrix, copyOf } from '../kernels/matrix'
import { loadKernels } from '../kernels/variants'
import type { LogReader } from '../log/log'
import type { Run } from '../runs/run'
import { InputRows } from './input-rows'
import { type MergedWindow, mergeWindow } from './merged-window'
import { qFormatOf, readChannel } from './published'
import { type QRecord, type TallRows, asTallRows, originOf } from './q-order'
import { IncompleteQError, QReader, type QReading } from './q-reader'
import { type Found, sortedWindows } from './whole-windows'
import { findLateWindows, isSelected } from './window-items'

export type Sources = Pick<Services, 'driver' | 'registry'> & { readonly log: LogReader }

/** Windows must be asked for in the order that they were found. */
export class TallReader {
  private readonly q: QReader[] = []
  private readonly inputs: InputRows[] = []

  constructor(
    private readonly services: Sources,
    private readonly run: Run,
    private readonly reading: QReading,
  ) {}

  /** One for each partition's rows on time, and then one for the late rows. Each record holds until the next. */
  readersOf({ result, q }: Found, merged: MergedWindow, verifier: Verifier | null): AsyncGenerator<QRecord>[] {
    const { services, run, reading } = this
    const shares = 'key' in result ? [{ partition: result.shard, rows: result.rows }] : result.partitions
    const onTime = shares.map(({ partition, rows }) => {
      const records =
        q ?? (this.q[partition] ??= new QReader(services.log, run, partition, reading)).rowsOf(result, rows)
      return this.checked(records, rows, verifier, merged.onTime)
    })
    return merged.late ? [...onTime, this.checked(merged.late(), merged.result.late ?? 0, verifier)] : onTime
  }

  private async *checked(
    records: AsyncIterable<QRecord> | Iterable<QRecord>,
    rows: number,
    verifier: Verifier | null,
    toWhole?: MergedWindow['onTime'],
  ): AsyncGenerator<QRecord> {
    for await (const own of records) {
      const record = toWhole ? await toWhole(own) : own
      const a = verifier && (await this.inputOf(record))
      await verifier?.add(record.matrix, a)
      rows -= record.matrix.rows
      yield record
      if ('sources' in own) for (const spent of a ? [own.matrix, a] : [own.matrix]) release(spent.data)
    }
    if (rows > 0) throw new IncompleteQError()
  }

  /** A fleet's records carry their rows of A, and a single matrix's are in its input. */
  private async inputOf(record: QRecord): Promise<Matrix | null> {
    const { services, run } = this
    if (run.settings.fleet) return asTallRows(record).input
    const partition = 'sources' in record ? record.partition : originOf(record, 0).partition
    const sources =
      'sources' in record
        ? record.sources
        : Array.from(record.times, (_, at) => ({ ...originOf(record, at), count: 1 }))
    this.inputs[partition] ??= new InputRows(services, run, partition)
    return this.inputs[partition].of(record.matrix.rows, sources)
  }
}

/** All that the Q topic holds, one partition after another, but for the windows with late parts, which follow. */
export async function* allOfQ(services: Sources, run: Run, key: string | undefined): AsyncGenerator<TallRows> {
  const { log } = services
  const late = await findLateWindows(log, run, { key })
  for await (const records of readChannel(log, run, { channel: 'q', format: qFormatOf(run) }))
    yield* records.filter((rows) => isSelected(rows, { key }) && !late?.mayInclude(rows)).map(asTallRows)
  if (late === null) return
  const [{ kernels }, reader] = [loadKernels(), new TallReader(services, run, {})]
  for await (const batch of sortedWindows(log, run, { key, late, withQ: true, onlyLate: true }, () => kernels.name)) {
    for (const found of batch) {
      const merged = await mergeWindow(found.result, found.late?.parts ?? [], {
        ...found.late,
        manifest: run.manifest,
        kernels,
      })
      try {
        for (const records of merged.result.error === null ? reader.readersOf(found, merged, null) : [])
          for await (const record of records) yield { ...asTallRows(record), matrix: copyOf(record.matrix) }
      } catch (error) {
        // Like any other window's, its Q may have expired or be still to come.
        if (!(error instanceof IncompleteQError)) throw error
      }
    }
  }
}
