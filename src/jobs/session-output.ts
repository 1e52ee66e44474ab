import { once } from 'node:events'
import { LocalLog } from '../drivers/in-process/local-log'
import type { LogReader } from '../log/log'
import { batchesOf, endsOf, hasKeys } from '../runs/published'
import type { Incident } from '../serde/records/detection'
import { changesOf, writeIncidents } from '../sinks/incidents'
import { mergeParts } from '../sinks/merged-window'
import { OutFolder } from '../sinks/out-folder'
import { followScores, writeDeadLetters, writeScores } from '../sinks/row-files'
import { type WindowResult, toWindowResult } from '../sinks/window-result'
import { checkDelivery, deliverWindows } from '../sinks/window-sink'
import { sleep, systemClock } from '../support/clock'
import type { Session } from './session'

/** What an in-process run with no end keeps of its output, for the dashboard. */
const KEPT_RECORDS = 10_000
/** A simulated fleet publishes a record for each device at once, and the last few rounds must outlast their delivery. */
const KEPT_FOR_A_DEVICE = 20
/** More records than the rows in flight can give. */
const KEPT_FOR_A_PROGRAM = 1_000_000
/** The least time between two versions of a live run's incidents.jsonl. */
const REWRITE_MS = 1000

type Listener<T> = (news: T) => void | Promise<void>

export interface Listeners {
  /** Null for a process that has nobody to show results to. */
  readonly onWindow: Listener<WindowResult> | null
  /** Called as each opens, and as it closes. */
  readonly onIncident?: Listener<Incident>
  /** For a stream, which stores nothing: each late part, as a result of its own. */
  readonly onLate?: Listener<WindowResult>
}

/** Q is written after its result, so its end is taken first. */
const CHANNELS = ['q', 'scores', 'dead-letters', 'incidents', 'late'] as const

/** What a run publishes from this moment on, on its way to the user. */
export class SessionOutput {
  private readonly counts = { windows: 0, failedWindows: 0 }
  private readonly devices = new Set<string>()
  private incidents = 0

  private constructor(
    private readonly session: Session,
    private readonly log: LogReader,
    readonly from: Readonly<Record<(typeof CHANNELS)[number] | 'results', readonly number[]>>,
    private readonly folder: OutFolder | null,
  ) {}

  static async open(session: Session, log: LogReader): Promise<SessionOutput> {
    const { run, options, verifies } = session
    const { out, format = 'csv' } = options
    checkDelivery(run, { verify: verifies, format })
    const ends = await Promise.all(CHANNELS.map(async (channel) => [channel, await endsOf(log, run, channel)]))
    const from = Object.fromEntries([...ends, ['results', await endsOf(log, run, 'results')]]) as SessionOutput['from']
    boundLocalLog(session)
    return new SessionOutput(
      session,
      log,
      from,
      out === undefined ? null : await OutFolder.create(out, run.settings, format),
    )
  }

  /** Waits for more until `follow` aborts, then finishes with what there is. */
  deliver({ onWindow, onIncident, onLate }: Listeners, follow: AbortSignal): Promise<void>[] {
    const { run, options, isLive, spec } = this.session
    const { out, format } = options
    return [
      this.deliverWindows(onWindow, follow),
      this.deliverIncidents(onIncident, follow),
      ...(spec.isOpenEnded ? [this.deliverLateParts(onLate, follow)] : []),
      ...(isLive && out !== undefined ? [followScores(out, this.log, run, this.from.scores, follow, format)] : []),
    ]
  }

  /** Of what has been delivered. */
  summary(): { windows: number; failedWindows: number; devices?: number; incidents?: number } {
    const { settings, channels } = this.session.run
    return {
      ...this.counts,
      ...(hasKeys(settings) && { devices: this.devices.size }),
      ...(channels.includes('incidents') && { incidents: this.incidents }),
    }
  }

