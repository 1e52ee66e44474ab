// Pairs a run's results with their late parts, and finds the windows that have only those.
import type { Kernels } from '../kernels/kernels'
import type { LogReader } from '../log/log'
import { readLastCheckpoint } from '../runs/checkpoints'
import type { Run } from '../runs/run'
import { type DeviceResult, deviceResultFormat, nameOfDeviceResult } from '../serde/records/fleet'
import type { Result } from '../serde/records/published'
import { type Span, isWithin } from '../support/span'
import { type Reading, seekWindow, batchesOf, resultFormatOf } from './published'
import type { QReading } from './q-reader'
import { emptyResult } from './merged-counts'
import { LateStore, type LateWindow, type WindowName } from './late-store'
import { type MergedWindow, mergeWindow } from './merged-window'
import { WindowOrder, type WindowRecord } from './window-order'

export interface Found {
  /** As it was published on time. */
  readonly result: Result | DeviceResult
  readonly writtenMs: number
  readonly late: LateWindow | null
}

interface Options extends Reading, QReading {
  readonly lateOffset?: number
  readonly key?: string
  readonly span?: Span
  readonly withQ: boolean
  /** Asked for only if there is something to merge. */
  readonly kernels: () => Kernels
}

export class WholeWindows {
  private loadedKernels: Kernels | undefined

  private constructor(
    private readonly log: LogReader,
    private readonly run: Run,
    private readonly options: Options,
    private readonly store: LateStore | null,
    /** A single matrix's window may have late rows from one partition while another holds it open. */
    private readonly closedThrough: number,
  ) {}

  /** The late parts are read first, so every result that they belong to has been published. */
  static async open(log: LogReader, run: Run, options: Options): Promise<WholeWindows> {
    const { follow, key, withQ, lateOffset: newFrom } = options
    const store = follow ? null : await LateStore.open(log, run, { key, withQ, newFrom })
    const reducer = store && !run.settings.fleet ? await readLastCheckpoint(log, run.checkpoints('reduce', 0)) : null
    return new WholeWindows(log, run, options, store, reducer ? (reducer.reduce?.doneThrough ?? -Infinity) : Infinity)
  }

  private get kernels(): Kernels {
    return (this.loadedKernels ??= this.options.kernels())
  }

  /** How to read the Q of these windows. Where some may be earlier ones, that begins at the start. */
  get qReading(): QReading {
    const { follow, consume, key, from, span } = this.options
    const wants: QReading['wants'] = (rows, shard, offset) =>
      rows.key === (key ?? rows.key) &&
      isWithin(rows.window, span) &&
      (offset >= (from?.at(shard) ?? 0) || this.mayHaveLateParts(rows))
    return { follow, consume, wants, from: this.store?.hasNew ? undefined : from }
  }

  get hasLateParts(): boolean {
    return this.store !== null
  }

  mayHaveLateParts(name: WindowName): boolean {
    return this.store?.mayHold(name) ?? false
  }

  /** In the order of the results. A fleet's windows that have only late parts come last. */
  async *batches(): AsyncGenerator<Found[]> {
    const { log, run, store } = this
    const { offset: from = 0, follow, key, span } = this.options
    const start = span?.from !== undefined && !run.settings.fleet ? await seekWindow(log, run, span.from) : undefined
    const reading = {
      format: resultFormatOf(run),
      offset: store?.hasNew ? start : (this.options.offset ?? start),
      follow,
    }
    for await (const records of batchesOf(log, run, { channel: 'results', ...reading })) {
      const batch: Found[] = []
      for (const { value: result, writtenMs, offset } of records) {
        const name = { key: 'key' in result ? result.key : '', window: result.window }
        if (name.key !== (key ?? name.key) || !isWithin(name.window, span)) continue
        if (store && !run.settings.fleet) {
          if (batch.length > 0) yield batch.splice(0)
          yield* this.lateOnly(result.window)
        }
        const late = store?.mayHold(name) ? await store.take(name) : null
        if (offset >= from || late?.isNew) batch.push({ result, writtenMs, late })
        // A window's list of parts may be long.
        if (late && batch.length > 0) yield batch.splice(0)
      }
      yield batch
      if (!run.settings.fleet && (records.at(-1)?.value.window ?? -Infinity) >= (span?.to ?? Infinity)) break
    }
    yield* this.lateOnly(this.closedThrough)
  }

  /** A fleet's, in order of window and key. Each result is sorted as it was published, and decoded only then. */
  async *sortedBatches(): AsyncGenerator<Found[]> {
    const { log, run, store } = this
    const { offset: from = 0, follow, key } = this.options
    const { schemaIds } = run.manifest
    const format = {
      read: (bytes: Buffer): WindowRecord => {
        // Reading a foreign record in full gives the error that names it.
        const isOurs = deviceResultFormat.holds(bytes, schemaIds)
        return { ...(isOurs ? nameOfDeviceResult(bytes) : deviceResultFormat.read(bytes, schemaIds)), bytes }
      },
    }
    const order = new WindowOrder()
    try {
      const offset = store?.hasNew ? undefined : this.options.offset
      for await (const records of batchesOf(log, run, { channel: 'results', format, offset, follow })) {
        for (const { value, offset } of records) {
          const late = store?.mayHold(value) ? await store.take(value) : null
          if (value.key === (key ?? value.key) && (offset >= from || late?.isNew)) await order.add(value)
        }
      }
      for await (const [{ result }] of this.lateOnly(Infinity))
        if ('key' in result) await order.add({ ...result, bytes: deviceResultFormat.encodeToKeep(result) })
      for await (const records of order.sorted()) {
        const batch: Found[] = []
        for (const record of records) {
          const late = store?.mayHold(record) ? await store.take(record) : null
          batch.push({ result: deviceResultFormat.read(record.bytes, schemaIds), writtenMs: 0, late })
        }
        yield batch
      }
    } finally {
      await order.spool.close()
    }
  }

  merge({ result, late }: Found): Promise<MergedWindow> {
    const { run, kernels, store, options } = this
    const spool = options.withQ ? store?.spool : undefined
    return mergeWindow(result, late?.parts ?? [], { manifest: run.manifest, kernels, spool, exact: late?.exact })
  }

  async close(): Promise<void> {
    await this.store?.close()
  }

  private async *lateOnly(beforeMs: number): AsyncGenerator<Found[]> {
    for await (const late of this.store?.untaken(beforeMs) ?? [])
      if (late.isNew && isWithin(late.window, this.options.span))
        yield [{ result: emptyResult(late, this.run.manifest, this.kernels.name), writtenMs: 0, late }]
  }
}
