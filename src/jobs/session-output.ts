import { once } from 'node:events'
import type { Options } from '../config/options'
import { LocalLog } from '../drivers/in-process/local-log'
import type { Services } from '../drivers/services'
import type { Kernels } from '../kernels/kernels'
import type { LogReader } from '../log/log'
import type { Run } from '../runs/run'
import type { Incident } from '../serde/records/detection'
import { latePartsFormat } from '../serde/records/late'
import { changesOf, writeIncidents } from '../sinks/incidents'
import { emptyResult } from '../sinks/merged-counts'
import { inMemory, mergeWindow } from '../sinks/merged-window'
import { OutFolder } from '../sinks/out-folder'
import { batchesOf, endsOf } from '../sinks/published'
import { followScores, writeDeadLetters, writeScores } from '../sinks/row-files'
import { type WindowResult, toWindowResult } from '../sinks/window-result'
import { checkDelivery, deliverWindows } from '../sinks/window-sink'
import { sleep, systemClock } from '../support/clock'

/** What an in-process run with no end keeps of its output, for the dashboard. */
const KEPT_RECORDS = 10_000
/** A simulated fleet publishes a record for each device at once, and the last few rounds must outlast their delivery. */
const KEPT_FOR_A_DEVICE = 20
/** More records than the rows in flight can give. */
const KEPT_FOR_A_PROGRAM = 1_000_000
/** The least time between two versions of a live run's incidents.jsonl. */
const REWRITE_MS = 1000

/** Null for a process that has nobody to show results to. */
export type WindowListener = ((window: WindowResult) => void | Promise<void>) | null

export type IncidentListener = ((incident: Incident) => void | Promise<void>) | undefined

export interface Listeners {
  readonly onWindow: WindowListener
  /** Called as each opens, and as it closes. */
  readonly onIncident?: IncidentListener
  /** For a stream, which stores nothing: each late part, as a result of its own. */
  readonly onLate?: NonNullable<WindowListener>
}

interface OutputSetup {
  readonly run: Run
  readonly services: Services
  readonly log: LogReader
  readonly options: Options
  readonly live: boolean
  readonly isOpenEnded: boolean
  readonly kernels: Kernels
  readonly verifyWith: Kernels | null
}

/** What a run publishes from this moment on, on its way to the user. */
export class SessionOutput {
  private constructor(
    private readonly setup: OutputSetup,
    readonly from: Record<'q' | 'scores' | 'deadLetters' | 'incidents' | 'late' | 'results', readonly number[]>,
    private readonly folder: OutFolder | null,
  ) {}

  static async open(setup: OutputSetup): Promise<SessionOutput> {
    const { run, log, options, verifyWith } = setup
    checkDelivery(run, { verify: verifyWith !== null, format: options.format })
    // Q is written after its result, so its end is taken first.
    const [q, scores, deadLetters, incidents, late] = await Promise.all([
      endsOf(log, run, 'q'),
      endsOf(log, run, 'scores'),
      endsOf(log, run, 'dead-letters'),
      endsOf(log, run, 'incidents'),
      endsOf(log, run, 'late'),
    ])
    const results = await endsOf(log, run, 'results')
    const folder =
      options.out === undefined ? null : await OutFolder.create(options.out, run.settings, options.format ?? 'csv')
    boundLocalLog(setup)
    return new SessionOutput(setup, { q, scores, deadLetters, incidents, late, results }, folder)
  }

  /** Waits for more until `follow` aborts, then finishes with what there is. */
  deliver({ onWindow, onIncident, onLate }: Listeners, follow: AbortSignal): Promise<void>[] {
    const { run, log, options, live, isOpenEnded } = this.setup
    return [
      this.deliverWindows(onWindow, follow),
      this.deliverIncidents(onIncident, follow),
      ...(isOpenEnded ? [this.deliverLateParts(onLate, follow)] : []),
      ...(live && options.out !== undefined
        ? [followScores(options.out, log, run, this.from.scores, follow, options.format)]
        : []),
    ]
  }

