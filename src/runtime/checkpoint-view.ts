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
  /** Those who ask while a question is under way share its answer too. */
  private readonly answers = new Map<string, { value: Promise<unknown>; staleAtMs: number }>()
  private knownPartitions = this.context.run.manifest.startOffsets.length

  constructor(private readonly context: TaskContext) {}

  post(task: TaskId, checkpoint: Checkpoint): void {
    this.answers.set(taskKey(task), { value: Promise.resolve(checkpoint), staleAtMs: Infinity })
  }

  /** The last post now ages as a reading does, so a task that is back at once costs the others no request. */
  withdraw(task: TaskId): void {
    const answer = this.answers.get(taskKey(task))
    if (answer?.staleAtMs === Infinity) answer.staleAtMs = this.context.clock.nowMs() + FRESH_FOR_MS
  }

  latest(task: TaskId): Promise<Checkpoint> {
    return this.share(taskKey(task), FRESH_FOR_MS, () => readCheckpoint(this.context.log, this.context.run, task))
  }

  /** Every idle task asks, so an answer is shared, for a millisecond for each partition that it covers. */
  progress(): Promise<PartitionProgress[]> {
    const read = async (_: unknown, partition: number): Promise<PartitionProgress> =>
      progressOf(this.context.run, partition, await this.latest({ stage: 'local', partition }))
    return this.share('progress', this.knownPartitions, async () =>
      Promise.all(Array.from({ length: await this.partitions(false) }, read)),
    )
  }

  /** The input's partitions. The run's own topics are grown to match before a larger number is returned. */
  async partitions(fresh: boolean): Promise<number> {
    const { log, run, bounds } = this.context
    if (bounds !== null) return bounds.partitions
    const refresh = async (): Promise<void> => this.growTo((await log.partitionCount(run.topic('rows'))) ?? 0)
    await (fresh ? refresh() : this.share('partitions', 4 * FRESH_FOR_MS, refresh))
    return this.knownPartitions
  }

  async growTo(partitions: number): Promise<void> {
    if (partitions <= this.knownPartitions) return
    await this.context.log.ensureTopics(this.context.run.topicSpecs(partitions))
    this.knownPartitions = Math.max(this.knownPartitions, partitions)
    this.answers.delete('progress')
  }

  private share<T>(question: string, forMs: number, ask: () => Promise<T>): Promise<T> {
    const [nowMs, last] = [this.context.clock.nowMs(), this.answers.get(question)]
    if (last && nowMs < last.staleAtMs) return last.value as Promise<T>
    const answer = { value: ask(), staleAtMs: nowMs + forMs }
    answer.value.catch(() => (answer.staleAtMs = nowMs))
    this.answers.set(question, answer)
    return answer.value
  }
}
