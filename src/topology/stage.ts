import type { Kernels } from '../kernels/kernels'
import type { LogRecord, RecordTable } from '../serde/records/log-record'
import type { Channel, ChannelPartition } from '../serde/records/channel'
import type { StageState } from '../serde/records/checkpoint'
import type { SchemaIds } from '../serde/records/published'
import type { Method } from './methods/method'
import type { Settings } from './settings'

export { valueOf } from '../serde/records/log-record'
export type { Channel, ChannelPartition, LogRecord, StageState }

export interface OutputRecord extends ChannelPartition {
  /** It must tell this record from its neighbours, in case the value has to be split. */
  readonly key: string | Buffer | null
  /** The runtime takes it over, and releases it after the commit. So a value is emitted once, and not kept. */
  readonly value: Buffer
}

/** `release` names a group of factors that nothing will need again. */
export type Output = OutputRecord | { readonly release: string }

/** Outputs keep the order of the calls, however long each promise takes, and commit with the next checkpoint. */
export type Emit = (outputs: readonly Output[] | Promise<readonly Output[]>) => void

export interface StageContext {
  readonly settings: Settings
  readonly method: Method
  readonly kernels: Kernels
  readonly schemaIds: SchemaIds
  /** The largest value that fits one message. A larger one is split, and readers outside the project do not join parts. */
  readonly maxValueBytes: number
  /** The partition that this task works for; 0 for a stage with a single task. */
  readonly partition: number
  readonly emit: Emit
  /** Whether each part's centred summary is to be published. */
  readonly keepsHistory?: boolean
}

/**
 * One task of one stage. It sees records and emits outputs; the runtime commits those together with `state()` and the
 * position in each source. After a restart the runtime reads again from `neededFrom`, so bulky state is never stored.
 * A stage that keeps nothing needs only `sources` and `process`.
 */
export interface Stage {
  /** May grow over time. */
  sources(): readonly ChannelPartition[]
  /** A source that is not wanted stays paused, and its records wait in Kafka. */
  wants?(source: ChannelPartition): boolean
  /**
   * Returns how many records it took. The rest are offered again later, and the source pauses until then.
   * The bytes of those that it took are reused, so it must copy what it keeps.
   */
  process(source: ChannelPartition, records: readonly LogRecord[]): number | Promise<number>
  /** For a stage that takes a whole fetch at once. Otherwise one is offered in steps, until it fills a transaction. */
  processFetch?(records: RecordTable): Promise<void>
  /** Records that were processed before the last checkpoint, read again to rebuild the state. */
  restore?(source: ChannelPartition, records: readonly LogRecord[]): void | Promise<void>
  /** The earliest offset that a restart would need, or Infinity. */
  neededFrom?(source: ChannelPartition): number
  /** A snapshot: later work must not change it. */
  state?(): StageState
  /**
   * The same, with the input rows that it holds: those that no earlier snapshot has, or all. Once that is committed,
   * it does not need them read again. It is never called while a source is being read again.
   */
  stateWithRows?(all: boolean): StageState
  /**
   * Work that no record sets off. `next` gives a source's position, or null while it is being read again.
   * Returns in how many milliseconds to be called at the latest.
   */
  tick?(next: (source: ChannelPartition) => number | null): number | Promise<number>
  /** Whether the stage has work left that no further record will set off. */
  unfinished?(): boolean | Promise<boolean>
  /** The task has ended, whether or not it failed. A stage that holds pooled blocks gives them back. */
  close?(): void
}
