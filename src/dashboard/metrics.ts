// The Prometheus metrics. docs/monitoring.md lists them.
import { Counter, Gauge, Histogram, Registry, collectDefaultMetrics } from 'prom-client'
import { sum } from '../analysis/dense'
import type { WindowAnalysis } from '../analysis/types'
import type { Session } from '../jobs/session'
import { committedTo, hasKeys } from '../runs/published'
import { INCIDENT_KINDS } from '../serde/records/detection'
import { messageOf } from '../support/errors'
import { REASONS } from './rejects'
import type { RunView } from './run-view'
import type { Reply } from './server'

const LATENCY_SECONDS = [0.1, 0.25, 0.5, 1, 2, 2.5, 3, 5, 10, 15, 30, 60, 300, 1800]
/** Well inside Prometheus's default scrape timeout, so that an outage of the brokers costs only the lag. */
const SCRAPE_WAIT_MS = 3000
/** There may be very many devices, so only the worst have series of their own. */
export const DEVICES_LABELLED = 50
const LABELS = ['stage', 'device', 'kind', 'operation', 'reason', 'status']

type Add = (value: number | null | undefined, labels?: Record<string, string>) => void
type Define = (name: string, help: string) => Add

/** Returns the way to scrape: what any process can tell of the run, and what a session that is yet to execute does. */
export function startMetrics(view: RunView, session?: Session): () => Promise<Reply> {
  const lasting = new Registry()
  collectDefaultMetrics({ register: lasting })
  // These are gauges whose names end like a counter's, which promtool refuses.
  for (const what of ['handles', 'requests', 'resources']) lasting.removeSingleMetric(`nodejs_active_${what}_total`)
  const describeWork = session && watch(session, lasting)
  return async () => {
    const scraped = Registry.merge([lasting])
    // Prometheus keeps the label `job` for itself.
    scraped.setDefaultLabels({ tsqr_job: view.source.run.manifest.job })
    await describeRun(view, metricsIn(scraped))
    describeWork?.(metricsIn(scraped))
    return [200, await scraped.metrics(), scraped.contentType]
  }
}

/** A metric appears with its first value, so that no process reports what only another one knows. */
function metricsIn(registry: Registry): Define {
  return (name, help) => {
    const options = { name: `tsqr_${name}`, help, labelNames: LABELS, registers: [registry] }
    let metric: Counter | Gauge | undefined
    return (value, labels = {}) => {
      if (value != null) (metric ??= new (name.endsWith('_total') ? Counter : Gauge)(options)).inc(labels, value)
    }
  }
}

async function describeRun(view: RunView, metric: Define): Promise<void> {
  const { fleet, layout } = view.source.run.settings
  const [isUp, worst] = await Promise.all([view.pipeline.refresh(SCRAPE_WAIT_MS), view.worstDevices(SCRAPE_WAIT_MS)])
  const status = isUp ? view.pipeline.value : null
  metric('brokers_up', '1 if the brokers answered for this scrape.')(Number(isUp))
  metric('devices', 'Devices that the job keeps state for.')(status?.devices)
  metric('columns', 'Columns of the matrix.')(fleet ? null : layout.columns.length)
  const lags = metric('lag_offsets', 'Offsets that a stage has yet to read, over all its processes.')
  const open = metric('open_incidents', 'Incidents that are open, over all devices.')
  const scores = metric('device_score', "Score of a device's latest row, where 1 is the limit. For the worst devices.")
  const ownOpen = metric('device_open_incidents', "A device's open incidents. For the worst devices.")
  for (const { stage, lag } of status?.stages ?? []) lags(lag, { stage })
  if (!worst) return
  for (const kind of INCIDENT_KINDS) open(0, { kind })
  for (const { kind } of worst.flatMap(({ incidents }) => incidents)) open(1, { kind })
  for (const { key, device, incidents } of fleet ? worst.slice(0, DEVICES_LABELLED) : []) {
    scores(device.scored?.score, { device: key })
    for (const { kind } of incidents) ownOpen(1, { device: key, kind })
  }
}

/** Counts what the session commits. Returns the way to add what it counts by itself. */
function watch(session: Session, registry: Registry): (metric: Define) => void {
  const [{ run, totals, services, spec }, kernelTime, metric] = [session, session.timeKernels(), metricsIn(registry)]
  const transactions = metric('transactions_total', 'Transactions committed.')
  const aborts = metric('aborted_transactions_total', 'Times that a task gave up its uncommitted work.')
  const bytes = metric('written_bytes_total', 'Bytes of record values committed.')
  const letters = metric('dead_letters_total', 'Rows set aside.')
  const windows = metric('windows_total', 'Windows published.')
  const latency = new Histogram({
    name: 'tsqr_window_latency_seconds',
    help: "From a window's end to the commit of its result, grace included. Live runs only.",
    buckets: LATENCY_SECONDS,
    registers: [registry],
  })
  // A series that first appears at 1 shows no increase.
  for (const { name: stage } of run.stages) aborts(0, { stage })
  for (const reason of Object.keys(REASONS)) letters(0, { reason })
  for (const status of ['ok', 'failed']) windows(0, { status })
  const running = new Set<string>()
  let latest: WindowAnalysis | null = null
  session.observers.push({
    onCheckpoint({ stage, partition }, _, records) {
      running.add(`${stage}/${partition}`)
      if (records.length > 0) transactions(1, { stage })
      bytes(sum(records.map(({ value }) => value.length)), { stage })
      try {
        for (const { reason } of committedTo(records, run, 'dead-letters')) letters(1, { reason })
        for (const { end, error, analysis } of committedTo(records, run, 'results')) {
          windows(1, { status: error === null ? 'ok' : 'failed' })
          if (end !== null && spec.stops === null) latency.observe(Math.max(0, Date.now() - end) / 1000)
          // The latest window of a fleet is that of any device, and says nothing of the others.
          if (!hasKeys(run.settings)) latest = analysis
        }
      } catch (error) {
        services.logger.warn(`The metrics have missed a commit: ${messageOf(error)}`)
      }
    },
    // The further attempts of one outage never get as far as a transaction.
    onRestart: ({ stage, partition }) => aborts(Number(running.delete(`${stage}/${partition}`)), { stage }),
  })
  return (metric) => {
    metric('rows_total', 'Rows taken into windows.')(totals.rows)
    metric('late_rows_total', 'Rows that came after their window had closed, and were added to it.')(totals.late)
    metric('skipped_rows_total', 'Rows left out by --where, --from or --to.')(totals.skipped)
    metric('alarms_total', 'Rows that scored beyond a limit of the model or the baseline.')(totals.alarms)
    metric('window_rank', 'Numerical rank of the latest window.')(latest?.rank)
    metric('window_condition', 'Condition number of the latest window.')(latest && (latest.condition ?? Infinity))
    metric('window_drift_radians', 'Largest principal angle between the latest two windows.')(latest?.drift)
    const seconds = metric('kernel_seconds_total', 'Time in the numerical kernels.')
    const calls = metric('kernel_calls_total', 'Calls of the numerical kernels.')
    for (const [operation, time] of Object.entries(kernelTime)) {
      seconds(time.seconds, { operation })
      calls(time.calls, { operation })
    }
  }
}
