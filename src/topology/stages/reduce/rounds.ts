import type { LogRecord } from '../../../serde/records/log-record'
import { NO_STATE, type StageState } from '../../../serde/records/checkpoint'
import { type Carry, type RBlock, type Summary, carryFormat, rBlockFormat } from '../../../serde/records/pipeline'
import { factorGroup } from '../../messages'
import { type ChannelPartition, type Stage, type StageContext, valueOf } from '../../stage'
import { PendingGroups } from './pending-groups'
import { consume, discard } from './r-blocks'
import { WindowFinisher } from './window-finisher'

interface Node {
  /** 0 for a block; one more for each merge. */
  readonly level: number
  readonly summary: Summary
}

const CARRIES: ChannelPartition = { channel: 'carries', partition: 0 }

/**
 * The reducer for rounds after the first, in refinement and Householder QR. It takes the carries in order, and reads
 * only the partitions that the next one lacks. No factor depends on the inner nodes here, so it merges them in memory.
 */
export class RoundsStage implements Stage {
  private readonly finisher: WindowFinisher
  private readonly stacks: PendingGroups<Node>
  private waiting: Carry | null = null
  /** Grows with the partitions that carries name. */
  private partitions = 0

  constructor(
    private readonly context: StageContext,
    state: StageState,
  ) {
    this.finisher = new WindowFinisher(context, state.history)
    this.stacks = new PendingGroups(state.gathering)
  }

  sources(): ChannelPartition[] {
    const blocks = Array.from({ length: this.partitions }, (_, partition): ChannelPartition => ({
      channel: 'round-r-blocks',
      partition,
    }))
    return [CARRIES, ...blocks]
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
      await this.conclude(carry)
      this.waiting = null
    }
    return records.length
  }

  async restore(source: ChannelPartition, records: readonly LogRecord[]): Promise<void> {
    for (const record of source.channel === 'carries' ? [] : records) {
      const block = rBlockFormat.decode(valueOf(record))
      const key = factorGroup(block.window, block.round, block.partition)
      if (this.stacks.awaits(key, source, record.offset)) await this.gather(block, source, record.offset)
      else discard([block])
    }
  }

  neededFrom(source: ChannelPartition): number {
    return this.stacks.neededFrom(source)
  }

  state(): StageState {
    return { ...NO_STATE, gathering: this.stacks.state(), history: this.finisher.history() }
  }

  close(): void {
    discard(this.stacks.allMembers())
  }

  private async gather(
    { window, round, partition, summary }: RBlock,
    source: ChannelPartition,
    offset: number,
  ): Promise<void> {
    const { settings } = this.context
    const nodes = this.stacks.join(factorGroup(window, round, partition), source, offset)
    nodes.push({ level: 0, summary })
    for (let level = 0; nodes.at(-settings.fanIn)?.level === level; level++) {
      const merged = await consume(nodes.splice(-settings.fanIn), this.context, (result) => result?.summary)
      if (merged) nodes.push({ level: level + 1, summary: merged })
    }
  }

  private lacking({ window, round, tallies, error }: Carry): number[] {
    const rowsIn = (partition: number): number =>
      this.stacks.members(factorGroup(window, round, partition)).reduce((sum, node) => sum + node.summary.rows, 0)
    return error === null ? tallies.filter((t) => rowsIn(t.partition) < t.rows).map((t) => t.partition) : []
  }

  private async conclude(carry: Carry): Promise<void> {
    const keys = carry.tallies.map(({ partition }) => factorGroup(carry.window, carry.round, partition))
    const parts = keys.flatMap((key) => this.stacks.members(key))
    for (const key of keys) this.stacks.close(key)
    await consume(parts, this.context, (merged) => this.finisher.conclude({ carry, merged, nodes: [] }))
  }
}
