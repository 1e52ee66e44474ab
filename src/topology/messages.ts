// How stages address the records that they send each other.
import type { Factor, LevelEnd, QBlock, RBlock } from '../serde/records/pipeline'
import { factorFormat, levelEndFormat, qBlockFormat, rBlockFormat } from '../serde/records/pipeline'
import type { Channel, OutputRecord } from './stage'

export interface FactorAddress {
  /** One window's factors for one round and partition. */
  readonly group: string
  readonly name: string
}

/** The name of a factor that serves all the blocks of its group. */
export const SHARED_FACTOR = 'all'

export function factorGroup(window: number, round: number, partition: number): string {
  return `${window}/${round}/${partition}`
}

export function windowOfGroup(group: string): number {
  return parseFloat(group)
}

export function nodeName({ level, index }: Pick<RBlock, 'level' | 'index'>): string {
  return `${level}.${index}`
}

export function factorKey({ group, name }: FactorAddress): string {
  return `${group}#${name}`
}

export function parseFactorKey(key: string): FactorAddress {
  const [group, name] = key.split('#')
  return { group, name }
}

export function factorRecord(partition: number, address: FactorAddress, factor: Factor): OutputRecord {
  return { channel: 'factors', partition, key: factorKey(address), value: factorFormat.encode(factor) }
}

export function rBlockRecord(channel: Channel, block: RBlock): OutputRecord {
  const { window, round, partition } = block
  const key = `${window}/${round}/${nodeName(block)}${channel === 'tree' ? `/${partition}` : ''}`
  return { channel, partition, key, value: rBlockFormat.encode(block) }
}

export function levelEndRecord(partition: number, end: LevelEnd): OutputRecord {
  return { channel: 'tree', partition, key: `${partition}`, value: levelEndFormat.encode(end) }
}

export function qBlockRecord(partition: number, block: QBlock): OutputRecord {
  const channel = block.round === 0 ? 'q-blocks' : 'round-q-blocks'
  const key = `${block.window}/${block.round}/${block.index}`
  return { channel, partition, key, value: qBlockFormat.encode(block) }
}
