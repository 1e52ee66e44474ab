import { range, sum } from '../../../analysis/dense'
import type { StageState } from '../../../serde/records/checkpoint'
import type { LogRecord } from '../../../serde/records/log-record'
import { type Carry, type RBlock, carryFormat, rBlockFormat } from '../../../serde/records/pipeline'
import { factorGroup } from '../../messages'
import { type ChannelPartition, type Stage, valueOf } from '../../stage'
import { mergeAll, summaryOf } from './merging'
import { StackingStage } from './stacking'
import { WindowFinisher } from './window-finisher'

/**
 * The reducer for rounds after the first, in refinement and Householder QR. It takes the carries in order, and reads
 * only the partitions that the next one lacks. No factor depends on the inner nodes here, so it merges them in memory.
 */
export class RoundsStage extends StackingStage implements Stage {
  private readonly finisher = new WindowFinisher(this.context, this.start.history)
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
