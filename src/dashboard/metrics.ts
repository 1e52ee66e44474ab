// The Prometheus metrics. docs/monitoring.md lists them.
import { Counter, Gauge, Histogram, Registry, collectDefaultMetrics } from 'prom-client'
import type { RunStatus } from '../jobs/admin/status'
import type { Session } from '../jobs/session'
import type { OutgoingRecord } from '../log/log'
import type { Run } from '../runs/run'
import type { TaskId, TaskObserver } from '../runtime/task-context'
import { INCIDENT_KINDS, type Incident } from '../serde/records/detection'
import type { DeviceResult } from '../serde/records/fleet'
import { type Result, deadLetterFormat } from '../serde/records/published'
import { committedTo, resultFormatOf } from '../sinks/published'
import type { Clock } from '../support/clock'
import { messageOf } from '../support/errors'
import type { Logger } from '../support/logger'
import { REASONS } from './rejects'
import type { DeviceRow } from './view'

const LATENCY_SECONDS = [0.1, 0.25, 0.5, 1, 2, 2.5, 3, 5, 10, 15, 30, 60, 300, 1800]
/** Gauges whose names end like a counter's, which promtool refuses. */
const MISNAMED = ['nodejs_active_handles_total', 'nodejs_active_requests_total', 'nodejs_active_resources_total']

/** There may be very many devices, so only the worst have series of their own. */
export const DEVICES_LABELLED = 50

/** Each gives null while the brokers do not answer. */
interface RunReaders {
  readonly status: () => Promise<RunStatus | null>
  /** The open incidents, and every device, the worst first. */
  readonly health: () => Promise<{ open: readonly Incident[]; devices: readonly DeviceRow[] } | null>
}

type Samples = (readonly [labels: Record<string, string>, value: number])[]

/** What any process can tell of a run. */
export function runMetrics(run: Run, readers: RunReaders): Registry {
  const registry = new Registry()
  // Prometheus keeps the label `job` for itself.
  registry.setDefaultLabels({ tsqr_job: run.manifest.job })
  collectDefaultMetrics({ register: registry })
  for (const name of MISNAMED) registry.removeSingleMetric(name)
  const [status, health] = [shared(readers.status), shared(readers.health)]
  /** It has no samples while there is no answer. */
  const gauge = <T>(
    name: string,
    help: string,
    read: () => Promise<T | null>,
    samplesOf: (answer: T) => Samples,
  ): void => {
    new Gauge<string>({
      name,
      help,
      labelNames: ['stage', 'device', 'kind'],
      registers: [registry],
      async collect() {
        const answer = await read()
        this.reset()
        for (const [labels, value] of answer === null ? [] : samplesOf(answer)) this.set(labels, value)
      },
    })
  }
  const isUp = async (): Promise<boolean> => (await status()) !== null
  gauge('tsqr_brokers_up', '1 if the brokers answered for this scrape.', isUp, (up) => [[{}, Number(up)]])
  gauge('tsqr_lag_offsets', 'Offsets that a stage has yet to read, over all its processes.', status, ({ stages }) =>
    stages.map(({ stage, lag }) => [{ stage }, lag]),
  )
  const { fleet, layout } = run.settings
  if (fleet)
    gauge('tsqr_devices', 'Devices that the job keeps state for.', status, ({ devices = 0 }) => [[{}, devices]])
  else gauge('tsqr_columns', 'Columns of the matrix.', isUp, () => [[{}, layout.columns.length]])
  if (!run.channels.includes('incidents')) return registry
  const byKind = (open: readonly Incident[], labels = {}): Samples =>
    INCIDENT_KINDS.map((kind) => [{ ...labels, kind }, open.filter((one) => one.kind === kind).length])
  gauge('tsqr_open_incidents', 'Incidents that are open, over all devices.', health, ({ open }) => byKind(open))
  if (!fleet) return registry
  gauge(
    'tsqr_device_score',
    "Score of a device's latest row, where 1 is the limit. For the worst devices.",
    health,
    ({ devices }) =>
      devices
        .slice(0, DEVICES_LABELLED)
        .flatMap(({ key, score }) => (score === null ? [] : [[{ device: key }, score]])),
  )
  gauge(
    'tsqr_device_open_incidents',
    "A device's open incidents. For the worst devices.",
    health,
    ({ open, devices }) =>
      devices
        .slice(0, DEVICES_LABELLED)
        .flatMap(({ key }) =>
          byKind(
            open.filter((one) => one.key === key),
            { device: key },
          ),
        )
        .filter(([, count]) => count > 0),
  )
  return registry
}

/** The gauges of one scrape share one reading. */
function shared<T>(read: () => Promise<T>): () => Promise<T> {
  let current: Promise<T> | null = null
  return () => (current ??= read().finally(() => (current = null)))
}

