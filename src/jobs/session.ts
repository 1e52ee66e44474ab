import { createRowDecoder, createSampleDecoder } from '../input/rows'
import type { Kernels } from '../kernels/kernels'
import { type KernelTime, timedKernels } from '../kernels/timed-kernels'
import type { FactorCache } from '../log/factor-cache'
import type { Driver } from '../log/log'
import { withRetries } from '../log/retries'
import { endsOf } from '../runs/published'
import type { Run } from '../runs/run'
import { withOwnFactors } from '../runtime/own-factors'
import { type TaskContext, type TaskObserver, taskKey } from '../runtime/task-context'
import { TaskManager } from '../runtime/task-manager'
import { NO_TOTALS, type Totals, addTotals } from '../serde/records/checkpoint'
import { blame, describeBadRow, groupDeadLetters, readDeadLetters } from '../sinks/dead-letters'
import { notify, notifyInTurn, prepareReceivers } from '../sinks/notify/notifier'
import { systemClock, unlessAborted } from '../support/clock'
import { UsageError } from '../support/errors'
import { isHistory } from '../topology/history-levels'
import { ROLES, keepsLateRows } from '../topology/topology'
import { totalsOf } from '../topology/totals'
import { runWarnings } from './run-warnings'
import { type Listeners, openOutput } from './session-output'
import type { Connected, JobSpec } from './sources/job-spec'

const DEFAULT_IDLE_MS = 10_000
/** Where a late row is lost, this outlasts a producer that stalls for a minute. */
const DEFAULT_BUSY_IDLE_MS = 70_000
/** Shared among the tasks that move whole blocks. Each holds a few times its share. */
const FETCH_BUDGET_BYTES = 24 << 20
/** A transaction takes three round trips whatever its size, so on a distant cluster each moves more. */
const DISTANT_SCALE = 3
const ON_KAFKA = { checkpointMs: 1000, purgeMs: 2000, cacheWaitMs: 450, factorsAhead: 0, restoreSamples: 500_000 }
/** A commit costs next to nothing, and a block at a time stays in the cache. */
const IN_PROCESS = { ...ON_KAFKA, fetchBytes: 512 << 10, messageBytes: Infinity, purgeMs: 5, cacheWaitMs: 0 }

/** What one call did. The counts are of this process's own work. */
export interface JobSummary extends Totals {
  job: string
  run: number
  driver: Driver
  /** False if the job was stopped before its end, or has none. */
  finished: boolean
  windows: number
  failedWindows: number
  /** With `--by`: how many devices had a window. `windows` then counts one for each device. */
  devices?: number
  /** With `--baseline` or `--learn`: how many opened. */
  incidents?: number
}

/** One command's time with one run: it feeds the run, works its stages, and delivers what they publish. */
export class Session {
  readonly run = this.spec.run
  /** Whether output is delivered as it comes, and not at an end. */
  readonly isLive = this.spec.stops === null || this.spec.isOpenEnded === true
  /** What this process's tasks have committed since it started. */
  readonly totals = { ...NO_TOTALS }
  /** Add to these before `execute`. */
  readonly observers = [counter(this.totals, this.spec.stops !== null)]
  private readonly stop = new AbortController()
  private timeInKernels: KernelTime | null = null
  private stops = this.spec.stops === 'when-published' ? null : this.spec.stops
  readonly tasks = new TaskManager(this.taskContext(), this.services.options.role ?? ROLES)

  constructor(
    readonly spec: JobSpec,
    readonly services: Connected,
    private readonly cache: FactorCache | null,
    readonly kernels: Kernels,
  ) {}

  /** In-process, summaries stay in memory, so they are kept only for the page of a run that ends. */
  get keepsHistory(): boolean {
    const { http, report = false } = this.services.options
    return this.services.driver === 'kafka' || (!this.isLive && (report || http !== undefined))
  }

  get verifies(): boolean {
    const { origin, replayOf, settings } = this.run.manifest
    const canVerify = !settings.rOnly && settings.fleet?.keepInput !== false
    return this.services.options.verify ?? (origin === 'simulator' && replayOf === null && canVerify)
  }

  /** Taking the times slows small windows, so it begins only with this call. The result stays up to date. */
  timeKernels(): Readonly<KernelTime> {
    return (this.timeInKernels ??= {})
  }

  async execute(listeners: Listeners): Promise<JobSummary> {
    const { run, services, isLive, totals } = this
    const { options, signal, logger } = services
    // A job that outlasts an outage must not die of reading its own output.
    const log = isLive ? withRetries(services.log, systemClock, logger, this.stop.signal) : services.log
    this.observers.push(runWarnings(this, this.spec.isOpenEnded === true && !listeners.onLate))
    const notifying = { run, log: services.log, logger, clock: systemClock }
    const receivers = await prepareReceivers(notifying, options)
    const output = await openOutput(this, log, listeners)
    const workersDone = new AbortController()
    const until = { done: workersDone.signal, stop: this.stop.signal }
    const halt = (): void => this.stop.abort()
    signal.addEventListener('abort', halt)
    if (signal.aborted) halt()
    const working = this.tasks.run(until.stop).finally(() => workersDone.abort())
    const publishing = this.publish()
    const all = [
      working,
      publishing,
      ...output.deliveries.map((deliver) => deliver(until.done)),
      ...receivers.map((receiver) => (isLive ? notifyInTurn : notify)(receiver, notifying, until)),
    ]
    // The first failure halts the others, and is thrown once they have all ended.
    const first = Promise.all(all)
    await first.catch(halt).then(() => Promise.allSettled(all))
    signal.removeEventListener('abort', halt)
    await first

    const [finished, skipped] = [await working, totals.skipped + (await publishing)]
    await output.writeRowFiles()
    if (finished && !options.keepOpen) await this.cache?.clear()
    if (finished && !run.manifest.resumable) await services.log.expireTopics(topicsBetweenStages(run))
    const counts = { ...output.counts, ...totals, skipped }
    const summary = { job: run.manifest.job, run: run.manifest.run, driver: services.driver, finished, ...counts }
    if (finished) await this.accountForRejects(summary, output.from['dead-letters'])
    return summary
  }

