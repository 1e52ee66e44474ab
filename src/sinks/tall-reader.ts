// Reads windows' Q (or U), and shows it to the verifier on the way.
import { at, tabulate } from '../analysis/dense'
import type { Verifier } from '../analysis/verifier'
import type { Services } from '../drivers/services'
import { release } from '../kernels/buffer-pool'
import { type Matrix, copyOf } from '../kernels/matrix'
import { loadKernels } from '../kernels/variants'
import type { LogReader } from '../log/log'
import type { Run } from '../runs/run'
import { type DeviceQRows, type DeviceResult, deviceQRowsFormat } from '../serde/records/fleet'
import { type QRows, type Share, qRowsFormat } from '../serde/records/published'
import { rowsOfSources } from '../topology/late-parts'
import { ShardQ } from './device-q-reader'
import { InputRows } from './input-rows'
import type { MergedWindow } from './merged-window'
import { type Found, WholeWindows } from './whole-windows'
import { type FormatReader, readChannel } from './published'
import { type TallRows, originOf } from './q-order'
import { IncompleteQError, PartitionQ, type QReading } from './q-reader'

export type Sources = Pick<Services, 'driver' | 'registry'> & { readonly log: LogReader }

/** Windows must be asked for in the order of their results. */
export class TallReader {
  private readonly partitions = new Map<number, { q: PartitionQ; input: InputRows }>()
  private readonly shards = new Map<number, ShardQ>()

  constructor(
    private readonly services: Sources,
    private readonly run: Run,
    private readonly reading: QReading,
  ) {}

  async *ofDevice(result: DeviceResult, writtenMs: number, verifier: Verifier | null): AsyncGenerator<DeviceQRows> {
    const q = this.shards.get(result.shard) ?? new ShardQ(this.services.log, this.run, result.shard, this.reading)
    this.shards.set(result.shard, q)
    for await (const record of q.rowsOf(result, writtenMs)) {
      await verifier?.add(record.matrix, record.input)
      yield record
    }
  }

  async *ofShare(window: number, share: Share, verifier: Verifier | null): AsyncGenerator<QRows> {
    const { partition, rows, firstOffset } = share
    const { q, input } = this.readersOf(partition)
    // The in-process driver's input is in order of time, so later windows need nothing from before this one.
    if (verifier && this.reading.consume)
      await this.services.log.trim(this.run.at({ channel: 'rows', partition }), firstOffset)
    for await (const record of q.rowsOf(window, rows)) {
      const a = verifier && (await input.of(record.matrix.rows, record.sources))
      await verifier?.add(record.matrix, a)
      if (a) release(a.data)
      yield record
    }
  }

  /** The rows on time, and then the late ones. */
  async *ofWhole(found: Found, merged: MergedWindow, verifier: Verifier | null): AsyncGenerator<TallRows> {
    let rows = 0
    for await (const record of this.partsOf(found, merged)) {
      rows += record.matrix.rows
      await verifier?.add(record.matrix, await this.inputOf(record, merged.result.columns))
      yield record
    }
    if (rows < merged.result.rows) throw new IncompleteQError()
  }

  private async *partsOf(
    { result, writtenMs }: Found,
    { onTime, late }: MergedWindow,
  ): AsyncGenerator<TallRows & { columns: readonly string[] }> {
    const { columns } = result
    const readers =
      'key' in result
        ? [this.ofDevice(result, writtenMs, null)]
        : result.partitions.map((share) => this.ofShare(result.window, share, null))
    for (const records of readers) {
      for await (const record of records)
        yield { ...asTallRows(record), columns, matrix: onTime ? await onTime(record.matrix) : copyOf(record.matrix) }
    }
    if (late) yield* late()
  }

  /** A fleet's records carry their rows of A, and a single matrix's are in its input. */
  private async inputOf(
    record: TallRows & { columns: readonly string[] },
    columns: readonly string[],
  ): Promise<Matrix | null> {
    const { input, times } = record
    if (this.run.settings.fleet) {
      const places = columns.map((name) => record.columns.indexOf(name))
      return input && tabulate(input.rows, places.length, (i, j) => at(input, i, places[j]))
    }
    const sources = Array.from(times, (_, row) => ({ ...originOf(record, row), count: 1 }))
    return this.readersOf(sources[0].partition).input.of(times.length, sources)
  }

  private readersOf(partition: number): { q: PartitionQ; input: InputRows } {
    const { run, services } = this
    const { layout } = run.settings
    const readers = this.partitions.get(partition) ?? {
      q: new PartitionQ(services.log, run, partition, this.reading),
      input: new InputRows(
        services.log,
        run.at({ channel: 'rows', partition }),
        layout,
        services.registry?.forTopic(run.topic('rows')) ?? null,
      ),
    }
    this.partitions.set(partition, readers)
    return readers
  }
}

function asTallRows(record: QRows | DeviceQRows): TallRows {
  if ('key' in record) return record
  const { window, partition, matrix, sources } = record
  return { key: '', window, matrix, input: null, ...rowsOfSources(partition, sources, matrix.rows) }
}

/** All that the Q topic holds, one partition after another, but for the windows with late parts, which follow. */
export async function* allOfQ(services: Sources, run: Run, key: string | undefined): AsyncGenerator<TallRows> {
  const { log } = services
  const windows = await WholeWindows.open(log, run, { key, withQ: true, kernels: () => loadKernels().kernels })
  const format: FormatReader<QRows | DeviceQRows> = run.settings.fleet ? deviceQRowsFormat : qRowsFormat
  try {
    for await (const records of readChannel(log, run, { channel: 'q', format })) {
      for (const rows of records.map(asTallRows))
        if (rows.key === (key ?? rows.key) && !windows.mayHaveLateParts(rows)) yield rows
    }
    if (!windows.hasLateParts) return
    const reader = new TallReader(services, run, { wants: (rows) => windows.mayHaveLateParts(rows) })
    for await (const batch of windows.batches()) {
      for (const found of batch.filter(({ result }) => windows.mayHaveLateParts({ key: '', ...result }))) {
        const merged = await windows.merge(found)
        try {
          if (merged.result.error === null) yield* reader.ofWhole(found, merged, null)
        } catch (error) {
          // Like any other window's, its Q may have expired or be still to come.
          if (!(error instanceof IncompleteQError)) throw error
        }
      }
    }
  } finally {
    await windows.close()
  }
}
