import type { Services } from '../drivers/services'
import type { HistorySource } from '../history/scan'
import { loadKernels } from '../kernels/variants'
import { OrderBook } from '../runs/order-book'
import type { Run } from '../runs/run'
import { type Incident, incidentFormat } from '../serde/records/detection'
import { scoresFormat } from '../serde/records/published'
import { systemClock } from '../support/clock'
import { UsageError, refuse } from '../support/errors'
import { rankDevices, spanDetail, windowDetail } from './details'
import { FleetTable } from './fleet-table'
import { DECODED_MIB, Histories, type History } from './histories'
import { IncidentHistory } from './incident-history'
import { type Circumstances, outlineOf } from './outline'
import { PipelineWatch } from './pipeline'
import { ScoreHistory } from './score-history'
import { SharedRead } from './shared-read'
import { Tail, type TailSource } from './tail'
import { findingOf, horizonOf, verdictOf } from './verdict'
import type { DeviceRow, FleetView, Outline, Question, Ranking, Span, State, WindowDetail, WindowPoint } from './view'
import { search } from './view'

const DEVICES_FOLLOWED = 8
const INCIDENTS_SHOWN = 100
const COMPARISON_KEPT_MS = 60_000
const READING = { verdict: { level: 'quiet', headline: 'Reading the run…', findings: [] }, problem: null } as const

/** All that the page shows of a run. It reads the log only while somebody asks. */
export class RunView {
  private readonly source: TailSource
  private readonly outline: Outline
  private readonly incidents = new IncidentHistory()
  private readonly incidentTail
  private readonly scores: ScoreHistory
  private readonly scoreTails
  private readonly fleet: FleetTable
  private readonly pipeline
  private readonly orders
  /** The last to be asked for is last. */
  private followed: Histories[] = []
  private compared?: { span: string; ranking: Promise<Ranking>; untilMs: number }
  // The work takes a thread from the job, so little is done at once. A long span holds up no window.
  private readonly forWindows = oneAtATime()
  private readonly forSpans = oneAtATime()

  constructor(
    private readonly run: Run,
    private readonly services: Pick<Services, 'log' | 'driver'>,
    { whole, signal, ...circumstances }: Circumstances & Pick<TailSource, 'whole' | 'signal'>,
  ) {
    const source = (this.source = { log: services.log, run, whole, signal })
    this.outline = outlineOf(run, services.driver, circumstances)
    // Incidents are read whole, or an open one would be missed.
    this.incidentTail = new Tail(source, { channel: 'incidents', format: incidentFormat, take: this.incidents.add })
    this.scores = new ScoreHistory(this.outline.axis, this.outline.live)
    const scores = { format: scoresFormat, backlogMib: DECODED_MIB }
    this.scoreTails = [
      new Tail(source, { ...scores, channel: 'alarms', take: this.scores.addAlarms }),
      new Tail(source, { ...scores, channel: 'scores', take: this.scores.addScores }),
    ].filter(() => this.outline.baseline)
    this.fleet = new FleetTable(source)
    this.pipeline = new SharedRead(new PipelineWatch(run, services, systemClock).read, systemClock)
    const book = new OrderBook(services.log, run)
    this.orders = new SharedRead(() => book.refresh(), systemClock)
  }

  /** Null if the incidents could not be read in time. Devices with one come first, and then those with the highest scores. */
  async health(waitMs: number): Promise<{ open: Incident[]; devices: DeviceRow[] } | null> {
    const { incidentTail, incidents, fleet, outline, run } = this
    const [isRead] = await Promise.all([
      incidentTail.refresh(waitMs),
      run.settings.fleet && fleet.scores.refresh(waitMs),
    ])
    if (!isRead) return null
    const horizon = horizonOf(run.manifest, outline.live, systemClock.nowMs())
    const open = incidents.open()
    const rows = fleet.rows(open, horizon)
    // The last score of a device that has gone says nothing of the present.
    const others = rows.filter(({ incidents, key }) => incidents === 0 && fleet.isPresent(key, horizon))
    others.sort((a, b) => (b.score ?? 0) - (a.score ?? 0))
    return { open, devices: [...rows.filter(({ incidents }) => incidents > 0), ...others] }
  }

  /** Has these devices' histories read in one pass, when the first of them is asked for. */
  follow(keys: readonly string[]): Histories {
    const histories =
      this.followed.find(({ byKey }) => keys.every((key) => byKey.has(key))) ??
      new Histories(this.source, keys, this.outline)
    this.followed = [...this.followed.filter((other) => other !== histories), histories].slice(-DEVICES_FOLLOWED)
    return histories
  }

