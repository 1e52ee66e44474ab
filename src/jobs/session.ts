import type { Services } from '../drivers/services'
import { type KernelTime, timedKernels } from '../kernels/timed-kernels'
import type { FactorCache } from '../log/factor-cache'
import { withRetries } from '../log/retries'
import type { Run } from '../runs/run'
import { withOwnFactors } from '../runtime/own-factors'
import type { TaskContext, TaskObserver, Tuning } from '../runtime/task-context'
import { TaskManager } from '../runtime/task-manager'
import type { Totals } from '../serde/records/checkpoint'
import { createRowDecoder, createSampleDecoder } from '../input/rows'
import { describeBadRow } from '../sinks/dead-letters'
import { notify, notifyInTurn, prepareReceivers } from '../sinks/notify/notifier'
import { endsOf } from '../sinks/published'
import { systemClock, unlessAborted } from '../support/clock'
import { UsageError } from '../support/errors'
import { isHistory } from '../topology/history-levels'
import { ROLES, keepsLateRows } from '../topology/topology'
import { FleetWarnings } from './fleet-warnings'
import { LateRowWarnings } from './late-row-warnings'
import { RowCounts } from './row-counts'
import { SessionOutput, type Listeners } from './session-output'
import type { JobSpec, JobContext } from './sources/job-spec'

const DEFAULT_IDLE_MS = 10_000
/** Where a late row is lost, this outlasts a producer that stalls for a minute. */
const DEFAULT_BUSY_IDLE_MS = 70_000
/** Shared among the tasks that move whole blocks. Each holds a few times its share. */
const FETCH_BUDGET_BYTES = 24 << 20
/** A transaction takes three round trips whatever its size, so on a distant cluster each moves more. */
const DISTANT_SCALE = 3

export interface SessionEnd {
  /** False if it was stopped. */
  readonly finished: boolean
  readonly totals: Totals
  /** Where this session's dead letters begin. */
  readonly deadLettersFrom: readonly number[]
}

/** One command's time with one run: it feeds the run, works its stages, and delivers what they publish. */
export class Session {
  readonly tasks: TaskManager
  readonly counts: RowCounts
  /** Add to these before `execute`. */
  readonly observers: TaskObserver[]
  private readonly stop = new AbortController()
  private timeInKernels: KernelTime | null = null
  private stops: readonly number[] | null

  constructor(
    readonly spec: JobSpec,
    readonly services: Services,
    private readonly cache: FactorCache | null,
    private readonly context: JobContext,
  ) {
    this.stops = spec.stops === 'when-published' ? null : spec.stops
    this.counts = new RowCounts(spec.stops !== null)
    this.observers = [this.counts]
    this.tasks = new TaskManager(this.taskContext(), context.options.role ?? ROLES)
  }

  get kernelName(): string {
    return this.context.kernels.name
  }

  /** In-process, summaries stay in memory, so they are kept only for the page of a run that ends. */
  get keepsHistory(): boolean {
    const { http, report = false } = this.context.options
    const ends = this.spec.stops !== null && !this.spec.isOpenEnded
    return this.services.driver === 'kafka' || (ends && (report || http !== undefined))
  }

  private get verifies(): boolean {
    const { origin, replayOf, settings } = this.spec.run.manifest
    const canVerify = !settings.rOnly && settings.fleet?.keepInput !== false
    return this.context.options.verify ?? (origin === 'simulator' && replayOf === null && canVerify)
  }

  /** Taking the times slows small windows, so it begins only with this call. The result stays up to date. */
  timeKernels(): Readonly<KernelTime> {
    return (this.timeInKernels ??= {})
  }

