import type { LogRecord } from '../../../serde/records/log-record'
import { type RBlock, levelEndFormat, rBlockFormat } from '../../../serde/records/pipeline'
import { factorGroup, factorRecord, levelEndRecord, nodeName, rBlockRecord } from '../../messages'
import { type ChannelPartition, type Output, type Stage, valueOf } from '../../stage'
import { mergeAll, summaryOf } from './merging'
import { StackingStage } from './stacking'

/**
 * The inner levels of recursive TSQR, for a partition's blocks beyond its share of the reducer's stack.
 * Each `fanIn` successive nodes of a level make one node of the next, which comes back through the same topic, so that
 * a node and the factors of its children are always from the same attempt. A level's only node goes to the reducer.
 */
export class TreeStage extends StackingStage implements Stage {
  sources(): ChannelPartition[] {
    return [{ channel: 'tree', partition: this.context.partition }]
  }

  process(source: ChannelPartition, records: readonly LogRecord[]): number {
    for (const record of records) {
      const value = valueOf(record)
      if (levelEndFormat.matches(value)) {
        // Earlier releases, whose tasks each served one partition, gave it no key.
        const partition = Number(record.key ?? source.partition)
        this.context.emit(this.merge(this.keyOf({ ...levelEndFormat.decode(value), partition }), true))
      } else this.gather(rBlockFormat.decode(value), source, record.offset)
    }
    return records.length
  }

  /** A task may serve other partitions besides its own. */
  protected keyOf({ window, level, partition }: Pick<RBlock, 'window' | 'level' | 'partition'>): string {
    return `${window}/${level}${partition === this.context.partition ? '' : `/${partition}`}`
  }

  /** A full stack waits for the next node or the level's end, since only that tells whether it is the last. */
  protected gather(node: RBlock, source: ChannelPartition, offset: number): void {
    const key = this.keyOf(node)
    if (this.stacks.get(key)?.nodes.length === this.context.settings.fanIn) this.context.emit(this.merge(key, false))
    this.push(node, source, offset)
  }

  private async merge(key: string, isLast: boolean): Promise<Output[]> {
    const { rootBlocks, fanIn } = this.context.settings
    const children = this.take(key)
    const { summary, slices } = await mergeAll(children.map(summaryOf), this.context)
    const [first] = children
    const { window, partition } = first
    const index = (first.index - (first.level === 0 ? rootBlocks : 0)) / fanIn
    const node = { ...first, level: first.level + 1, index, summary }

    const group = factorGroup(window, 0, partition)
    const outputs = slices.map((slice, i) => {
      const factor = { matrices: [slice], parent: nodeName(node), blocks: 0, rowsBefore: 0 }
      return factorRecord(partition, { group, name: nodeName(children[i]) }, factor)
    })
    const isTop = isLast && index === 0
    outputs.push(rBlockRecord(isTop ? 'tree-tops' : 'tree', node))
    if (isLast && !isTop) outputs.push(levelEndRecord(partition, { window, level: node.level }))
    return outputs
  }
}