/** Adds the counts of this process's own work. Call it before the session executes. */
export function addSessionMetrics(registry: Registry, session: Session, clock: Clock, logger: Logger): void {
  const kernelTime = session.timeKernels()
  const { totals } = session.counts
  const mirror = (name: string, help: string, read: () => [labels: { operation?: string }, value: number][]): void => {
    new Counter({
      name,
      help,
      labelNames: ['operation'],
      registers: [registry],
      collect() {
        this.reset()
        for (const [labels, value] of read()) this.inc(labels, value)
      },
    })
  }
  const kernel = (field: 'calls' | 'seconds') => (): [{ operation: string }, number][] =>
    Object.entries(kernelTime).map(([operation, spent]) => [{ operation }, spent[field]])
  mirror('tsqr_rows_total', 'Rows taken into windows.', () => [[{}, totals.rows]])
  mirror('tsqr_late_rows_total', 'Rows that came after their window had closed, and were added to it.', () => [
    [{}, totals.late],
  ])
  mirror('tsqr_skipped_rows_total', 'Rows left out by --where, --from or --to.', () => [[{}, totals.skipped]])
  mirror('tsqr_alarms_total', 'Rows that scored beyond a limit of the model or the baseline.', () => [
    [{}, totals.alarms],
  ])
  mirror('tsqr_kernel_seconds_total', 'Time in the numerical kernels.', kernel('seconds'))
  mirror('tsqr_kernel_calls_total', 'Calls of the numerical kernels.', kernel('calls'))
  session.observers.push(new CommitMetrics(registry, session, clock, logger))
}

class CommitMetrics implements TaskObserver {
  private readonly run: Run
  private readonly running = new Set<string>()
  private readonly commits: Counter<'stage'>
  private readonly aborts: Counter<'stage'>
  private readonly bytes: Counter<'stage'>
  private readonly deadLetters: Counter<'reason'>
  private readonly onResult: (result: Result | DeviceResult) => void

  constructor(
    registry: Registry,
    { spec }: Session,
    clock: Clock,
    private readonly logger: Logger,
  ) {
    const counter = <Label extends string>(name: string, label: Label, help: string): Counter<Label> =>
      new Counter({ name, help, labelNames: [label], registers: [registry] })
    this.run = spec.run
    this.commits = counter('tsqr_transactions_total', 'stage', 'Transactions committed.')
    this.aborts = counter('tsqr_aborted_transactions_total', 'stage', 'Times that a task gave up its uncommitted work.')
    this.bytes = counter('tsqr_written_bytes_total', 'stage', 'Bytes of record values committed.')
    this.deadLetters = counter('tsqr_dead_letters_total', 'reason', 'Rows set aside.')
    this.onResult = windowMetrics(registry, clock, spec.stops === null)
    // A series that first appears at 1 shows no increase.
    for (const { name: stage } of this.run.stages) this.aborts.inc({ stage }, 0)
    for (const reason of Object.keys(REASONS)) this.deadLetters.inc({ reason }, 0)
  }

  onCheckpoint({ stage, partition }: TaskId, _: unknown, records: readonly OutgoingRecord[]): void {
    this.running.add(`${stage}/${partition}`)
    if (records.length === 0) return
    const { run } = this
    try {
      this.commits.inc({ stage })
      const bytes = records.reduce((sum, { value }) => sum + value.length, 0)
      this.bytes.inc({ stage }, bytes)
      for (const { reason } of committedTo(records, run, 'dead-letters', deadLetterFormat))
        this.deadLetters.inc({ reason })
      for (const result of committedTo(records, run, 'results', resultFormatOf(run))) this.onResult(result)
    } catch (error) {
      this.logger.warn(`The metrics have missed a commit: ${messageOf(error)}`)
    }
  }

  onRestart({ stage, partition }: TaskId): void {
    // The further attempts of one outage never get as far as a transaction.
    if (this.running.delete(`${stage}/${partition}`)) this.aborts.inc({ stage })
  }
}

function windowMetrics(registry: Registry, clock: Clock, live: boolean): (result: Result | DeviceResult) => void {
  const registers = [registry]
  // These have no value until there is a window, so that no process but the reducer reports a rank of 0.
  const latest = (name: string, help: string): ((value: number | null | undefined) => void) => {
    const gauge = new Gauge({ name, help, registers })
    gauge.remove()
    return (value) => (value == null ? gauge.remove() : gauge.set(value))
  }
  const setRank = latest('tsqr_window_rank', 'Numerical rank of the latest window.')
  const setCondition = latest('tsqr_window_condition', 'Condition number of the latest window.')
  const setDrift = latest('tsqr_window_drift_radians', 'Largest principal angle between the latest two windows.')
  const windows = new Counter({
    name: 'tsqr_windows_total',
    help: 'Windows published.',
    labelNames: ['status'],
    registers,
  })
  for (const status of ['ok', 'failed']) windows.inc({ status }, 0)
  const latency = new Histogram({
    name: 'tsqr_window_latency_seconds',
    help: "From a window's end to the commit of its result, grace included. Live runs only.",
    buckets: LATENCY_SECONDS,
    registers,
  })
  return (result) => {
    const { end, error, analysis } = result
    windows.inc({ status: error === null ? 'ok' : 'failed' })
    if (live && end !== null) latency.observe(Math.max(0, clock.nowMs() - end) / 1000)
    // The latest window of a fleet is that of any device, and says nothing of the others.
    if ('key' in result && result.key !== '') return
    setRank(analysis?.rank)
    setCondition(analysis && (analysis.condition ?? Infinity))
    setDrift(analysis?.drift)
  }
}
