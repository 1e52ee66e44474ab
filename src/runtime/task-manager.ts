import type { Membership } from '../log/log'
import { Wakeup } from '../support/clock'
import { TsqrError, UnavailableError, unless } from '../support/errors'
import type { Role, StageSpec } from '../topology/topology'
import { CheckpointView } from './checkpoint-view'
import { type TaskContext, taskKey } from './task-context'
import { type Tenure, superviseTask } from './task-supervisor'

const SETTLE_POLL_MS = 15
const SHARING_PATIENCE_MS = 120_000

/** This process's share of a run: it joins the group of each stage in its roles, and runs the tasks that it is given. */
export class TaskManager {
  readonly checkpoints = new CheckpointView(this.context)
  private readonly stages: readonly StageSpec[]
  /** The last of each task, even if that has been taken away. */
  private readonly tenures = new Map<string, Tenure>()
  private readonly wakeup = new Wakeup(this.context.clock)
  private joined = 0
  private sharedSinceMs: number | null = null
  private stopping = false
  private failure: { error: unknown } | null = null

  constructor(
    private readonly context: TaskContext,
    roles: readonly Role[],
  ) {
    this.stages = context.run.stages.filter(
      ({ name, role }) => roles.includes(role) && !(name === 'rollup' && context.skipsHistory),
    )
  }

  /** It has begun to join every group, and none of the tasks given to it is waiting out a fault. */
  get ready(): boolean {
    return !this.stopping && this.joined === this.stages.length && this.held.every(({ task }) => task !== null)
  }

  /** Until `stop` aborts, a task fails for good, or a bounded run has nothing left to do. True in the last case. */
  async run(stop: AbortSignal): Promise<boolean> {
    stop.addEventListener('abort', this.wakeup.signal)
    const memberships = this.stages.map((stage) => this.join(stage).catch(this.fail))
    let finished = false
    try {
      while (!stop.aborted && this.failure === null && !(finished = await this.settled())) {
        await this.wakeup.wait(this.context.bounds === null ? 60_000 : SETTLE_POLL_MS)
      }
    } finally {
      stop.removeEventListener('abort', this.wakeup.signal)
      this.stopping = true
      for (const tenure of this.held) tenure.stop.abort()
      await Promise.allSettled(Array.from(this.tenures.values(), ({ ended }) => ended))
      await Promise.all(memberships.map(async (membership) => (await membership)?.leave()))
    }
    if (this.failure) throw this.failure.error
    return finished
  }

  private get held(): Tenure[] {
    return [...this.tenures.values()].filter(({ stop }) => !stop.signal.aborted)
  }

  private readonly fail = (error: unknown): void => {
    this.failure ??= { error }
    this.wakeup.signal()
  }

  private async join(stage: StageSpec): Promise<Membership> {
    const { log, run } = this.context
    const topic = stage.tasks === 'per-partition' ? run.topic(stage.reads[0]) : run.checkpoints(stage.name, 0).topic
    // Deferred, since the first share may come before `join` has returned.
    const onAssigned = (partitions: readonly number[]): void =>
      queueMicrotask(() => void joining.then((member) => this.assign(stage, partitions, member), this.fail))
    const joining = log.join({ group: run.group(stage.name), topic, onAssigned, onFailed: this.fail })
    const membership = await joining
    this.joined++
    return membership
  }

  private assign(stage: StageSpec, given: readonly number[], membership: Membership): void {
    if (this.stopping) return
    const { context, checkpoints } = this
    const count = context.run.taskCount(stage, context.bounds?.partitions ?? Infinity)
    for (const { id, stop } of this.held) if (id.stage === stage.name && !given.includes(id.partition)) stop.abort()
    for (const partition of given) {
      const id = { stage: stage.name, partition }
      const last = this.tenures.get(taskKey(id))
      if (partition >= count || last?.stop.signal.aborted === false) continue
      const tenure = superviseTask({ ...context, id, checkpoints }, membership, last)
      tenure.ended.catch(this.fail)
      this.tenures.set(taskKey(id), tenure)
    }
  }

  /** Only a process that holds every task can tell that a bounded run is over, so it would wait for ever. */
  private refuseToShare(tasks: number): void {
    const nowMs = this.context.clock.nowMs()
    if (this.held.length === tasks || this.held.length === 0) this.sharedSinceMs = null
    else if (nowMs - (this.sharedSinceMs ??= nowMs) > SHARING_PATIENCE_MS) {
      const { job } = this.context.run.manifest
      throw new TsqrError(
        `Another process has joined the job ${job}, so this one cannot end it. Stop that, and run this again.`,
      )
    }
  }

  /** A bounded run is over when every task is here and at rest, nothing awaits any, and none stirred while we looked. */
  private async settled(): Promise<boolean> {
    const { run, bounds } = this.context
    if (bounds === null || bounds.stops() === null) return false
    const expected = this.stages.reduce((sum, stage) => sum + run.taskCount(stage, bounds.partitions), 0)
    this.refuseToShare(expected)
    const idleTasks = () => this.held.flatMap(({ task }) => (task?.idle ? [task] : []))
    const tasks = idleTasks()
    if (tasks.length < expected) return false
    // A checkpoint is all that is left to do, and other tasks may be waiting to see it.
    if (tasks.map((task) => task.commitNow()).includes(true)) return false
    const activity = tasks.map((task) => task.activity)
    const work = await Promise.all(tasks.map((task) => task.hasWork().catch(unless(UnavailableError, true))))
    const still = idleTasks()
    return !work.includes(true) && tasks.every((task, i) => task === still[i] && task.activity === activity[i])
  }
}
