// A run: the manifest that describes it, and the names that follow from that.
import * as v from 'valibot'
import type { ResultOptions } from '../config/options/index'
import type { InputShape } from '../config/resolve'
import type { SourceColumn } from '../input/fields/table'
import type { TopicPartition, TopicSpec } from '../log/log'
import { TsqrError } from '../support/errors'
import { forTerminal } from '../support/text'
import { topLevelOf } from '../topology/history-levels'
import { ALGORITHMS, type Settings } from '../topology/settings'
import type { Channel, ChannelPartition } from '../topology/stage'
import { type StageName, type StageSpec, channelsOf, hasOnePartition, topologyOf, without } from '../topology/topology'
import { notStored, upgradeManifest } from './migration/manifest'

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0))
const positive = v.pipe(count, v.minValue(1))
const numberOrNull = v.nullable(v.number())
const textOrNull = v.nullable(v.string())

/** An object whose fields are checked by the code that uses them. */
function objectOf<T>(): v.GenericSchema<T> {
  return v.custom<T>((value) => typeof value === 'object' && value !== null, 'Expected an object')
}

const layout = v.looseObject({
  ...v.entriesFromList(['schema', 'time', 'timezone'], textOrNull),
  ...v.entriesFromList(['columns', 'missing'], v.array(v.string())),
  format: v.custom<Settings['layout']['format']>((value) => typeof value === 'string', 'Expected a name'),
  width: numberOrNull,
  where: v.nullable(objectOf<NonNullable<Settings['layout']['where']>>()),
})

/** Those that are not listed pass unchecked. */
const settings: v.GenericSchema<unknown, Settings> = v.looseObject({
  ...v.entriesFromList(
    ['refine', 'svd', 'rOnly', 'qPerRow', 'center', 'standardize', 'intercept', 'cumulative'],
    v.boolean(),
  ),
  ...v.entriesFromList(['components', 'windowMs', 'hopMs', 'halfLifeMs', 'maxSkewMs', 'fromMs', 'toMs'], numberOrNull),
  ...v.entriesFromList(['blockRows', 'fanIn', 'rootBlocks'], count),
  layout,
  algo: v.picklist(ALGORITHMS),
  regress: textOrNull,
  baseline: v.nullable(objectOf<NonNullable<Settings['baseline']>>()),
  graceMs: v.number(),
})

const manifest = v.object({
  /** Only `./migration` goes by it. */
  format: positive,
  /** For a migrated run: the results before this offset are an earlier release's, and have no summaries. */
  migratedAt: v.optional(count),
  job: v.string(),
  run: positive,
  /** Tells this run from one that had its name before a reset. */
  id: v.string(),
  createdAt: v.string(),
  origin: v.picklist(['topic', 'file', 'simulator']),
  /** The input topic. Null if it is this run's own `rows` topic. */
  input: textOrNull,
  /** The id that the input topic had at the start, if the broker gave one. */
  inputId: textOrNull,
  /** One for each partition that the input had at the start. */
  startOffsets: v.pipe(v.array(count), v.readonly()),
  /** How many tasks the tree and assemble stages have, if not one for each input partition. Always null for a fleet. */
  shards: v.nullable(positive),
  /** Whether running the job again goes on with this run. */
  resumable: v.boolean(),
  replayOf: v.nullable(positive),
  sourceColumns: v.pipe(v.array(objectOf<SourceColumn>()), v.readonly()),
  /** What the user asked for, and the settings that came of it. */
  choices: objectOf<ResultOptions>(),
  settings,
  schemaIds: v.record(v.string(), count),
  retentionMs: v.object({ q: numberOrNull, rows: numberOrNull }),
})

/** All that there is to know about a run before it starts. Stored as JSON; it holds no secret. */
export type Manifest = Readonly<v.InferOutput<typeof manifest>>

/** `topic` is where the text was found. */
export function parseManifest(text: string, topic: string): Manifest {
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), v.transform(upgradeManifest), manifest), text)
  if (parsed.success) return parsed.output
  const [issue] = parsed.issues
  const fault = forTerminal(`${v.getDotPath(issue) ?? 'its text'}: ${issue.message}`)
  throw new TsqrError(
    `A run's description in ${topic} is damaged (${fault}). Only kafka-tsqr may write to that topic. ` +
      'Begin another job with --job.',
  )
}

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
    const shards = this.shardsOf(channel)
    return { topic: this.topic(channel), partition: shards ? partition % shards : partition }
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
    return this.manifest.shards && SHARDED_CHANNELS.includes(channel) ? this.manifest.shards : null
  }
}