  async writeRowFiles(): Promise<void> {
    const { run, log, options, live } = this.setup
    const { from } = this
    if (options.out === undefined) return
    if (!live) await writeScores(options.out, log, run, { from: from.scores, format: options.format })
    await writeDeadLetters(options.out, log, run, { from: from.deadLetters })
    await writeIncidents(options.out, log, run, { offset: from.incidents.at(0) })
  }

  async close(): Promise<void> {
    await this.folder?.close()
  }

  private async deliverWindows(onWindow: WindowListener, follow: AbortSignal): Promise<void> {
    const { run, services, log, verifyWith, live, isOpenEnded } = this.setup
    const { folder, from } = this
    if (onWindow === null && folder === null) return
    const consume = services.driver === 'in-process'
    // Until a bounded run has read all its topic, any window may yet gain rows.
    const waits = !live && run.manifest.origin === 'topic' && run.channels.includes('late')
    if (waits && !follow.aborted) await once(follow, 'abort')
    const start = { offset: from.results[0], lateOffset: from.late.at(0), from: from.q }
    const options = { ...start, follow: waits ? undefined : follow, consume, folder, verifyWith, sorted: !live }
    let delivered = 0
    for await (const window of deliverWindows({ ...services, log }, run, options)) {
      await onWindow?.(window)
      if (isOpenEnded) await services.log.trim(run.at({ channel: 'results', partition: 0 }), ++delivered)
    }
  }

  private async deliverLateParts(onLate: Listeners['onLate'], follow: AbortSignal): Promise<void> {
    const { run, services, kernels } = this.setup
    const { manifest } = run
    for await (const batch of batchesOf(services.log, run, { channel: 'late', format: latePartsFormat, follow })) {
      for (const part of onLate ? batch.flatMap(({ value }) => value.parts) : []) {
        const { result } = await mergeWindow(emptyResult(part, manifest, kernels.name), [inMemory(part)], {
          manifest,
          kernels,
        })
        await onLate?.(toWindowResult(result, manifest, services.driver))
      }
      await services.log.trim(run.at({ channel: 'late', partition: 0 }), batch[batch.length - 1].offset + 1)
    }
  }

  private async deliverIncidents(onIncident: IncidentListener, follow: AbortSignal): Promise<void> {
    const { run, log, options, live } = this.setup
    const offset = this.from.incidents.at(0)
    for await (const incidents of changesOf(log, run, { offset, follow })) {
      for (const incident of incidents) await onIncident?.(incident)
      if (!live || options.out === undefined) continue
      await writeIncidents(options.out, log, run, { offset })
      await sleep(systemClock, REWRITE_MS, follow)
    }
  }
}

/** In-process, writers wait for their readers, which keeps input and Q off the disk. Nobody can come back for output. */
function boundLocalLog({ run, services: { log }, options, live, isOpenEnded, verifyWith }: OutputSetup): void {
  if (!(log instanceof LocalLog)) return
  log.pace(run.topic('rows'), 'steady')
  log.keepLast(run.topic('late-q'), 0)
  if (options.out === undefined && verifyWith === null) log.keepLast(run.topic('q'), 0)
  else log.pace(run.topic('q'), 'in-turn')
  if (isOpenEnded) {
    // A program's rows may come far faster than its callbacks take the results, which are trimmed only once delivered.
    log.keepLast(run.topic('scores'), options.out === undefined ? 0 : KEPT_FOR_A_PROGRAM)
    log.keepLast(run.topic('alarms'), KEPT_FOR_A_PROGRAM)
  }
  if (!live || isOpenEnded) return
  const kept = Math.max(KEPT_RECORDS, KEPT_FOR_A_DEVICE * (options.devices ?? 0))
  for (const channel of ['results', 'scores', 'alarms'] as const) log.keepLast(run.topic(channel), kept)
}
