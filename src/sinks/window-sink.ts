// Takes published results to the user. Each window's Q is read once, to verify it and to write it.
import { Verifier } from '../analysis/verifier'
import type { Kernels } from '../kernels/kernels'
import { typescriptKernels } from '../kernels/typescript'
import { loadKernels } from '../kernels/variants'
import type { Run } from '../runs/run'
import type { WindowAnalysis } from '../serde/records/analysis'
import { refuse } from '../support/errors'
import type { Span } from '../support/span'
import { AlarmCounts } from './alarm-counts'
import type { MergedWindow } from './merged-window'
import { type Found, WholeWindows } from './whole-windows'
import type { OutFolder, WindowTarget } from './out-folder'
import { hasKeys } from './published'
import { inDeviceOrder, inInputOrder, inMergedOrder } from './q-order'
import { IncompleteQError, type QReading } from './q-reader'
import { type Sources, TallReader } from './tall-reader'
import { type WindowResult, toWindowResult } from './window-result'
import { WindowSorter } from './window-sorter'

export interface DeliveryOptions extends QReading {
  /** Where to begin in the results. Without it, at the start. */
  readonly offset?: number
  /** Where the late parts ended at that moment. An earlier window is given again if it has gained one since. */
  readonly lateOffset?: number
  readonly folder?: OutFolder | null
  /** The kernels to verify with, or null not to. */
  readonly verifyWith?: Kernels | null
  /** The one device to deliver. */
  readonly key?: string
  /** Only the windows that start in it. */
  readonly span?: Span
  /** Holds a fleet's windows back until the last has come, to give them in order of window and key. */
  readonly sorted?: boolean
}

/**
 * A device's window of at most so many multiply-adds is verified on the spot. Each trip to the addon's threads waits for
 * a turn of the event loop, which thousands of windows cannot afford while the stages keep it busy.
 */
const SMALL_WORK = 50_000

export const Q_MISSING = 'Its Q is not all in the Q topic: it is still to be assembled, or has expired.'
const INPUT_MISSING =
  'The residual cannot be measured: the input topic no longer holds all its rows. Verify sooner, or keep it longer.'

/** Refuses what a fleet's run cannot give. */
export function checkDelivery(
  { manifest, settings }: Run,
  { verify, format, key }: { verify: boolean; format?: 'csv' | 'parquet' | 'npy'; key?: string },
): void {
  refuse(
    verify && settings.fleet?.keepInput === false,
    `--verify needs the rows that were built, which run ${manifest.run} did not keep. Replay it with --verify: tsqr replay --job ${manifest.job} --run ${manifest.run} --verify`,
  )
  refuse(
    format === 'npy' && hasKeys(settings) && key === undefined,
    '--format npy holds a single matrix, and this run has one for each device. Use --format csv, or tsqr export --key.',
  )
}

/** Each window is in the folder by the time that it is yielded. It has its late parts, unless the run is followed. */
export async function* deliverWindows(
  services: Sources,
  run: Run,
  options: DeliveryOptions,
): AsyncGenerator<WindowResult, void> {
  const { folder = null, sorted, key, verifyWith } = options
  const { settings, manifest } = run
  // On a topic even one device's results may be out of order, since its clock can step back.
  const isMixed = (hasKeys(settings) && key === undefined) || (settings.fleet && manifest.origin === 'topic')
  const withQ = !settings.rOnly && Boolean(folder ?? verifyWith)
  const sorter = sorted && isMixed && withQ ? new WindowSorter() : null
  const windows = await WholeWindows.open(services.log, run, {
    ...options,
    withQ,
    kernels: () => verifyWith ?? loadKernels().kernels,
  })
  const tall = new TallReader(services, run, windows.qReading)
  const sink = new WindowSink(services, run, { windows, tall, verifyWith, target: folder && (sorter ?? folder) })
  const ready: WindowResult[] = []
  try {
    for await (const batch of sorted && isMixed && !withQ ? windows.sortedBatches() : windows.batches()) {
      for (const [i, found] of batch.entries()) {
        const window = await sink.deliver(found)
        await (sorter ?? folder)?.writeWindow(window)
        if (!sorter) ready.push(window)
        // A fleet's small windows share their writes. Any other window may have to wait for its Q.
        const next = batch.at(i + 1)?.result
        if (ready.length === 0 || (next && 'key' in next && next.blocks <= 1)) continue
        await folder?.flush()
        yield* ready.splice(0)
      }
    }
    for await (const some of sorter?.sorted(folder) ?? []) {
      await folder?.flush()
      yield* some
    }
  } finally {
    await Promise.all([sorter?.close(), windows.close()])
  }
}

interface SinkSetup {
  readonly windows: WholeWindows
  readonly tall: TallReader
  readonly verifyWith: Kernels | null | undefined
  /** Takes the rows of Q. */
  readonly target: WindowTarget | null
}

class WindowSink {
  private readonly alarms: AlarmCounts | null

  constructor(
    private readonly services: Sources,
    private readonly run: Run,
    private readonly setup: SinkSetup,
  ) {
    this.alarms = run.channels.includes('alarms') ? new AlarmCounts(services.log, run) : null
  }

  async deliver(found: Found): Promise<WindowResult> {
    const { windows, verifyWith, target } = this.setup
    const { manifest, settings } = this.run
    const merged = found.late && (await windows.merge(found))
    const result: MergedWindow['result'] = merged?.result ?? found.result
    const window = toWindowResult(result, manifest, this.services.driver)
    if (this.alarms && !('key' in found.result))
      window.alarms = (await this.alarms.of(found.result)) + (result.statistics?.alarms ?? 0)
    if (verifyWith) Object.assign(window, { orthogonality: null, residual: null })
    if (result.analysis && result.rows > 0 && !settings.rOnly && (target || verifyWith)) {
      await this.readTall(found, merged, result.analysis, window).catch((error: unknown) => {
        if (!(error instanceof IncompleteQError)) throw error
        window.warnings.push(Q_MISSING)
      })
    }
    return window
  }

  private async readTall(
    found: Found,
    merged: MergedWindow | null,
    analysis: WindowAnalysis,
    window: WindowResult,
  ): Promise<void> {
    const { tall, verifyWith, target } = this.setup
    const { manifest, settings } = this.run
    const { result } = found
    const [rows, n, width] = [window.rows, window.columns.length, analysis.r.rows]
    const kernels = verifyWith && 'key' in result && (rows + n) * n * n <= SMALL_WORK ? typescriptKernels : verifyWith
    const verifier = kernels ? await Verifier.create(analysis, rows, settings.svd, kernels) : null
    if (merged?.late) {
      const records = tall.ofWhole(found, merged, verifier)
      await (target?.writeTall(inMergedOrder(records, { rows, width }, manifest), window) ?? drain([records]))
    } else if ('key' in result) {
      const records = tall.ofDevice(result, found.writtenMs, verifier)
      await (target?.writeTall(inDeviceOrder(records, { rows, width }, manifest), window) ?? drain([records]))
    } else {
      const shares = result.partitions.map((share) => tall.ofShare(result.window, share, verifier))
      await (target?.writeTall(inInputOrder(shares, width, manifest), window) ?? drain(shares))
    }
    if (!verifier) return
    Object.assign(window, await verifier.errors())
    if (window.residual === null) window.warnings.push(INPUT_MISSING)
  }
}

async function drain(readers: readonly AsyncGenerator[]): Promise<void> {
  for (const reader of readers) while (!(await reader.next()).done);
}
