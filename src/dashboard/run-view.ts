import { count, settingsText } from '../cli/format'
import type { HistorySource } from '../history/gather'
import type { Session } from '../jobs/session'
import { loadKernels } from '../kernels/variants'
import { OrderBook } from '../runs/order-book'
import { hasKeys } from '../runs/published'
import { systemClock } from '../support/clock'
import { UsageError, refuse } from '../support/errors'
import { rankDevices, spanPanel, windowPanel } from './details'
import { Devices } from './devices'
import { type DeviceRow, fleetPanel, judgeDevices } from './fleet-table'
import { IncidentHistory } from './incident-history'
import { pipelinePanel, watchPipeline } from './pipeline'
import { SharedRead } from './shared-read'
import { Tail } from './tail'
import { READING, findingOf, horizonOf, verdictOf } from './verdict'
import { type Outline, type Panel, type Question, type State, search } from './view'
import type { WindowHistory } from './window-history'

const DEVICES_FOLLOWED = 8
const INCIDENTS_SHOWN = 100
const COMPARISON_KEPT_MS = 60_000

type Host = Pick<Session, 'run' | 'services' | 'keepsHistory'>

/** All that the page shows of a run. It reads the log only while somebody asks. */
export class RunView {
  readonly run = this.host.run
  readonly source = {
    log: this.host.services.log,
    run: this.run,
    whole: this.ended?.whole ?? false,
    signal: this.signal,
  }
  readonly pipeline = new SharedRead(watchPipeline(this.run, this.host.services))
  private readonly outline = outlineOf(this.host, this.ended !== undefined)
  private readonly fleet = new Devices(this.source, this.outline)
  private readonly incidents = new IncidentHistory()
  /** Incidents are read whole, or an open one would be missed. */
  private readonly incidentTail = new Tail(this.source, 'incidents', this.incidents.add)
  private readonly book = new OrderBook(this.source.log, this.run)
  private readonly orders = new SharedRead(() => this.book.refresh())
  /** The last to be asked for is last. */
  private followed: Devices[] = []
  private compared?: { span: string; ranking: ReturnType<typeof rankDevices>; untilMs: number }
  // The work takes a thread from the job, so little is done at once. A long span holds up no window.
  private readonly forWindows = oneAtATime()
  private readonly forSpans = oneAtATime()

  /** `ended` says that the job's work is over, so that it is not running is no fault, and whether to read all of it. */
  constructor(
    private readonly host: Host,
    private readonly signal: AbortSignal,
    private readonly ended?: { whole: boolean },
  ) {}

  /** Those with an open incident, and then those with the highest scores. Null if they could not be read in time. */
  async worstDevices(waitMs: number): Promise<DeviceRow[] | null> {
    const { incidentTail, fleet, outline, run } = this
    if (!run.channels.includes('incidents')) return null
    const [isRead] = await Promise.all([
      incidentTail.refresh(waitMs),
      run.settings.fleet && fleet.scores.refresh(waitMs),
    ])
    if (!isRead) return null
    const horizon = horizonOf(run.manifest, outline, Date.now())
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
    const devices = known ?? new Devices(this.source, this.outline, keys)
    this.followed = [...this.followed.filter((other) => other !== devices), devices].slice(-DEVICES_FOLLOWED)
    return devices
  }

  /** What has been read by the end of the wait. */
  async state(question: Question, waitMs: number): Promise<State> {
    const { run, outline, pipeline, incidentTail, orders } = this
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

  async window(question: Question): Promise<Panel> {
    const result = await this.windows(question)?.whole(Number(question.at))
    if (!result) throw new UsageError('The run does not hold this window.')
    return this.forWindows(() => windowPanel(result, this.run))
  }

  span(question: Question): Promise<Panel> {
    return this.forSpans(() => spanPanel(this.historySource(), question))
  }

  /** Every device's page wants the same comparison, so the last is kept for a while. */
  async compare(question: Question): Promise<Panel> {
    const [span, nowMs] = [`${question.from}/${question.to}`, systemClock.nowMs()]
    if (this.compared?.span !== span || nowMs > this.compared.untilMs) {
      const ranking = this.forSpans(() => rankDevices(this.historySource(), question))
      const compared = (this.compared = { span, ranking, untilMs: nowMs + COMPARISON_KEPT_MS })
      ranking.catch(() => (compared.untilMs = -Infinity))
    }
    const { table, ...panel } = await this.compared.ranking
    return { ...panel, table: { ...table, ...search(table.rows, question) } }
  }

  private historySource(): HistorySource {
    refuse(!this.outline.hasHistory, 'This run keeps no summaries that can be added up.')
    return { ...this.source, kernels: loadKernels().kernels }
  }

  /** A fleet's first page is about all its devices together, and has no history. */
  private subjectOf(question: Question) {
    const key = this.outline.by === null ? null : (question.key ?? null)
    const devices = key === null && this.outline.by !== null ? this.fleet : this.follow([key ?? ''])
    return { key, devices, device: (devices !== this.fleet && devices.byKey.get(key ?? '')) || devices.together }
  }
}

function outlineOf({ run: { manifest, settings, channels }, services, keepsHistory }: Host, ended: boolean): Outline {
  const { id, job, run, origin, input, choices } = manifest
  const { layout, windowMs, center, standardize } = settings
  const centring = standardize ? ['standardized'] : center ? ['centred'] : []
  const source = origin === 'topic' ? `topic ${input}` : origin
  const driver = services.driver === 'kafka' ? 'on Kafka' : services.driver
  return {
    id,
    title: `${job}, run ${run}`,
    description: [source, ...settingsText(settings), ...centring, driver].join(' · '),
    live: !ended && origin !== 'file' && manifest.replayOf === null,
    windowed: windowMs !== null,
    hasHistory: settings.hopMs === null && !settings.cumulative && keepsHistory,
    by: hasKeys(settings) ? (layout.sampling?.by.join('/') ?? null) : null,
    detects: channels.includes('scores'),
    axis: origin === 'file' && choices.time === undefined && !layout.sampling?.source ? 'row' : 'time',
  }
}

function oneAtATime(): <T>(work: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve()
  return (work) => (last = last.then(work, work))
}
