// The reducer's two helpers: the tree, which takes a window's surplus blocks, and the rounds after a window's first.
import { range, sum } from '../../../analysis/dense'
import { NO_STATE, type StageState } from '../../../serde/records/checkpoint'
import { type Carry, type RBlock, carryFormat, levelEndFormat, rBlockFormat } from '../../../serde/records/pipeline'
import { factorGroup, factorRecord, levelEndRecord, nodeName, rBlockRecord } from '../../messages'
import { type ChannelPartition, type LogRecord, type Output, type Stage, type StageContext, valueOf } from '../../stage'
import { mergeAll, summaryOf } from './merging'
import { WindowFinisher } from './window-finisher'

/** A stage whose R blocks wait in stacks. A checkpoint keeps only where each begins; a restart reads the blocks again. */
abstract class StackingStage {
  /** A stack's blocks all come from one source, so it has one offset. */
  protected readonly stacks = new Map(this.start.gathering?.map((one) => [one.key, { ...one, nodes: [] as RBlock[] }]))

  constructor(
    protected readonly context: StageContext,
    protected readonly start: StageState,
  ) {}

  protected abstract keyOf(block: RBlock): string
  protected abstract gather(block: RBlock, source: ChannelPartition, offset: number): void | Promise<void>

  async restore(source: ChannelPartition, records: readonly LogRecord[]): Promise<void> {
    for (const record of records.filter((each) => rBlockFormat.matches(valueOf(each)))) {
      const block = rBlockFormat.decode(valueOf(record))
      const from = this.stacks.get(this.keyOf(block))?.offsets[0].offset ?? Infinity
      if (record.offset >= from) await this.gather(block, source, record.offset)
    }
  }

  neededFrom({ channel, partition }: ChannelPartition): number {
    const starts = [...this.stacks.values()].flatMap(({ offsets }) => offsets)
    const own = starts.filter((start) => start.channel === channel && start.partition === partition)
    return own.reduce((least, { offset }) => Math.min(least, offset), Infinity)
  }

  state(): StageState {
    return { ...NO_STATE, gathering: Array.from(this.stacks, ([key, { offsets }]) => ({ key, offsets })) }
  }

  /** Puts the block at this offset on its stack, and returns that. */
  protected push(block: RBlock, source: ChannelPartition, offset: number): RBlock[] {
    const key = this.keyOf(block)
    const stack = this.stacks.get(key) ?? { key, offsets: [{ ...source, offset }], nodes: [] as RBlock[] }
    this.stacks.set(key, stack)
    stack.nodes.push(block)
    return stack.nodes
  }

  protected take(key: string): RBlock[] {
    const nodes = this.stacks.get(key)?.nodes ?? []
    this.stacks.delete(key)
    return nodes
  }
}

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

/**
 * The reducer for rounds after the first, in refinement and Householder QR. It takes the carries in order, and reads
 * only the partitions that the next one lacks. No factor depends on the inner nodes here, so it merges them in memory.
 */
export class RoundsStage extends StackingStage implements Stage {
  private readonly finisher = new WindowFinisher(this.context, this.start)
  private waiting: Carry | null = null
  /** Grows with the partitions that carries name. */
  private partitions = 0

  sources(): ChannelPartition[] {
    const blocks = range(this.partitions).map((partition) => ({ channel: 'round-r-blocks' as const, partition }))
    return [{ channel: 'carries', partition: 0 }, ...blocks]
  }

  wants({ channel, partition }: ChannelPartition): boolean {
    return channel === 'carries' || (this.waiting !== null && this.lacking(this.waiting).includes(partition))
  }

  async process(source: ChannelPartition, records: readonly LogRecord[]): Promise<number> {
    for (const [taken, record] of records.entries()) {
      if (source.channel !== 'carries') {
        await this.gather(rBlockFormat.decode(valueOf(record)), source, record.offset)
        continue
      }
      const carry = (this.waiting ??= carryFormat.decode(valueOf(record)))
      this.partitions = Math.max(this.partitions, ...carry.tallies.map(({ partition }) => partition + 1))
      if (this.lacking(carry).length > 0) return taken
      const nodes = carry.tallies.flatMap(({ partition }) => this.take(this.keyOf({ ...carry, partition })))
      await this.finisher.conclude(carry, nodes.length > 0 ? await mergeAll(nodes.map(summaryOf), this.context) : null)
      this.waiting = null
    }
    return records.length
  }

  override state(): StageState {
    return { ...super.state(), history: this.finisher.history }
  }

  protected keyOf({ window, round, partition }: Pick<RBlock, 'window' | 'round' | 'partition'>): string {
    return factorGroup(window, round, partition)
  }

  protected async gather(block: RBlock, source: ChannelPartition, offset: number): Promise<void> {
    const { fanIn } = this.context.settings
    const nodes = this.push(block, source, offset)
    for (let level = 0; nodes.at(-fanIn)?.level === level; level++) {
      const { summary } = await mergeAll(nodes.splice(-fanIn).map(summaryOf), this.context)
      nodes.push({ ...block, level: level + 1, summary })
    }
  }

  private lacking(carry: Carry): number[] {
    const rowsIn = (partition: number): number =>
      sum(this.stacks.get(this.keyOf({ ...carry, partition }))?.nodes.map(({ summary }) => summary.rows) ?? [])
    return carry.error === null ? carry.tallies.filter((t) => rowsIn(t.partition) < t.rows).map((t) => t.partition) : []
  }
}
