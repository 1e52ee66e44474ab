import type { Merged } from '../../../analysis/summary'
import assert from 'node:assert'
import type { LogRecord } from '../../../serde/records/log-record'
import { NO_STATE, type StageState } from '../../../serde/records/checkpoint'
import { type RBlock, levelEndFormat, rBlockFormat } from '../../../serde/records/pipeline'
import { factorGroup, factorRecord, levelEndRecord, nodeName, rBlockRecord } from '../../messages'
import { type Output, type ChannelPartition, type Stage, type StageContext, valueOf } from '../../stage'
import { PendingGroups } from './pending-groups'
import { consume, discard } from './r-blocks'

/**
 * The inner levels of recursive TSQR, for a partition's blocks beyond its share of the reducer's stack.
 * Each `fanIn` successive nodes of a level make one node of the next, which comes back through the same topic, so that
 * a node and the factors of its children are always from the same attempt. A level's only node goes to the reducer.
 */
export class TreeStage implements Stage {
  private readonly source: ChannelPartition
  private readonly stacks: PendingGroups<RBlock>

  constructor(
    private readonly context: StageContext,
    state: StageState,
    /** Whether the task serves several input partitions. */
    private readonly isShared: boolean,
  ) {
    this.source = { channel: 'tree', partition: context.partition }
    this.stacks = new PendingGroups(state.gathering)
  }

  sources(): ChannelPartition[] {
    return [this.source]
  }

  process(source: ChannelPartition, records: readonly LogRecord[]): Promise<number> {
    for (const record of records) {
      const value = valueOf(record)
      if (levelEndFormat.matches(value)) {
        const partition = this.isShared ? Number(record.key) : source.partition
        this.merge(this.stackKey({ ...levelEndFormat.decode(value), partition }), true)
        continue
      }
      const node = rBlockFormat.decode(value)
      // A full stack waits for the next node or the level's end, since only that tells whether it is the last.
      if (this.stacks.members(this.stackKey(node)).length === this.context.settings.fanIn)
        this.merge(this.stackKey(node), false)
      this.stacks.join(this.stackKey(node), source, record.offset).push(node)
    }
    return Promise.resolve(records.length)
  }

  restore(source: ChannelPartition, records: readonly LogRecord[]): Promise<void> {
    for (const record of records.filter((record) => rBlockFormat.matches(valueOf(record)))) {
      const node = rBlockFormat.decode(valueOf(record))
      const key = this.stackKey(node)
      if (this.stacks.awaits(key, source, record.offset)) this.stacks.join(key, source, record.offset).push(node)
      else discard([node])
    }
    return Promise.resolve()
  }

  neededFrom(source: ChannelPartition): number {
    return this.stacks.neededFrom(source)
  }

  state(): StageState {
    return { ...NO_STATE, gathering: this.stacks.state() }
  }

  close(): void {
    discard(this.stacks.allMembers())
  }

  /** A task may serve other partitions besides its own. */
  private stackKey({ window, level, partition }: Pick<RBlock, 'window' | 'level' | 'partition'>): string {
    return `${window}/${level}${partition === this.source.partition ? '' : `/${partition}`}`
  }

  private merge(key: string, last: boolean): void {
    const { context } = this
    const children = this.stacks.members(key)
    context.emit(consume(children, context, (merged) => recordsOf(children, merged, last, context)))
    this.stacks.close(key)
  }
}

function recordsOf(
  children: readonly RBlock[],
  merged: Merged | null,
  last: boolean,
  { settings }: StageContext,
): Output[] {
  assert(merged, 'A level of the tree ended with no node')
  const { summary, slices } = merged
  const [first] = children
  const { window, partition } = first
  const index = (first.index - (first.level === 0 ? settings.rootBlocks : 0)) / settings.fanIn
  const node = { ...first, level: first.level + 1, index, summary }

  const group = factorGroup(window, 0, partition)
  const factors = slices.map((slice, i) => {
    const factor = { matrices: [slice], parent: nodeName(node), blocks: 0, rowsBefore: 0 }
    return factorRecord(partition, { group, name: nodeName(children[i]) }, factor)
  })
  const isTop = last && index === 0
  const outputs = [...factors, rBlockRecord(isTop ? 'tree-tops' : 'tree', node)]
  if (last && !isTop) outputs.push(levelEndRecord(partition, { window, level: node.level }))
  return outputs
}