  private async publish(): Promise<number> {
    const { run, publisher } = this.spec
    const { signal } = this.stop
    if (!publisher) return 0
    const skipped = await unlessAborted(publisher(signal), signal)
    if (!signal.aborted) this.stops = await endsOf(this.services.log, run, 'rows')
    return skipped ?? 0
  }

  private async accountForRejects({ rows, rejected, skipped }: JobSummary, from: readonly number[]): Promise<void> {
    const { run, services, spec } = this
    const cause =
      rejected > rows ? blame(await groupDeadLetters(readDeadLetters(services.log, run, { from }), 1)) : null
    if (rows === 0 && !spec.resumed) {
      const { fleet, fromMs } = run.settings
      let why = `the input has none${fromMs === null ? '' : ' from the time of --from on. Give an earlier one'}.`
      if (cause) why = `all ${rejected} were rejected. ${cause}`
      else if (skipped > 0)
        why = `all ${skipped} were left out. Check --where, --from and --to${fleet ? ', and the names in --columns' : ''}.`
      throw new UsageError(`No row is left to factor: ${why}`, { code: 'TSQR_NO_ROWS' })
    }
    if (cause) services.logger.warn(`Most rows were rejected: ${rejected} of ${rows + rejected}. ${cause}`)
  }

  private taskContext(): TaskContext {
    const { run, stops, repeat = null, isOpenEnded } = this.spec
    const { options, logger, log, driver, registry } = this.services
    const partitions = stops === null || stops === 'when-published' ? run.manifest.startOffsets.length : stops.length
    const schemas = registry?.forTopic(run.topic('rows')) ?? null
    const inProcess = driver === 'in-process'
    // A program may be held back for any time by its own callbacks, and must not lose rows by that.
    const idleMs = options.idle ?? (isOpenEnded ? Infinity : undefined)
    const share = Math.max(1 << 20, Math.min(4 << 20, Math.floor(FETCH_BUDGET_BYTES / (2 * partitions))))
    const distant = log.isDistant() && { fetchBytes: DISTANT_SCALE * share, factorsAhead: 32 }
    const tuning = inProcess
      ? { ...IN_PROCESS, ...(!this.isLive && { checkpointMs: 5 }) }
      : { ...ON_KAFKA, fetchBytes: share, messageBytes: log.maxValueBytes(), ...distant }
    return {
      run,
      log,
      cache: this.cache && !inProcess && !options.role ? withOwnFactors(this.cache) : this.cache,
      kernels: timedKernels(this.kernels, () => this.timeInKernels),
      clock: systemClock,
      logger,
      createDecoder: () => createRowDecoder(run.settings.layout, schemas),
      createSampleDecoder: () => createSampleDecoder(run.settings.layout, schemas),
      bounds: stops === null ? null : { partitions, stops: () => this.stops, close: !options.keepOpen, isOpenEnded },
      idleMs: idleMs ?? DEFAULT_IDLE_MS,
      busyIdleMs: idleMs ?? (keepsLateRows(run.settings) ? DEFAULT_IDLE_MS : DEFAULT_BUSY_IDLE_MS),
      repeat,
      onBadRow: (letter) => {
        if (options.onBadRow === 'fail') throw new UsageError(describeBadRow(letter))
      },
      trimInput: inProcess && (!this.verifies || run.settings.fleet !== undefined),
      skipsHistory: !this.keepsHistory,
      tuning,
      observers: this.observers,
    }
  }
}

function topicsBetweenStages(run: Run): string[] {
  const read = [...new Set(run.stages.flatMap(({ reads }) => reads))]
  return read.filter((channel) => channel !== 'rows' && !isHistory(channel)).map((channel) => run.topic(channel))
}

/** Adds each commit's counts to `totals`. */
function counter(totals: Totals, alone: boolean): TaskObserver {
  const last = new Map<string, Readonly<Totals>>()
  return {
    onCheckpoint(task, checkpoint, records) {
      const now = totalsOf(task.stage, checkpoint)
      // A task starts from a checkpoint with no records. What that adds is our own commit whose answer was lost, or in a
      // shared run it may be another process's work.
      const before = records.length > 0 || alone ? (last.get(taskKey(task)) ?? now) : now
      addTotals(totals, now)
      addTotals(totals, before, -1)
      last.set(taskKey(task), now)
    },
  }
}