  /** What has been read by the end of the wait. */
  async state(question: Question, waitMs: number): Promise<State> {
    const { outline, pipeline, fleet, incidentTail, orders } = this
    const { manifest, settings, channels } = this.run
    const { key, history, merging, tails: own } = this.subjectOf(question)
    const tails = [...own, ...this.scoreTails, incidentTail]
    await Promise.all([pipeline, orders, ...tails].map((read) => read.refresh(waitMs)))
    const reading = tails.some(({ value }) => value === null)
    if (!reading) await merging?.refresh(waitMs)
    const horizon = horizonOf(manifest, outline.live, systemClock.nowMs(), orders.value ?? [])
    const incidents = this.incidents.all(key)
    const devices = history ? null : fleet.rows(incidents, horizon)
    const { rejects } = history ?? fleet
    const blamed = incidents.flatMap((one) => one.sensors)
    const state = {
      outline,
      key,
      loading: reading || merging?.value === null,
      partial: tails.some(({ skipped }) => skipped) || history?.windows.skipped === true,
      pipeline: pipeline.value,
      windows: history?.windows.totals ?? { ...fleet.windows },
      scores: this.scores.view(),
      deadLetters: rejects.view(),
      incidents: {
        count: key === null ? this.incidents.count : incidents.length,
        shown: incidents.slice(0, INCIDENTS_SHOWN).map((one) => ({ ...findingOf(one, horizon), ...this.spanOf(one, history) })),
      },
      fleet: devices && fleetViewOf(devices, question),
      sensors: history && settings.fleet && outline.detects ? history.sensors.view(blamed) : null,
    }
    const { verdict, problem } =
      pipeline.value === null || incidentTail.value === null
        ? READING
        : verdictOf({
            ...state,
            ...horizon,
            manifest,
            pipeline: pipeline.value,
            lastWindowMs: state.loading ? Infinity : Math.max(own[0].lastWrittenMs, Date.parse(manifest.createdAt)),
            rejects,
            pulse: history?.pulse,
            incidents: channels.includes('incidents') ? incidents : null,
            devices,
            hasScores:
              devices?.some(({ score }) => score !== null) ?? (state.sensors?.at ?? state.scores.buckets).length > 0,
          })
    const failure = pipeline.problem ?? [orders, ...tails].find(({ failure }) => failure !== null)?.failure ?? merging?.failure
    return { ...state, verdict, problem: failure ? { name: 'Out of date', text: failure } : problem }
  }

  /** As far as the last `state` had read them. */
  windows(question: Question): WindowPoint[] {
    return this.subjectOf(question).history?.windows.points ?? []
  }

  async window(question: Question): Promise<WindowDetail> {
    const { kernels } = loadKernels()
    const windows = this.subjectOf(question).history?.windows
    const point = windows?.points.find(({ at }) => `${at}` === question.at)
    const result = point && (await windows?.whole(point, kernels))
    if (!result) throw new UsageError('The run does not hold this window.')
    return this.forWindows(() => windowDetail(result, kernels))
  }

  span(question: Question): Promise<WindowDetail> {
    return this.forSpans(() => spanDetail(this.historySource(), question))
  }

  /** Every device's page wants the same comparison, so the last is kept for a while. */
  async compare(question: Question): Promise<Ranking> {
    const [span, nowMs] = [`${question.from}/${question.to}`, systemClock.nowMs()]
    if (this.compared?.span !== span || nowMs > this.compared.untilMs) {
      const ranking = this.forSpans(() => rankDevices(this.historySource(), question))
      const compared = (this.compared = { span, ranking, untilMs: nowMs + COMPARISON_KEPT_MS })
      ranking.catch(() => (compared.untilMs = 0))
    }
    const ranking = await this.compared.ranking
    return { ...ranking, ...search(ranking.rows, question) }
  }

  private historySource(): HistorySource {
    refuse(!this.outline.hasHistory, 'This run keeps no summaries that can be added up.')
    return { log: this.services.log, run: this.run, kernels: loadKernels().kernels, signal: this.source.signal }
  }

  /** A fleet's first page has no history of its own. */
  private subjectOf({ key }: Question) {
    const isFleet = this.outline.by !== null
    if (isFleet && key === undefined) return { key: null, history: undefined, tails: this.fleet.tails }
    const name = isFleet ? (key ?? '') : ''
    const { byKey, tails, merging } = this.follow([name])
    return { key: isFleet ? name : null, history: byKey.get(name), merging, tails }
  }

  private spanOf({ status, start, end, firstRow, rows }: Incident, history: History | undefined): Span {
    if (this.outline.axis === 'time') return { from: start ?? 0, to: end }
    const last = history && this.run.settings.fleet ? history.sensors.placeAfter(firstRow, rows) : firstRow + rows
    return { from: firstRow, to: status === 'open' ? null : last }
  }
}

function oneAtATime(): <T>(work: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve()
  return (work) => (last = last.then(work, work))
}

function fleetViewOf(devices: readonly DeviceRow[], question: Question): FleetView {
  const levels = { bad: 0, warning: 0, quiet: 0, good: 0 }
  for (const { level } of devices) levels[level]++
  return { levels, ...search(devices, question) }
}
