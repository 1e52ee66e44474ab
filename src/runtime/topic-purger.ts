import { type TopicPartition, partitionKey } from '../log/log'
import type { Position } from '../serde/records/checkpoint'
import { UnavailableError } from '../support/errors'
import { isHistory } from '../topology/history-levels'
import { type TaskContext, type TaskId, channelKey } from './task-context'

/**
 * Reclaims what one task is done with. Nothing between stages expires, so this is the only way that it goes.
 * It outlasts the task's restarts, or a task that fails more often than it purges would reclaim nothing.
 */
export class TopicPurger {
  private positions: readonly Position[] = []
  /** Those that are through. One more may be under way. */
  private commits = 0
  /** The number of the last commit whose checkpoint needs no earlier one, and the last of those that readers must see. */
  private lastWhole = 0
  private lastVisibleWhole = 0
  private upToDate = true
  private restsUntilMs: number
  private readonly trimmedTo = new Map<string, number>()
  /** The checkpoints of commit number `commits` and later ones lie at `end` or after. */
  private checkpointMark: { end: number; commits: number } | null = null
  /** A block is written before its factor. So once the blocks before `blockEnds` are assembled, so are these factors used. */
  private factorMark: { end: number; blockEnds: Map<string, number> } | null = null

  constructor(
    private readonly task: TaskId,
    private readonly context: TaskContext,
  ) {
    this.restsUntilMs = context.clock.nowMs() + context.tuning.purgeMs
  }

  get dueAtMs(): number {
    return this.upToDate ? Infinity : this.restsUntilMs
  }

  resumed(positions: readonly Position[]): void {
    this.positions = positions
    this.upToDate = false
  }

  committed(positions: readonly Position[], standsAlone = true): void {
    this.commits++
    // Readers may not see a commit until the next is through.
    this.lastVisibleWhole = this.lastWhole
    if (standsAlone) this.lastWhole = this.commits
    this.resumed(positions)
  }

  async purge(): Promise<void> {
    const { run, trimInput, clock, tuning } = this.context
    const { positions } = this
    const used = positions.filter(({ channel }) => (channel === 'rows' ? trimInput : !isHistory(channel)))
    // Two sources may read one partition.
    const least = new Map<string, number>()
    const placeOf = (position: Position): string => partitionKey(run.at(position))
    const neededFrom = (position: Position): number => least.get(placeOf(position)) ?? position.restoreFrom
    for (const position of used) least.set(placeOf(position), Math.min(neededFrom(position), position.restoreFrom))
    this.upToDate = true
    try {
      await Promise.all([
        ...used.map((position) => this.trim(run.at(position), neededFrom(position))),
        this.purgeCheckpoints(),
        this.task.stage === 'assemble' && positions.length > 0 ? this.purgeFactors(positions) : null,
      ])
    } catch (error) {
      // Whatever a passing fault leaves is purged the next time.
      if (!(error instanceof UnavailableError)) throw error
    }
    this.restsUntilMs = clock.nowMs() + tuning.purgeMs
  }

  private async purgeCheckpoints(): Promise<void> {
    const at = this.context.run.checkpoints(this.task.stage, this.task.partition)
    if (this.checkpointMark !== null) {
      if (this.lastVisibleWhole < this.checkpointMark.commits) return
      await this.trim(at, this.checkpointMark.end)
    }
    const stableEnd = await this.context.log.offsetOf(at, 'stableEnd')
    // One commit may be under way, so only the one after it is sure to lie beyond this end.
    this.checkpointMark = { end: stableEnd, commits: this.commits + 2 }
  }

  private async purgeFactors(positions: readonly Position[]): Promise<void> {
    const { log, run } = this.context
    const at = run.at({ channel: 'factors', partition: this.task.partition })
    const usedTo = new Map(positions.map((position) => [channelKey(position), position.restoreFrom]))
    const reached = (blockEnds: Map<string, number>): boolean =>
      [...blockEnds].every(([source, end]) => (usedTo.get(source) ?? 0) >= end)
    if (this.factorMark !== null) {
      if (!reached(this.factorMark.blockEnds)) return
      await this.trim(at, this.factorMark.end)
    }
    const end = await log.offsetOf(at, 'stableEnd')
    const blockEnds = await this.blockEnds(positions)
    this.factorMark = { end, blockEnds }
    if (reached(blockEnds)) await this.trim(at, end)
  }

  /** They cover any partition that was added to the task's share, even if the task has yet to learn of it. */
  private async blockEnds(positions: readonly Position[]): Promise<Map<string, number>> {
    const { log, run } = this.context
    const partitions = run.manifest.shards ? await log.partitionCount(run.topic('q-blocks')) : null
    const added = run
      .servedBy(this.task.partition, partitions ?? 0)
      .map((partition) => ({ channel: 'q-blocks' as const, partition }))
    const sources = new Map([...added, ...positions].map((source) => [channelKey(source), run.at(source)]))
    return new Map(
      await Promise.all(Array.from(sources, async ([key, at]) => [key, await log.offsetOf(at, 'end')] as const)),
    )
  }

  private async trim(at: TopicPartition, beforeOffset: number): Promise<void> {
    const key = partitionKey(at)
    if (beforeOffset <= (this.trimmedTo.get(key) ?? 0)) return
    await this.context.log.trim(at, beforeOffset)
    this.trimmedTo.set(key, beforeOffset)
  }
}
