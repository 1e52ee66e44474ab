// The Prometheus metrics. docs/monitoring.md lists them.
import { Counter, Gauge, Histogram, Registry, collectDefaultMetrics } from 'prom-client'
import { sum } from '../analysis/dense'
import type { Session } from '../jobs/session'
import { committedTo } from '../runs/published'
import type { Run } from '../runs/run'
import { INCIDENT_KINDS } from '../serde/records/detection'
import type { WholeResult } from '../sinks/merged-counts'
import { messageOf } from '../support/errors'
import type { Logger } from '../support/logger'
import { REASONS } from './rejects'
import type { RunView } from './run-view'

const LATENCY_SECONDS = [0.1, 0.25, 0.5, 1, 2, 2.5, 3, 5, 10, 15, 30, 60, 300, 1800]
/** Gauges whose names end like a counter's, which promtool refuses. */
const MISNAMED = ['nodejs_active_handles_total', 'nodejs_active_requests_total', 'nodejs_active_resources_total']
/** Well inside Prometheus's default scrape timeout, so that an outage of the brokers costs only the lag. */
const SCRAPE_WAIT_MS = 3000
/** There may be very many devices, so only the worst have series of their own. */
export const DEVICES_LABELLED = 50

/** Each that ends in `_total` is a counter, and the rest are gauges. */
const HELP = {
  brokers_up: '1 if the brokers answered for this scrape.',
  lag_offsets: 'Offsets that a stage has yet to read, over all its processes.',
  devices: 'Devices that the job keeps state for.',
  columns: 'Columns of the matrix.',
  open_incidents: 'Incidents that are open, over all devices.',
  device_score: "Score of a device's latest row, where 1 is the limit. For the worst devices.",
  device_open_incidents: "A device's open incidents. For the worst devices.",
  rows_total: 'Rows taken into windows.',
  late_rows_total: 'Rows that came after their window had closed, and were added to it.',
  skipped_rows_total: 'Rows left out by --where, --from or --to.',
  alarms_total: 'Rows that scored beyond a limit of the model or the baseline.',
  kernel_seconds_total: 'Time in the numerical kernels.',
  kernel_calls_total: 'Calls of the numerical kernels.',
  transactions_total: 'Transactions committed.',
  aborted_transactions_total: 'Times that a task gave up its uncommitted work.',
  written_bytes_total: 'Bytes of record values committed.',
  dead_letters_total: 'Rows set aside.',
  windows_total: 'Windows published.',
  window_rank: 'Numerical rank of the latest window.',
  window_condition: 'Condition number of the latest window.',
  window_drift_radians: 'Largest principal angle between the latest two windows.',
}
type Name = keyof typeof HELP
const LABELS = ['stage', 'device', 'kind', 'operation', 'reason', 'status']

/** A metric has no sample until it is given a value, so that no process reports what only another one knows. */
export class Metrics {
  readonly registry = new Registry()
  private readonly all: Partial<Record<Name, Counter | Gauge>> = {}
  private readOwnWork = (): void => undefined

  constructor(
    private readonly run: Run,
    private readonly view: RunView,
  ) {
    // Prometheus keeps the label `job` for itself.
    this.registry.setDefaultLabels({ tsqr_job: run.manifest.job })
    collectDefaultMetrics({ register: this.registry })
    for (const name of MISNAMED) this.registry.removeSingleMetric(name)
  }