  async writeRowFiles(): Promise<void> {
    const { run, options, isLive } = this.session
    const { log, from } = this
    if (options.out === undefined) return
    if (!isLive) await writeScores(options.out, log, run, { from: from.scores, format: options.format })
    await writeDeadLetters(options.out, log, run, { from: from['dead-letters'] })
    await writeIncidents(options.out, log, run, { offset: from.incidents.at(0) })
  }

  async close(): Promise<void> {
    await this.folder?.close()
  }

  private async deliverWindows(onWindow: Listeners['onWindow'], follow: AbortSignal): Promise<void> {
    const { run, services, kernels, verifies, isLive, spec } = this.session
    const { log, folder, from, counts, devices } = this
    if (onWindow === null && folder === null) return
    const [consume, verifyWith] = [services.driver === 'in-process', verifies ? kernels : null]
    // Until a bounded run has read all its topic, any window may yet gain rows.
    const waits = !isLive && run.manifest.origin === 'topic' && run.channels.includes('late')
    if (waits && !follow.aborted) await once(follow, 'abort')
    const start = { offset: from.results[0], lateOffset: from.late.at(0), from: from.q }
    const options = { ...start, follow: waits ? undefined : follow, consume, folder, verifyWith, sorted: !isLive }
    for await (const window of deliverWindows({ ...services, log }, run, options)) {
      counts.windows++
      counts.failedWindows += Number(window.status === 'failed')
      if (window.key !== undefined && devices.size < (run.settings.fleet?.maxDevices ?? 0)) devices.add(window.key)
      await onWindow?.(window)
      if (spec.isOpenEnded) await services.log.trim(run.at({ channel: 'results', partition: 0 }), counts.windows)
    }
  }

  private async deliverLateParts(onLate: Listeners['onLate'], follow: AbortSignal): Promise<void> {
    const { run, services, kernels } = this.session
    const { manifest } = run
    for await (const batch of batchesOf(services.log, run, 'late', { follow })) {
      for (const part of onLate ? batch.flatMap(({ value }) => value.parts) : []) {
        const result = await mergeParts(undefined, [part], { manifest, kernels })
        await onLate?.(toWindowResult(result, manifest, services.driver))
      }
      await services.log.trim(run.at({ channel: 'late', partition: 0 }), batch[batch.length - 1].offset + 1)
    }
  }

  private async deliverIncidents(onIncident: Listeners['onIncident'], follow: AbortSignal): Promise<void> {
    const { run, options, isLive } = this.session
    const [log, offset] = [this.log, this.from.incidents.at(0)]
    for await (const incidents of changesOf(log, run, { offset, follow })) {
      this.incidents += incidents.filter(({ status }) => status === 'open').length
      for (const incident of incidents) await onIncident?.(incident)
      if (!isLive || options.out === undefined) continue
      await writeIncidents(options.out, log, run, { offset })
      await sleep(systemClock, REWRITE_MS, follow)
    }
  }
}

/** In-process, writers wait for their readers, which keeps input and Q off the disk. Nobody can come back for output. */
function boundLocalLog({ run, services: { log }, options, isLive, verifies, spec: { isOpenEnded } }: Session): void {
  if (!(log instanceof LocalLog)) return
  log.pace(run.topic('rows'), 'steady')
  log.keepLast(run.topic('late-q'), 0)
  if (options.out === undefined && !verifies) log.keepLast(run.topic('q'), 0)
  else log.pace(run.topic('q'), 'in-turn')
  if (isOpenEnded) {
    // A program's rows may come far faster than its callbacks take the results, which are trimmed only once delivered.
    log.keepLast(run.topic('scores'), options.out === undefined ? 0 : KEPT_FOR_A_PROGRAM)
    log.keepLast(run.topic('alarms'), KEPT_FOR_A_PROGRAM)
  }
  if (!isLive || isOpenEnded) return
  const kept = Math.max(KEPT_RECORDS, KEPT_FOR_A_DEVICE * (options.devices ?? 0))
  for (const channel of ['results', 'scores', 'alarms'] as const) log.keepLast(run.topic(channel), kept)
}
