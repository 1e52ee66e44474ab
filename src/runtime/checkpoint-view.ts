import type { Log } from '../log/log'
import { readLastCheckpoint } from '../runs/checkpoints'
import type { Run } from '../runs/run'
import type { Checkpoint } from '../serde/records/checkpoint'
import { partitionTimes } from '../topology/time/recent-times'
import type { PartitionProgress } from '../topology/time/watermark'
import { type TaskContext, type TaskId, taskKey } from './task-context'

const FRESH_FOR_MS = 500

export function readCheckpoint(log: Log, run: Run, { stage, partition }: TaskId): Promise<Checkpoint> {
  return readLastCheckpoint(log, run.checkpoints(stage, partition))
}

/** One for each of the stage's tasks. */
export async function checkpointsOf(log: Log, run: Run, stage: TaskId['stage']): Promise<Checkpoint[]> {
  const length = (await log.partitionCount(run.checkpoints(stage, 0).topic)) ?? 0
  return Promise.all(Array.from({ length }, (_, partition) => readCheckpoint(log, run, { stage, partition })))
}

export function progressOf(run: Run, partition: number, { positions, local }: Checkpoint): PartitionProgress {
  return {
    processedTo: positions.at(0)?.processedTo ?? run.startOffset({ channel: 'rows', partition }),
    eventTimeMs: local?.eventTimeMs ?? -Infinity,
    lastRowAtMs: local?.lastRowAtMs ?? -Infinity,
    watermark: local?.watermark ?? -Infinity,
    times: partitionTimes(run.settings, local?.recentTimes),
  }
}

/** How far the run's tasks have got. This process's own post their commits here; the others' are read from Kafka. */
export class CheckpointView {
  private readonly entries = new Map<string, { checkpoint: Promise<Checkpoint>; staleAtMs: number }>()
  private shared: { progress: Promise<PartitionProgress[]>; staleAtMs: number } | null = null
  private knownPartitions: number
  private partitionsStaleAtMs = 0

  constructor(private readonly context: TaskContext) {
    this.knownPartitions = context.run.manifest.startOffsets.length
  }

  post(task: TaskId, checkpoint: Checkpoint): void {
    this.entries.set(taskKey(task), { checkpoint: Promise.resolve(checkpoint), staleAtMs: Infinity })
  }

  /** The last post now ages as a reading does, so a task that is back at once costs the others no request. */
  withdraw(task: TaskId): void {
    const entry = this.entries.get(taskKey(task))
    if (entry?.staleAtMs === Infinity) entry.staleAtMs = this.context.clock.nowMs() + FRESH_FOR_MS
  }

  latest(task: TaskId): Promise<Checkpoint> {
    const { log, run, clock } = this.context
    let entry = this.entries.get(taskKey(task))
    if (entry === undefined || entry.staleAtMs <= clock.nowMs()) {
      entry = { checkpoint: readCheckpoint(log, run, task), staleAtMs: clock.nowMs() + FRESH_FOR_MS }
      this.entries.set(taskKey(task), entry)
    }
    return entry.checkpoint
  }

  /** Every idle task asks, so an answer is shared, for a millisecond for each partition that it covers. */
  progress(): Promise<PartitionProgress[]> {
    const nowMs = this.context.clock.nowMs()
    if (this.shared && nowMs < this.shared.staleAtMs) return this.shared.progress
    const read = async (partition: number): Promise<PartitionProgress> =>
      progressOf(this.context.run, partition, await this.latest({ stage: 'local', partition }))
    const progress = this.partitions(false).then((length) => Promise.all(Array.from({ length }, (_, at) => read(at))))
    this.shared = { progress, staleAtMs: nowMs + this.knownPartitions }
    return progress
  }

  /** The input's partitions. The run's own topics are grown to match before a larger number is returned. */
  async partitions(fresh: boolean): Promise<number> {
    const { log, run, clock, bounds } = this.context
    if (bounds !== null) return bounds.partitions
    if (!fresh && clock.nowMs() < this.partitionsStaleAtMs) return this.knownPartitions
    this.partitionsStaleAtMs = clock.nowMs() + 4 * FRESH_FOR_MS
    await this.growTo((await log.partitionCount(run.topic('rows'))) ?? 0)
    return this.knownPartitions
  }

  async growTo(partitions: number): Promise<void> {
    if (partitions <= this.knownPartitions) return
    await this.context.log.ensureTopics(this.context.run.topicSpecs(partitions))
    this.knownPartitions = Math.max(this.knownPartitions, partitions)
    this.shared = null
  }
}