  /** What any process can tell of the run, and what this one has done. */
  async scrape(): Promise<string> {
    const { run, view } = this
    const detects = run.channels.includes('incidents')
    const [isUp, worst] = await Promise.all([
      view.pipeline.refresh(SCRAPE_WAIT_MS),
      detects ? view.worstDevices(SCRAPE_WAIT_MS) : null,
    ])
    this.clear('lag_offsets', 'devices', 'open_incidents', 'device_score', 'device_open_incidents')
    const status = isUp ? view.pipeline.value : null
    this.set('brokers_up', Number(isUp))
    for (const { stage, lag } of status?.stages ?? []) this.add('lag_offsets', lag, { stage })
    this.set('devices', status?.devices)
    if (!run.settings.fleet) this.set('columns', run.settings.layout.columns.length)
    for (const kind of worst ? INCIDENT_KINDS : []) this.add('open_incidents', 0, { kind })
    for (const { kind } of worst?.flatMap(({ incidents }) => incidents) ?? []) this.add('open_incidents', 1, { kind })
    for (const { key, device, incidents } of (run.settings.fleet && worst?.slice(0, DEVICES_LABELLED)) ?? []) {
      this.add('device_score', device.scored?.score, { device: key })
      for (const { kind } of incidents) this.add('device_open_incidents', 1, { device: key, kind })
    }
    this.readOwnWork()
    return this.registry.metrics()
  }

  /** Adds the counts of this process's own work. Call it before the session executes. */
  watch(session: Session, logger: Logger): void {
    const [{ run }, { totals }, kernelTime] = [this, session, session.timeKernels()]
    this.readOwnWork = () => {
      this.set('rows_total', totals.rows)
      this.set('late_rows_total', totals.late)
      this.set('skipped_rows_total', totals.skipped)
      this.set('alarms_total', totals.alarms)
      this.clear('kernel_seconds_total', 'kernel_calls_total')
      for (const [operation, { seconds, calls }] of Object.entries(kernelTime)) {
        this.add('kernel_seconds_total', seconds, { operation })
        this.add('kernel_calls_total', calls, { operation })
      }
    }
    // A series that first appears at 1 shows no increase.
    for (const { name: stage } of run.stages) this.add('aborted_transactions_total', 0, { stage })
    for (const reason of Object.keys(REASONS)) this.add('dead_letters_total', 0, { reason })
    for (const status of ['ok', 'failed']) this.add('windows_total', 0, { status })
    const latency = new Histogram({
      name: 'tsqr_window_latency_seconds',
      help: "From a window's end to the commit of its result, grace included. Live runs only.",
      buckets: LATENCY_SECONDS,
      registers: [this.registry],
    })
    const running = new Set<string>()
    session.observers.push({
      onCheckpoint: ({ stage, partition }, _, records) => {
        running.add(`${stage}/${partition}`)
        if (records.length > 0) this.add('transactions_total', 1, { stage })
        this.add('written_bytes_total', sum(records.map(({ value }) => value.length)), { stage })
        try {
          for (const { reason } of committedTo(records, run, 'dead-letters'))
            this.add('dead_letters_total', 1, { reason })
          for (const result of committedTo(records, run, 'results'))
            this.countWindow(result, session.spec.stops === null ? latency : null)
        } catch (error) {
          logger.warn(`The metrics have missed a commit: ${messageOf(error)}`)
        }
      },
      // The further attempts of one outage never get as far as a transaction.
      onRestart: ({ stage, partition }) =>
        this.add('aborted_transactions_total', Number(running.delete(`${stage}/${partition}`)), { stage }),
    })
  }

  private countWindow(result: WholeResult, latency: Histogram | null): void {
    const { end, error, analysis } = result
    this.add('windows_total', 1, { status: error === null ? 'ok' : 'failed' })
    if (end !== null) latency?.observe(Math.max(0, Date.now() - end) / 1000)
    // The latest window of a fleet is that of any device, and says nothing of the others.
    if ('key' in result && result.key !== '') return
    this.set('window_rank', analysis?.rank)
    this.set('window_condition', analysis && (analysis.condition ?? Infinity))
    this.set('window_drift_radians', analysis?.drift)
  }

  private add(name: Name, value: number | null | undefined, labels: Record<string, string> = {}): void {
    if (value == null) return
    const options = { name: `tsqr_${name}`, help: HELP[name], labelNames: LABELS, registers: [this.registry] }
    this.all[name] ??= name.endsWith('_total') ? new Counter(options) : new Gauge(options)
    this.all[name].inc(labels, value)
  }

  private set(name: Name, value: number | null | undefined): void {
    this.clear(name)
    this.add(name, value)
  }

  private clear(...names: Name[]): void {
    for (const name of names) this.all[name]?.reset()
  }
}
