import { NO_STATE, type StageState } from '../../../serde/records/checkpoint'
import type { LogRecord } from '../../../serde/records/log-record'
import { type RBlock, rBlockFormat } from '../../../serde/records/pipeline'
import { type ChannelPartition, type StageContext, valueOf } from '../../stage'

/** A stage whose R blocks wait in stacks. A checkpoint keeps only where each begins; a restart reads the blocks again. */
export abstract class StackingStage {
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
