import type { InputShape } from '../config/resolve'
import type { TopicPartition, TopicSpec } from '../log/log'
import { topLevelOf } from '../topology/history-levels'
import type { Settings } from '../topology/settings'
import type { Channel, ChannelPartition } from '../topology/stage'
import { type StageName, type StageSpec, channelsOf, hasOnePartition, topologyOf, without } from '../topology/topology'
import { notStored } from './migration/manifest'
import type { Manifest } from './stored-manifest'

export type { Manifest }

// Services charge by the partition. So in a run on many input partitions, each task of the tree and of assemble serves
// several, and the topics that only such a task reads have a partition for each task. Results are the same either way.
const SHARDED_STAGES: readonly StageName[] = ['tree', 'assemble']
/** Q blocks are not among them: one that waits for its window to close would hold up another partition's. */
const SHARDED_CHANNELS: readonly Channel[] = ['tree', 'factors', 'decisions']
const LEAST_SHARDS = 8
const MOST_PARTITIONS_PER_SHARD = 12

/** Null gives each input partition tasks of its own. */
export function shardsFor(partitions: number): number | null {
  return partitions > LEAST_SHARDS ? Math.max(LEAST_SHARDS, Math.ceil(partitions / MOST_PARTITIONS_PER_SHARD)) : null
}

export function shapeOf({ origin, settings, sourceColumns, startOffsets }: Manifest): InputShape {
  const { format, width } = settings.layout
  return { origin, format, width, sourceColumns, partitions: startOffsets.length }
}

function topicSpec(name: string, partitions: number, retentionMs: number | null = null): TopicSpec {
  return { name, partitions, retentionMs }
}

/** A run's names for its topics, groups and keys. */
export class Run {
  readonly prefix: string
  readonly stages: readonly StageSpec[]
  readonly channels: readonly Channel[]
  /** Every record is looked up by its topic, and a name that is made anew has to be hashed anew. */
  private readonly topics: Partial<Record<Channel, string>> = {}

  constructor(readonly manifest: Manifest) {
    this.prefix = `tsqr.${manifest.job}.${manifest.run}`
    const lacking = notStored(manifest)
    this.stages = without(lacking, topologyOf(manifest.settings)).map((stage) =>
      manifest.shards && SHARDED_STAGES.includes(stage.name) ? { ...stage, tasks: 'per-shard' } : stage,
    )
    const channels = channelsOf(this.stages)
    this.channels = channels.includes('incidents') && !lacking.includes('orders') ? [...channels, 'orders'] : channels
  }

  get settings(): Settings {
    return this.manifest.settings
  }

  get cachePrefix(): string {
    return `tsqr:${this.manifest.job}:${this.manifest.run}:${this.manifest.id}`
  }

  topic(channel: Channel): string {
    const { input, shards } = this.manifest
    if (channel === 'rows' && input !== null) return input
    // The reducer then reads each partition of that topic at two places.
    return (this.topics[channel] ??= `${this.prefix}.${channel === 'tree-tops' && shards ? 'r-blocks' : channel}`)
  }

  at({ channel, partition }: ChannelPartition): TopicPartition {
    return { topic: this.topic(channel), partition: partition % (this.shardsOf(channel) ?? Infinity) }
  }

  /** The input partitions that one task of a sharded stage serves, out of this many. Its own number is among them. */
  servedBy(task: number, partitions: number): number[] {
    const { shards } = this.manifest
    if (!shards) return [task]
    return Array.from({ length: Math.ceil((partitions - task) / shards) }, (_, i) => task + i * shards)
  }

  startOffset({ channel, partition }: ChannelPartition): number {
    return channel === 'rows' ? (this.manifest.startOffsets.at(partition) ?? 0) : 0
  }

  checkpoints(stage: StageName, partition: number): TopicPartition {
    return { topic: `${this.prefix}.checkpoints-${stage}`, partition }
  }

  /** How far each receiver has been told of the incidents. */
  get notified(): TopicPartition {
    return { topic: `${this.prefix}.notified`, partition: 0 }
  }

  group(stage: StageName): string {
    return `${this.prefix}.${stage}`
  }

  transactionalId(stage: StageName, partition: number): string {
    return `${this.prefix}.${stage}.${partition}`
  }

  /** `partitions` is the input's number. */
  taskCount({ tasks }: StageSpec, partitions: number): number {
    if (tasks === 'single') return 1
    return tasks === 'per-shard' ? (this.settings.fleet?.shards ?? this.manifest.shards ?? partitions) : partitions
  }

  partitionsOf(channel: Channel, partitions: number): number {
    if (hasOnePartition(channel)) return 1
    if (channel === 'summaries') return this.settings.fleet?.shards ?? 1
    if (channel === 'rollups') return topLevelOf(this.settings)
    return channel === 'rows' ? partitions : (this.settings.fleet?.shards ?? this.shardsOf(channel) ?? partitions)
  }

  /** The topics that are this run's own, and so never a user's input. Only output expires; the rest is trimmed once used. */
  topicSpecs(partitions: number): TopicSpec[] {
    const { q, rows } = this.manifest.retentionMs
    const expiring: Partial<Record<Channel, number | null>> = { rows, q, scores: q, 'late-q': q }
    const specs = this.channels
      .filter((channel) => this.topic(channel) === `${this.prefix}.${channel}`)
      .map((channel) => topicSpec(this.topic(channel), this.partitionsOf(channel, partitions), expiring[channel]))
    for (const stage of this.stages)
      specs.push(topicSpec(this.checkpoints(stage.name, 0).topic, this.taskCount(stage, partitions)))
    if (this.channels.includes('incidents')) specs.push({ ...topicSpec(this.notified.topic, 1), compacted: true })
    return specs
  }

  private shardsOf(channel: Channel): number | null {
    return SHARDED_CHANNELS.includes(channel) ? this.manifest.shards : null
  }
}
