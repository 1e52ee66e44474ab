import { FencedError, type Membership, OffsetGoneError, type OutgoingRecord } from '../log/log'
import { readWholeCheckpoint, settledEndOf, standsAlone } from '../runs/checkpoints'
import type { Checkpoint } from '../serde/records/checkpoint'
import { Wakeup, sleep } from '../support/clock'
import { UnavailableError, messageOf } from '../support/errors'
import type { ChannelPartition } from '../topology/stage'
import { stageMaker } from './create-stage'
import { FetchQueue } from './fetch-queue'
import { Task } from './task'
import { type TaskId, type TaskScope, channelKey } from './task-context'
import { TopicPurger } from './topic-purger'
import { TransactionSizer } from './transaction-sizer'

const FIRST_RETRY_MS = 1
const LONGEST_RETRY_MS = 2000
/** A live run outlasts any outage. A bounded one has somebody waiting for it. */
const BOUNDED_PATIENCE_MS = 120_000

/** A task's time in this process. */
export interface Tenure {
  readonly id: TaskId
  readonly stop: AbortController
  /** Null while it is starting, or waiting out a fault. */
  task: Task | null
  /** Resolves once `stop` aborts, and rejects on a failure that starting again cannot mend. */
  readonly ended: Promise<void>
}

/**
 * Runs a task that the group has given to this process, and starts it again from its checkpoint after each passing fault.
 * It first waits for its `last` tenure, so that a task which is taken away and given back never runs twice at once.
 */
export function superviseTask(
  given: Omit<TaskScope, 'sizer' | 'wakeup'>,
  membership: Membership,
  last?: Tenure,
): Tenure {
  const { id, log, run, clock, logger, bounds, observers, checkpoints } = given
  const [sizer, wakeup] = [new TransactionSizer(2 * given.tuning.fetchBytes), new Wakeup(clock)]
  const scope = { ...given, sizer, wakeup }
  const stop = new AbortController()
  const queues = new Map<string, FetchQueue>()
  const purger = new TopicPurger(scope)
  const makeStage = stageMaker(scope)
  /** The faults since the last commit. */
  let trouble: { sinceMs: number; lastMs: number; complaint: string } | null = null
  let retryMs = 0

  function fetchesOf(source: ChannelPartition): FetchQueue {
    const queue = queues.get(channelKey(source)) ?? new FetchQueue(scope, source)
    queues.set(channelKey(source), queue)
    return queue
  }

  function announce(checkpoint: Checkpoint, records: readonly OutgoingRecord[]): void {
    checkpoints.post(id, checkpoint)
    for (const position of checkpoint.positions) membership.reportPosition(run.at(position), position.processedTo)
    for (const observer of observers) observer.onCheckpoint?.(id, checkpoint, records)
  }

  function onCommit(checkpoint: Checkpoint, records: readonly OutgoingRecord[]): void {
    trouble = null
    purger.committed(checkpoint.positions, standsAlone(checkpoint))
    for (const position of checkpoint.positions) fetchesOf(position).forget(position.restoreFrom)
    announce(checkpoint, records)
  }

  async function attempt(): Promise<void> {
    // A member that was frozen and replaced must not fence the rightful owner.
    if (!(await membership.stillOwns(id.partition))) return
    // A task for an added partition can be assigned before the run's other topics have that partition.
    const isAdded = run.stages.some(
      (stage) => stage.name === id.stage && id.partition >= run.taskCount(stage, run.manifest.startOffsets.length),
    )
    if (isAdded) await checkpoints.growTo(id.partition + 1)
    // Only once earlier writers are shut out is the last checkpoint known to be the last.
    const writer = await log.fence(run.transactionalId(id.stage, id.partition))
    try {
      const at = run.checkpoints(id.stage, id.partition)
      const checkpoint = await readWholeCheckpoint(log, at, await settledEndOf(log, at))
      purger.resumed(checkpoint.positions)
      announce(checkpoint, [])
      tenure.task = new Task(scope, { writer, checkpoint, fetchesOf, purger, makeStage, onCommit })
      await tenure.task.run(stop.signal)
    } finally {
      tenure.task = null
      checkpoints.withdraw(id)
      await writer.close()
    }
  }

  function tolerate(error: unknown): void {
    const [nowMs, complaint] = [clock.nowMs(), messageOf(error)]
    const repeated = complaint === trouble?.complaint
    // A task with nothing to commit shows that it had recovered only by lasting.
    const earlier = trouble && nowMs - trouble.lastMs <= BOUNDED_PATIENCE_MS ? trouble : null
    if (earlier === null) retryMs = 0
    trouble = { sinceMs: earlier?.sinceMs ?? nowMs, lastMs: nowMs, complaint }
    // A successor may have trimmed what this task was reading. The loss is real only if the checkpoint needs it too.
    const passing =
      error instanceof OffsetGoneError ? !repeated : error instanceof FencedError || error instanceof UnavailableError
    if (!passing || (bounds !== null && nowMs - trouble.sinceMs > BOUNDED_PATIENCE_MS)) throw error
    const message = `The ${id.stage} task of partition ${id.partition} will start again. ${complaint}`
    if (error instanceof UnavailableError && !repeated) logger.warn(message)
    else logger.debug(message)
    for (const observer of observers) observer.onRestart?.(id, error as Error)
    if (!sizer.recentlyFailed) for (const queue of queues.values()) queue.clear()
    sizer.failed()
  }

  async function supervise(): Promise<void> {
    const unsubscribe = id.stage === 'assemble' ? scope.cache?.onPut(wakeup.signal) : undefined
    stop.signal.addEventListener('abort', wakeup.signal)
    try {
      for (; !stop.signal.aborted; retryMs = Math.min(LONGEST_RETRY_MS, 2 * retryMs || FIRST_RETRY_MS)) {
        await attempt().catch(tolerate)
        if (retryMs > 0) await sleep(clock, retryMs, stop.signal)
      }
    } finally {
      unsubscribe?.()
      for (const queue of queues.values()) queue.clear()
    }
  }

  const tenure: Tenure = { id, stop, task: null, ended: Promise.resolve(last?.ended).then(supervise) }
  return tenure
}
