// Takes published results to the user. Each window's Q is read once, to verify it and to write it.
import { verifierOf } from '../analysis/verifier'
import type { Options } from '../config/options'
import type { Services } from '../drivers/services'
import { typescriptKernels } from '../kernels/typescript'
import { hasKeys } from '../runs/published'
import type { Run } from '../runs/run'
import { refuse, unless } from '../support/errors'
import { alarmCounter } from './alarm-counts'
import type { WholeWindow } from './merged-window'
import type { OutFolder } from './out-folder'
import { inInputOrder } from './q-order'
import { IncompleteQError, tallReader } from './q-reader'
import { type Selection, findLateWindows, publishedWindows } from './selection'
import { sortedWindows } from './whole-windows'
import { type WindowResult, toWindowResult } from './window-result'

type Sources = Pick<Services, 'driver' | 'registry'> & Pick<Selection, 'log'>

interface Delivery extends Omit<Selection, 'log' | 'run'> {
  readonly folder?: OutFolder | null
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
export function checkDelivery({ manifest, settings }: Run, { verify, format, key }: Partial<Options>): void {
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
export async function* deliverWindows(from: Sources, run: Run, options: Delivery): AsyncGenerator<WindowResult, void> {
  const { log, driver, registry } = from
  const { folder = null, verifyWith = null, follow, consume } = options
  const selection = { ...options, log, run, registry }
  const { settings, manifest } = run
  const withQ = !settings.rOnly && Boolean(folder ?? verifyWith)
  const late = follow ? null : await findLateWindows(selection)
  const alarms = run.channels.includes('alarms') ? alarmCounter(log, run) : null
  const readersOf = tallReader(late?.earlier ?? selection)

  async function deliver(whole: WholeWindow): Promise<WindowResult> {
    const { published, result } = whole
    const window = toWindowResult(result, manifest, driver)
    if (alarms && !('key' in published)) window.alarms = (await alarms(published)) + (result.statistics?.alarms ?? 0)
    if (verifyWith) Object.assign(window, { orthogonality: null, residual: null })
    const lacksQ = withQ && (await readTall(whole, window).catch(unless(IncompleteQError, true)))
    if (lacksQ) window.warnings.push(Q_MISSING)
    folder?.writeWindow(window)
    return window
  }

  async function readTall(whole: WholeWindow, window: WindowResult): Promise<void> {
    const [{ rows, columns }, { analysis }] = [window, whole.result]
    if (analysis === null || rows === 0) return
    const isSmall = settings.fleet && (rows + columns.length) * columns.length ** 2 <= SMALL_WORK
    const verifier =
      verifyWith && (await verifierOf(analysis, rows, settings.svd, isSmall ? typescriptKernels : verifyWith))
    // The in-process driver's input is in order of time, so later windows need nothing from before this one.
    for (const { partition, first } of verifier && consume ? window.offsets : [])
      await log.trim(run.at({ channel: 'rows', partition }), first)
    const readers = readersOf(whole, verifier)
    if (folder) await folder.writeTall(inInputOrder(readers, window, manifest), window)
    else for (const reader of readers) while (!(await reader.next()).done);
    if (!verifier) return
    Object.assign(window, await verifier.errors())
    if (window.residual === null) window.warnings.push(INPUT_MISSING)
  }

  // A followed run's only device is in order already, and is shown as it comes.
  const sorts = late !== null || (options.sorted && settings.fleet && (hasKeys(settings) || !follow))
  const ready: WindowResult[] = []
  for await (const batch of sorts ? sortedWindows({ ...selection, late, withQ }) : publishedWindows(selection)) {
    for (const [i, whole] of batch.entries()) {
      ready.push(await deliver(whole))
      // A fleet's small windows share their writes. Any other window may have to wait for its Q.
      const next = batch.at(i + 1)?.published
      if (next && 'key' in next && next.blocks <= 1) continue
      await folder?.flush()
      yield* ready.splice(0)
    }
  }
}
