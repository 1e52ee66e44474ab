import { type TopicPartition, partitionKey } from '../log/log'
import type { Position } from '../serde/records/checkpoint'
import { UnavailableError, unless } from '../support/errors'
import { groupBy } from '../support/groups'
import { isHistory } from '../topology/history-levels'
import { type TaskScope, channelKey } from './task-context'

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
  private restsUntilMs = this.scope.clock.nowMs() + this.scope.tuning.purgeMs
  private readonly trimmedTo = new Map<string, number>()
  /** For each topic, where it once ended, and how to tell that all before that is done with. */
  private readonly marks = new Map<string, { end: number; isDone: () => boolean }>()

  constructor(private readonly scope: TaskScope) {}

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
    const { id, run, trimInput, clock, tuning } = this.scope
    const used = this.positions.filter(({ channel }) => (channel === 'rows' ? trimInput : !isHistory(channel)))
    // Two sources may read one partition.
    const partitions = [...groupBy(used, (position) => partitionKey(run.at(position))).values()]
    const hasFactors = id.stage === 'assemble' && this.positions.length > 0
    this.upToDate = true
    // Whatever a passing fault leaves is purged the next time.
    await Promise.all([
      ...partitions.map((all) => this.trim(run.at(all[0]), Math.min(...all.map(({ restoreFrom }) => restoreFrom)))),
      this.trimToMark(run.checkpoints(id.stage, id.partition), () => this.watchCheckpoints()),
      hasFactors && this.trimToMark(run.at({ channel: 'factors', partition: id.partition }), () => this.watchBlocks()),
    ]).catch(unless(UnavailableError, null))
    this.restsUntilMs = clock.nowMs() + tuning.purgeMs
  }

  /** Trims to the last mark, if that is done with, and then marks the present end. */
  private async trimToMark(at: TopicPartition, watch: () => (() => boolean) | Promise<() => boolean>): Promise<void> {
    const last = this.marks.get(at.topic)
    if (last && !last.isDone()) return
    if (last) await this.trim(at, last.end)
    const mark = { end: await this.scope.log.offsetOf(at, 'stableEnd'), isDone: await watch() }
    this.marks.set(at.topic, mark)
    if (mark.isDone()) await this.trim(at, mark.end)
  }

  /** One commit may be under way, so only the one after it is sure to lie beyond the mark. */
  private watchCheckpoints(): () => boolean {
    const beyond = this.commits + 2
    return () => this.lastVisibleWhole >= beyond
  }

  /** A block is written before its factor. So once the blocks so far are assembled, the factors so far are used. */
  private async watchBlocks(): Promise<() => boolean> {
    const { id, log, run } = this.scope
    // A partition may have been added to the task's share, even if the task has yet to learn of it.
    const partitions = run.manifest.shards ? await log.partitionCount(run.topic('q-blocks')) : null
    const added = run
      .servedBy(id.partition, partitions ?? 0)
      .map((partition) => ({ channel: 'q-blocks' as const, partition }))
    const sources = [...new Map([...added, ...this.positions].map((source) => [channelKey(source), run.at(source)]))]
    const ends = await Promise.all(sources.map(([, at]) => log.offsetOf(at, 'end')))
    const usedTo = (key: string): number => this.positions.find((one) => channelKey(one) === key)?.restoreFrom ?? 0
    return () => sources.every(([key], place) => usedTo(key) >= ends[place])
  }

  private async trim(at: TopicPartition, beforeOffset: number): Promise<void> {
    const key = partitionKey(at)
    if (beforeOffset <= (this.trimmedTo.get(key) ?? 0)) return
    await this.scope.log.trim(at, beforeOffset)
    this.trimmedTo.set(key, beforeOffset)
  }
}
