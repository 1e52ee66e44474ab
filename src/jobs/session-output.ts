// What a run publishes from some moment on, on its way to the user.
import { once } from 'node:events'
import { LocalLog } from '../drivers/in-process/local-log'
import type { LogReader } from '../log/log'
import { batchesOf, endsOf, hasKeys } from '../runs/published'
import type { Incident } from '../serde/records/detection'
import { changesOf } from '../sinks/incidents'
import { mergeParts } from '../sinks/merged-window'
import { OutFolder } from '../sinks/out-folder'
import { writeDeadLetters, writeIncidents, writeScores } from '../sinks/row-files'
import { type WindowResult, toWindowResult } from '../sinks/window-result'
import { checkDelivery, deliverWindows } from '../sinks/window-sink'
import { sleep, systemClock } from '../support/clock'
import type { JobSummary, Session } from './session'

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

interface Output {
  readonly from: Readonly<Record<(typeof CHANNELS)[number] | 'results', readonly number[]>>
  /** Of what has been delivered. */
  readonly counts: Pick<JobSummary, 'windows' | 'failedWindows' | 'devices' | 'incidents'>
  /** Each waits for more until `follow` aborts, then finishes with what there is. */
  readonly deliveries: readonly ((follow: AbortSignal) => Promise<void>)[]
  writeRowFiles(): Promise<void>
}

export async function openOutput(session: Session, log: LogReader, listeners: Listeners): Promise<Output> {
  const { run, services, kernels, verifies, isLive, spec } = session
  const [{ manifest, settings, channels }, { out, format = 'csv' }] = [run, services.options]
  const { onWindow, onIncident, onLate } = listeners
  checkDelivery(run, { verify: verifies, format })
  const ends = await Promise.all(CHANNELS.map(async (channel) => [channel, await endsOf(log, run, channel)]))
  const from = Object.fromEntries([...ends, ['results', await endsOf(log, run, 'results')]]) as Output['from']
  boundLocalLog(session)
  const folder = out === undefined ? null : await OutFolder.create(out, settings, format)
  const counts: Output['counts'] = { windows: 0, failedWindows: 0 }
  if (hasKeys(settings)) counts.devices = 0
  if (channels.includes('incidents')) counts.incidents = 0

  async function windows(follow: AbortSignal): Promise<void> {
    if (onWindow === null && folder === null) return
    const [consume, verifyWith] = [services.driver === 'in-process', verifies ? kernels : null]
    // Until a bounded run has read all its topic, any window may yet gain rows.
    const waits = !isLive && manifest.origin === 'topic' && channels.includes('late')
    if (waits && !follow.aborted) await once(follow, 'abort')
    const start = { offset: from.results[0], lateOffset: from.late.at(0), from: from.q }
    const how = { ...start, follow: waits ? undefined : follow, consume, folder, verifyWith, sorted: !isLive }
    const devices = new Set<string>()
    for await (const window of deliverWindows({ ...services, log }, run, how)) {
      counts.windows++
      counts.failedWindows += Number(window.status === 'failed')
      if (window.key !== undefined && devices.size < (settings.fleet?.maxDevices ?? 0))
        counts.devices = devices.add(window.key).size
      await onWindow?.(window)
      if (spec.isOpenEnded) await services.log.trim(run.at({ channel: 'results', partition: 0 }), counts.windows)
    }
  }

  async function lateParts(follow: AbortSignal): Promise<void> {
    if (!spec.isOpenEnded) return
    for await (const batch of batchesOf(services.log, run, 'late', { follow, consume: true })) {
      for (const part of onLate ? batch.flatMap(({ value }) => value.parts) : []) {
        const result = await mergeParts(undefined, [part], { manifest, kernels })
        await onLate?.(toWindowResult(result, manifest, services.driver))
      }
    }
  }

  async function incidents(follow: AbortSignal): Promise<void> {
    const offset = from.incidents.at(0)
    for await (const changes of changesOf(log, run, { offset, follow })) {
      counts.incidents = (counts.incidents ?? 0) + changes.filter(({ status }) => status === 'open').length
      for (const incident of changes) await onIncident?.(incident)
      if (!isLive || out === undefined) continue
      await writeIncidents(out, log, run, { offset })
      await sleep(systemClock, REWRITE_MS, follow)
    }
  }

  async function scores(follow: AbortSignal): Promise<void> {
    if (isLive && out !== undefined) await writeScores(out, log, run, { from: from.scores, follow, format })
  }

  async function writeRowFiles(): Promise<void> {
    if (out === undefined) return
    if (!isLive) await writeScores(out, log, run, { from: from.scores, format })
    await writeDeadLetters(out, log, run, { from: from['dead-letters'] })
    await writeIncidents(out, log, run, { offset: from.incidents.at(0) })
  }

  const windowsToFolder = (follow: AbortSignal): Promise<void> => windows(follow).finally(() => folder?.close())
  return { from, counts, deliveries: [windowsToFolder, incidents, lateParts, scores], writeRowFiles }
}

/** In-process, writers wait for their readers, which keeps input and Q off the disk. Nobody can come back for output. */
function boundLocalLog({ run, services: { log, options }, isLive, verifies, spec: { isOpenEnded } }: Session): void {
  if (!(log instanceof LocalLog)) return
  log.pace(run.topic('rows'), 'steady')
  log.keepLast(run.topic('late-q'), 0)
  if (options.out === undefined && !verifies) log.keepLast(run.topic('q'), 0)
  else log.pace(run.topic('q'), 'in-turn')
  if (!isLive) return
  const kept = isOpenEnded ? KEPT_FOR_A_PROGRAM : Math.max(KEPT_RECORDS, KEPT_FOR_A_DEVICE * (options.devices ?? 0))
  log.keepLast(run.topic('alarms'), kept)
  log.keepLast(run.topic('scores'), isOpenEnded && options.out === undefined ? 0 : kept)
  // A program's rows may come far faster than its callbacks take the results, which are trimmed only once delivered.
  if (!isOpenEnded) log.keepLast(run.topic('results'), kept)
}
