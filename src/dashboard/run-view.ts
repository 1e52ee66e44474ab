import { count, settingsText } from '../cli/format'
import type { Session } from '../jobs/session'
import { OrderBook, hasKeys } from '../runs/published'
import { Details } from './details'
import { Devices } from './devices'
import { type DeviceRow, fleetPanel, judgeDevices } from './fleet-table'
import { IncidentHistory } from './incident-history'
import { pipelinePanel, watchPipeline } from './pipeline'
import { SharedRead } from './shared-read'
import { type Source, Tail } from './tail'
import { findingOf, horizonOf, verdictOf } from './verdict'
import type { Outline, Question, State } from './view'
import type { WindowHistory } from './window-history'

const DEVICES_FOLLOWED = 8
const INCIDENTS_SHOWN = 100
const READING = { verdict: { level: 'quiet', headline: 'Reading the run…', findings: [] }, problem: null } as const

/** All that the page shows of a run. It reads the log only while somebody asks. */
export class RunView {
  readonly details = new Details(this.source)
  readonly pipeline = new SharedRead(watchPipeline(this.source))
  private readonly fleet = new Devices(this.source)
  private readonly incidents = new IncidentHistory()
  /** Incidents are read whole, or an open one would be missed. */
  private readonly incidentTail = new Tail(this.source, 'incidents', this.incidents.add)
  private readonly book = new OrderBook(this.source.log, this.source.run)
  private readonly orders = new SharedRead(() => this.book.refresh())
  /** The last to be asked for is last. */
  private followed: Devices[] = []

  constructor(readonly source: Source) {}

  /** Those with an open incident, and then those with the highest scores. Null if they could not be read in time. */
  async worstDevices(waitMs: number): Promise<DeviceRow[] | null> {
    const { incidentTail, fleet, source } = this
    if (!source.run.channels.includes('incidents')) return null
    const scores = source.run.settings.fleet && fleet.scores.refresh(waitMs)
    const [isRead] = await Promise.all([incidentTail.refresh(waitMs), scores])
    if (!isRead) return null
    const horizon = horizonOf(source.run.manifest, source.outline, Date.now())
    const open = this.incidents.all(null).filter(({ status }) => status === 'open')
    const rows = judgeDevices(fleet.byKey, open, horizon)
    // The last score of a device that has gone says nothing of the present.
    const others = rows.filter((row) => row.incidents.length === 0 && !row.device.stoppedBefore(horizon.recentMs))
    others.sort((a, b) => (b.device.scored?.score ?? 0) - (a.device.scored?.score ?? 0))
    return [...rows.filter(({ incidents }) => incidents.length > 0), ...others]
  }

  /** Has these devices' histories read in one pass, when the first of them is asked for. */
  follow(keys: readonly string[]): Devices {
    const known = this.followed.find(({ byKey }) => keys.every((key) => byKey.has(key)))
    const devices = known ?? new Devices(this.source, keys)
    this.followed = [...this.followed.filter((other) => other !== devices), devices].slice(-DEVICES_FOLLOWED)
    return devices
  }

  /** What has been read by the end of the wait. */
  async state(question: Question, waitMs: number): Promise<State> {
    const [{ run, outline }, { pipeline, incidentTail, orders }] = [this.source, this]
    const { key, devices, device } = this.subjectOf(question)
    const [{ history }, { merging }, tails] = [device, devices, [...devices.tails, incidentTail]]
    await Promise.all([pipeline, orders, ...tails].map((read) => read.refresh(waitMs)))
    if (tails.every(({ value }) => value !== null)) await merging.refresh(waitMs)
    const loading = merging.value === null || pipeline.value === null
    const horizon = horizonOf(run.manifest, outline, Date.now(), orders.value ?? [])
    const incidents = this.incidents.all(key)
    const rows = history ? null : judgeDevices(devices.byKey, incidents, horizon)
    const lastWindowMs = Math.max(devices.results.lastWrittenMs, Date.parse(run.manifest.createdAt))
    const evidence = { ...horizon, key, loading, device, devices: rows, incidents, lastWindowMs }
    const status = pipeline.value && devices.withRejects(pipeline.value)
    const judged = status && incidentTail.value !== null ? verdictOf({ ...evidence, pipeline: status }) : READING
    const failure = pipeline.problem ?? [orders, merging, ...tails].find(({ failure }) => failure !== null)?.failure

    const [shown, all] = [incidents.slice(0, INCIDENTS_SHOWN), key === null ? this.incidents.count : incidents.length]
    const hint = shown.length < all ? `${shown.length} of ${count(all)} · tsqr incidents lists them all` : count(all)
    const windows = history?.windows.series.count ?? device.windows.count
    const panels = {
      ...(rows && { devices: fleetPanel(rows, outline, question) }),
      ...(outline.detects && { scores: history?.scores.panel(shown) }),
      ...(outline.detects && { incidents: { hint, findings: shown.map((one) => findingOf(one, horizon)) } }),
      rejects: { table: device.rejects.table() },
      ...(status && { pipeline: pipelinePanel(status, run, key === null ? windows : undefined) }),
    }
    const problem = failure ? { name: 'Out of date', text: failure } : judged.problem
    const partial = [...tails, history?.windows].some((read) => read?.skipped)
    return { ...judged, outline, key, problem, loading, partial, version: history?.windows.version ?? 0, panels }
  }

  /** As far as the last `state` had read them. A fleet's first page has none. */
  windows(question: Question): WindowHistory | undefined {
    return this.subjectOf(question).device.history?.windows
  }

  /** A fleet's first page is about all its devices together, and has no history. */
  private subjectOf(question: Question) {
    const key = this.source.outline.by === null ? null : (question.key ?? null)
    const devices = key === null && this.source.outline.by !== null ? this.fleet : this.follow([key ?? ''])
    return { key, devices, device: (devices !== this.fleet && devices.byKey.get(key ?? '')) || devices.together }
  }
}

type Host = Pick<Session, 'run' | 'services' | 'keepsHistory'>

/** `ended` says that the job's work is over, so that it is not running is no fault. */
export function viewOf(host: Host, signal: AbortSignal, ended?: { whole: boolean }): RunView {
  const { manifest, settings, channels } = host.run
  const { id, job, run, origin, input, choices } = manifest
  const { layout, windowMs, center, standardize } = settings
  const centring = standardize ? ['standardized'] : center ? ['centred'] : []
  const source = origin === 'topic' ? `topic ${input}` : origin
  const { log, driver } = host.services
  const outline: Outline = {
    id,
    title: `${job}, run ${run}`,
    description: [source, ...settingsText(settings), ...centring, driver === 'kafka' ? 'on Kafka' : driver].join(' · '),
    live: !ended && origin !== 'file' && manifest.replayOf === null,
    windowed: windowMs !== null,
    hasHistory: settings.hopMs === null && !settings.cumulative && host.keepsHistory,
    by: hasKeys(settings) ? (layout.sampling?.by.join('/') ?? null) : null,
    detects: channels.includes('scores'),
    axis: origin === 'file' && choices.time === undefined && !layout.sampling?.source ? 'row' : 'time',
  }
  return new RunView({ log, driver, run: host.run, outline, whole: ended?.whole ?? false, signal })
}
