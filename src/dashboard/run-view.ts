import type { Services } from '../drivers/services'
import { loadKernels } from '../kernels/variants'
import type { Run } from '../runs/run'
import { type Incident, incidentFormat } from '../serde/records/detection'
import { scoresFormat } from '../serde/records/published'
import { systemClock } from '../support/clock'
import { FleetTable } from './fleet-table'
import { DECODED_MIB, Histories, type History } from './histories'
import { IncidentHistory } from './incident-history'
import { outlineOf } from './outline'
import { PipelineWatch } from './pipeline'
import { ScoreHistory } from './score-history'
import { SharedRead } from './shared-read'
import { Tail, type TailSource } from './tail'
import { findingOf, horizonOf, verdictOf } from './verdict'
import type { DeviceRow, FleetView, Outline, Question, Span, State, WindowDetail, WindowPoint } from './view'
import { search } from './view'
import { readDetail } from './window-detail'

const DEVICES_FOLLOWED = 8
const INCIDENTS_SHOWN = 100
const READING = { verdict: { level: 'quiet', headline: 'Reading the run…', findings: [] }, problem: null } as const

interface ViewOptions extends Pick<TailSource, 'whole' | 'signal'> {
  /** The job's work is over, so that it is not running is no fault. */
  readonly ended: boolean
}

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
  /** The last to be asked for is last. */
  private followed: Histories[] = []
  private working: Promise<unknown> = Promise.resolve()

  constructor(
    private readonly run: Run,
    private readonly services: Pick<Services, 'log' | 'driver'>,
    { whole, ended, signal }: ViewOptions,
  ) {
    const source = (this.source = { log: services.log, run, whole, signal })
    this.outline = outlineOf(run, services.driver, ended)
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
  }

  /** Null if they could not be read in time. */
  async openIncidents(waitMs: number): Promise<Incident[] | null> {
    return (await this.incidentTail.refresh(waitMs)) ? this.incidents.open() : null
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
    const { outline, pipeline, fleet, incidentTail } = this
    const { manifest, settings, channels } = this.run
    const { key, history, tails: own } = this.subjectOf(question)
    const tails = [...own, ...this.scoreTails, incidentTail]
    await Promise.all([pipeline, ...tails].map((read) => read.refresh(waitMs)))
    const horizon = horizonOf(manifest, outline.live, systemClock.nowMs())
    const incidents = this.incidents.all(key)
    const devices = history ? null : fleet.rows(incidents, horizon)
    const { rejects, windows } = history ?? fleet
    const blamed = incidents.flatMap((one) => one.sensors)
    const state = {
      outline,
      key,
      loading: tails.some(({ value }) => value === null),
      partial: tails.some(({ skipped }) => skipped),
      pipeline: pipeline.value,
      windows: { count: windows.count, failed: windows.failed, version: windows.count },
      scores: this.scores.view(),
      deadLetters: rejects.view(),
      incidents: {
        count: key === null ? this.incidents.count : incidents.length,
        shown: incidents.slice(0, INCIDENTS_SHOWN).map((one) => ({ ...findingOf(one), ...this.spanOf(one, history) })),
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
            incidents: channels.includes('incidents') ? incidents : null,
            devices,
            hasScores:
              devices?.some(({ score }) => score !== null) ?? (state.sensors?.at ?? state.scores.buckets).length > 0,
          })
    const failure = pipeline.problem ?? tails.find(({ failure }) => failure !== null)?.failure
    return { ...state, verdict, problem: failure ? { name: 'Out of date', text: failure } : problem }
  }

  /** As far as the last `state` had read them. */
  windows(question: Question): WindowPoint[] {
    return this.subjectOf(question).history?.windows.points ?? []
  }

  /** Null if the run has no such window. */
  window(offset: number): Promise<WindowDetail | null> {
    return this.inTurn(() => readDetail(this.services.log, this.run, offset, loadKernels().kernels))
  }

  /** One at a time, since a wide window's SVD takes a thread from the job. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    return (this.working = this.working.then(work, work))
  }

  /** A fleet's first page has no history of its own. */
  private subjectOf({ key }: Question) {
    const isFleet = this.outline.by !== null
    if (isFleet && key === undefined) return { key: null, history: undefined, tails: this.fleet.tails }
    const name = isFleet ? (key ?? '') : ''
    const { byKey, tails } = this.follow([name])
    return { key: isFleet ? name : null, history: byKey.get(name), tails }
  }

  private spanOf({ status, start, end, firstRow, rows }: Incident, history: History | undefined): Span {
    if (this.outline.axis === 'time') return { from: start ?? 0, to: end }
    const last = history && this.run.settings.fleet ? history.sensors.placeAfter(firstRow, rows) : firstRow + rows
    return { from: firstRow, to: status === 'open' ? null : last }
  }
}

function fleetViewOf(devices: readonly DeviceRow[], question: Question): FleetView {
  const levels = { bad: 0, warning: 0, quiet: 0, good: 0 }
  for (const { level } of devices) levels[level]++
  return { levels, ...search(devices, question) }
}
