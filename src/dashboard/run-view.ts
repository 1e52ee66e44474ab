import { count } from '../cli/format'
import type { HistorySource } from '../history/gather'
import type { Session } from '../jobs/session'
import { loadKernels } from '../kernels/variants'
import { OrderBook } from '../runs/order-book'
import type { Run } from '../runs/run'
import { UsageError, refuse } from '../support/errors'
import { rankDevices, spanPanel, windowPanel } from './details'
import { Devices } from './devices'
import { type DeviceRow, fleetPanel, judgeDevices } from './fleet-table'
import { IncidentHistory } from './incident-history'
import { outlineOf } from './outline'
import { pipelinePanel, watchPipeline } from './pipeline'
import { SharedRead } from './shared-read'
import { Tail, type TailSource } from './tail'
import { findingOf, horizonOf, verdictOf } from './verdict'
import { type Panel, type Question, type State, search } from './view'
import type { WindowHistory } from './window-history'

const DEVICES_FOLLOWED = 8
const INCIDENTS_SHOWN = 100
const COMPARISON_KEPT_MS = 60_000
const READING = { verdict: { level: 'quiet', headline: 'Reading the run…', findings: [] }, problem: null } as const

export type Host = Pick<Session, 'services' | 'keepsHistory'>

/** All that the page shows of a run. It reads the log only while somebody asks. */
export class RunView {
  readonly pipeline
  private readonly source
  private readonly outline
  private readonly incidents = new IncidentHistory()
  private readonly incidentTail
  private readonly fleet
  private readonly orders
  /** The last to be asked for is last. */
  private followed: Devices[] = []
  private compared?: { span: string; ranking: ReturnType<typeof rankDevices>; untilMs: number }
  // The work takes a thread from the job, so little is done at once. A long span holds up no window.
  private readonly forWindows = oneAtATime()
  private readonly forSpans = oneAtATime()

  /** `ended` says that the job's work is over, so that it is not running is no fault. */
  constructor(
    private readonly run: Run,
    { services, keepsHistory }: Host,
    { whole, signal, ended }: Pick<TailSource, 'whole' | 'signal'> & { ended: boolean },
  ) {
    this.source = { log: services.log, run, whole, signal }
    this.outline = outlineOf(run, services.driver, { ended, keepsHistory })
    // Incidents are read whole, or an open one would be missed.
    this.incidentTail = new Tail(this.source, 'incidents', this.incidents.add)
    this.fleet = new Devices(this.source, this.outline)
    this.pipeline = new SharedRead(watchPipeline(run, services))
    const book = new OrderBook(services.log, run)
    this.orders = new SharedRead(() => book.refresh())
  }

  /** Those with an open incident, and then those with the highest scores. Null if they could not be read in time. */
  async worstDevices(waitMs: number): Promise<DeviceRow[] | null> {
    const { incidentTail, fleet, outline, run } = this
    const scores = run.settings.fleet && fleet.scores.refresh(waitMs)
    const [isRead] = await Promise.all([incidentTail.refresh(waitMs), scores])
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
    const devices =
      this.followed.find(({ byKey }) => keys.every((key) => byKey.has(key))) ??
      new Devices(this.source, this.outline, keys)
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
    const { verdict, problem } = status && incidentTail.value ? verdictOf({ ...evidence, pipeline: status }) : READING
    const failure = pipeline.problem ?? [orders, merging, ...tails].find(({ failure }) => failure !== null)?.failure

    const [shown, all] = [incidents.slice(0, INCIDENTS_SHOWN), key === null ? this.incidents.count : incidents.length]
    const hint = shown.length < all ? `${shown.length} of ${count(all)} · tsqr incidents lists them all` : count(all)
    const windows = history?.windows.series.count ?? device.windows.count
    return {
      outline,
      key,
      verdict,
      problem: failure ? { name: 'Out of date', text: failure } : problem,
      loading,
      partial: tails.some(({ skipped }) => skipped) || history?.windows.skipped === true,
      version: history?.windows.version ?? 0,
      panels: {
        ...(rows && { devices: fleetPanel(rows, outline, question) }),
        ...(outline.detects && { scores: history?.scores.panel(shown) }),
        ...(outline.detects && { incidents: { hint, findings: shown.map((one) => findingOf(one, horizon)) } }),
        rejects: { table: device.rejects.table() },
        ...(status && { pipeline: pipelinePanel(status, run, key === null ? windows : undefined) }),
      },
    }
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
    const span = `${question.from}/${question.to}`
    if (this.compared?.span !== span || Date.now() > this.compared.untilMs) {
      const ranking = this.forSpans(() => rankDevices(this.historySource(), question))
      const compared = (this.compared = { span, ranking, untilMs: Date.now() + COMPARISON_KEPT_MS })
      ranking.catch(() => (compared.untilMs = 0))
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

function oneAtATime(): <T>(work: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve()
  return (work) => (last = last.then(work, work))
}