  async execute(listeners: Listeners): Promise<SessionEnd> {
    const { services } = this
    const { run, stops, isOpenEnded = false } = this.spec
    const { options, signal, kernels, logger } = this.context
    const live = stops === null || isOpenEnded
    // A job that outlasts an outage must not die of reading its own output.
    const log = live ? withRetries(services.log, systemClock, logger, this.stop.signal) : services.log
    const unheard = isOpenEnded && !listeners.onLate
    const lateRows = new LateRowWarnings(run, this.counts.totals, { logger, clock: systemClock, unheard })
    this.observers.push(new FleetWarnings(run, logger), lateRows)
    const notifying = { run, log: services.log, logger, clock: systemClock }
    const receivers = await prepareReceivers(notifying, options)
    const output = await SessionOutput.open({
      run,
      services,
      log,
      options,
      live,
      isOpenEnded,
      kernels,
      verifyWith: this.verifies ? kernels : null,
    })
    const workersDone = new AbortController()
    const until = { done: workersDone.signal, stop: this.stop.signal }
    const halt = (): void => this.stop.abort()
    signal.addEventListener('abort', halt)
    if (signal.aborted) halt()
    try {
      const [finished, skipped] = await allOrFirstFailure(halt, [
        this.tasks.run(this.stop.signal).finally(() => workersDone.abort()),
        this.publish(),
        ...output.deliver(listeners, workersDone.signal),
        ...receivers.map((receiver) => (live ? notifyInTurn : notify)(receiver, notifying, until)),
      ])
      await output.writeRowFiles()
      if (finished && !options.keepOpen) await this.cache?.clear()
      if (finished && !run.manifest.resumable) await services.log.expireTopics(topicsBetweenStages(run))
      const { totals } = this.counts
      return {
        finished,
        totals: { ...totals, skipped: totals.skipped + skipped },
        deadLettersFrom: output.from.deadLetters,
      }
    } finally {
      signal.removeEventListener('abort', halt)
      await output.close()
    }
  }

  private async publish(): Promise<number> {
    const { run, publisher } = this.spec
    const { signal } = this.stop
    if (publisher === null) return 0
    const published = await unlessAborted(publisher(signal), signal)
    if (!signal.aborted) this.stops = await endsOf(this.services.log, run, 'rows')
    return published?.skipped ?? 0
  }

  private taskContext(): TaskContext {
    const { run, stops, repeat, isOpenEnded } = this.spec
    const { options, kernels, logger } = this.context
    const { log, driver, registry } = this.services
    const partitions = stops === null || stops === 'when-published' ? run.manifest.startOffsets.length : stops.length
    const inProcess = driver === 'in-process'
    // A program may be held back for any time by its own callbacks, and must not lose rows by that.
    const idleMs = options.idle ?? (isOpenEnded ? Infinity : undefined)
    const tuning: Tuning = {
      // In-process a commit costs next to nothing, and a block at a time stays in the cache.
      fetchBytes: inProcess
        ? 512 << 10
        : (log.isDistant() ? DISTANT_SCALE : 1) *
          Math.max(1 << 20, Math.min(4 << 20, Math.floor(FETCH_BUDGET_BYTES / (2 * partitions)))),
      messageBytes: inProcess ? Infinity : log.maxValueBytes(),
      checkpointMs: inProcess && stops !== null && !isOpenEnded ? 5 : 1000,
      purgeMs: inProcess ? 5 : 2000,
      cacheWaitMs: inProcess ? 0 : 450,
      factorsAhead: log.isDistant() ? 32 : 0,
      restoreSamples: 500_000,
    }
    return {
      run,
      log,
      cache: this.cache && !inProcess && !options.role ? withOwnFactors(this.cache) : this.cache,
      kernels: timedKernels(kernels, () => this.timeInKernels),
      clock: systemClock,
      logger,
      createDecoder: () => createRowDecoder(run.settings.layout, registry?.forTopic(run.topic('rows')) ?? null),
      createSampleDecoder: () =>
        createSampleDecoder(run.settings.layout, registry?.forTopic(run.topic('rows')) ?? null),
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
  const channels = new Set(
    run.stages.flatMap(({ reads }) => reads).filter((channel) => channel !== 'rows' && !isHistory(channel)),
  )
  return Array.from(channels, (channel) => run.topic(channel))
}

/** The first failure halts the others, and is thrown once they have all ended. */
async function allOrFirstFailure<T extends readonly Promise<unknown>[] | []>(
  halt: () => void,
  work: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  const all = Promise.all(work)
  await all.catch(halt)
  await Promise.allSettled(work)
  return all
}
