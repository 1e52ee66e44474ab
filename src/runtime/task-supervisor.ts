import { FencedError, type Membership, OffsetGoneError, type OutgoingRecord } from '../log/log'
import { readWholeCheckpoint, standsAlone } from '../runs/checkpoints'
import type { Checkpoint } from '../serde/records/checkpoint'
import { sleep } from '../support/clock'
import { UnavailableError, messageOf } from '../support/errors'
import type { CheckpointView } from './checkpoint-view'
import { stageMaker } from './create-stage'
import { FetchCache } from './fetch-cache'
import { Task } from './task'
import type { TaskContext, TaskId } from './task-context'
import { TopicPurger } from './topic-purger'
import { TransactionSizer } from './transaction-sizer'

const FIRST_RETRY_MS = 1
const LONGEST_RETRY_MS = 2000
/** A live run outlasts any outage. A bounded one has somebody waiting for it. */
const BOUNDED_PATIENCE_MS = 120_000

/** A task that the group has given to this process. It is started again from its checkpoint after each passing fault. */
export class TaskSupervisor {
  task: Task | null = null
  private failingSinceMs: number | null = null
  private lastFailureMs = -Infinity
  private lastComplaint = ''
  private readonly sizer: TransactionSizer
  private readonly purger: TopicPurger
  private readonly makeStage: ReturnType<typeof stageMaker>

  constructor(
    readonly id: TaskId,
    private readonly context: TaskContext,
    private readonly checkpoints: CheckpointView,
    private readonly membership: Membership,
  ) {
    this.sizer = new TransactionSizer(2 * context.tuning.fetchBytes)
    this.purger = new TopicPurger(id, context)
    this.makeStage = stageMaker(id, context, checkpoints)
  }

  /** Resolves once `stop` aborts, and rejects on a failure that starting again cannot mend. */
  async run(stop: AbortSignal): Promise<void> {
    const fetchCache = new FetchCache(this.context, this.sizer, stop)
    await this.keepRunning(fetchCache, stop).finally(() => fetchCache.close())
  }

  private async keepRunning(fetchCache: FetchCache, stop: AbortSignal): Promise<void> {
    const { clock } = this.context
    for (let retryMs = 0; !stop.aborted; retryMs = Math.min(LONGEST_RETRY_MS, 2 * retryMs || FIRST_RETRY_MS)) {
      try {
        // A member that was frozen and replaced must not fence the rightful owner.
        if (await this.membership.stillOwns(this.id.partition)) await this.attempt(fetchCache, stop)
      } catch (error) {
        // A task with nothing to commit shows that it had recovered only by lasting.
        if (clock.nowMs() - this.lastFailureMs > BOUNDED_PATIENCE_MS) this.failingSinceMs = null
        this.lastFailureMs = clock.nowMs()
        if (this.failingSinceMs === null) retryMs = 0
        this.tolerate(error)
        this.sizer.failed()
      }
      if (retryMs > 0) await sleep(clock, retryMs, stop)
    }
  }

  private async attempt(fetchCache: FetchCache, stop: AbortSignal): Promise<void> {
    const { id, context, checkpoints } = this
    const { log, run } = context
    // A task for an added partition can be assigned before the run's other topics have that partition.
    const isAdded = run.stages.some(
      (stage) => stage.name === id.stage && id.partition >= run.taskCount(stage, run.manifest.startOffsets.length),
    )
    if (isAdded) await checkpoints.growTo(id.partition + 1)
    // Only once earlier writers are shut out is the last checkpoint known to be the last.
    const writer = await log.fence(run.transactionalId(id.stage, id.partition))
    try {
      const checkpoint = await readWholeCheckpoint(log, run.checkpoints(id.stage, id.partition))
      this.purger.resumed(checkpoint.positions)
      this.announce(checkpoint, [])
      this.task = new Task({
        id,
        context,
        writer,
        checkpoint,
        sizer: this.sizer,
        fetchCache,
        purger: this.purger,
        createStage: (emit, hasRoom) => this.makeStage(checkpoint, emit, hasRoom),
        onCommit: (committed, records) => {
          this.failingSinceMs = null
          this.lastComplaint = ''
          this.purger.committed(committed.positions, standsAlone(committed))
          for (const position of committed.positions) fetchCache.forget(position, position.restoreFrom)
          this.announce(committed, records)
        },
      })
      await this.task.run(stop)
    } finally {
      this.task = null
      checkpoints.withdraw(id)
      await writer.close()
    }
  }

  private announce(checkpoint: Checkpoint, records: readonly OutgoingRecord[]): void {
    const { run, observers } = this.context
    this.checkpoints.post(this.id, checkpoint)
    for (const position of checkpoint.positions) this.membership.reportPosition(run.at(position), position.processedTo)
    for (const observer of observers) observer.onCheckpoint?.(this.id, checkpoint, records)
  }

  private tolerate(error: unknown): void {
    const { clock, logger, bounds, observers } = this.context
    const repeated = messageOf(error) === this.lastComplaint
    // A successor may have trimmed what this task was reading. The loss is real only if the checkpoint needs it too.
    const passing =
      error instanceof OffsetGoneError ? !repeated : error instanceof FencedError || error instanceof UnavailableError
    this.failingSinceMs ??= clock.nowMs()
    if (!passing || (bounds !== null && clock.nowMs() - this.failingSinceMs > BOUNDED_PATIENCE_MS)) throw error
    this.lastComplaint = messageOf(error)
    const message = `The ${this.id.stage} task of partition ${this.id.partition} will start again. ${this.lastComplaint}`
    if (error instanceof UnavailableError && !repeated) logger.warn(message)
    else logger.debug(message)
    for (const observer of observers) observer.onRestart?.(this.id, error as Error)
  }
}
