import type { Kernels } from '../kernels/kernels'
import type { FactorCache } from '../log/factor-cache'
import type { Log, OutgoingRecord } from '../log/log'
import type { Run } from '../runs/run'
import type { RowDecoder, SampleDecoder } from '../input/fields/decoder'
import type { Checkpoint } from '../serde/records/checkpoint'
import type { DeadLetter } from '../serde/records/published'
import type { Clock, Wakeup } from '../support/clock'
import type { Logger } from '../support/logger'
import type { ChannelPartition } from '../topology/stage'
import type { StageName } from '../topology/topology'
import type { CheckpointView } from './checkpoint-view'
import type { TransactionSizer } from './transaction-sizer'

export interface TaskId {
  readonly stage: StageName
  readonly partition: number
}

export const taskKey = ({ stage, partition }: TaskId): string => `${stage}/${partition}`

export const channelKey = ({ channel, partition }: ChannelPartition): string => `${channel}/${partition}`

export interface TaskObserver {
  /** A task has started from this checkpoint, or committed it with these records. They hold only during the call. */
  onCheckpoint?(task: TaskId, checkpoint: Checkpoint, records: readonly OutgoingRecord[]): void
  /** A task has dropped what it had not committed, and will start again from its checkpoint. */
  onRestart?(task: TaskId, cause: Error): void
}

/** How far a bounded run reads. */
export interface Bounds {
  readonly partitions: number
  /** Null while the input is still being written. */
  readonly stops: () => readonly number[] | null
  /** Whether the windows that are open at the stops get closed. */
  readonly close: boolean
  /** Whether the stops may be months away, so that time passes as in a run with no end until they are known. */
  readonly isOpenEnded?: boolean
}

export interface Tuning {
  readonly fetchBytes: number
  /** Larger values are split into parts. */
  readonly messageBytes: number
  /** How long progress without output may go uncommitted. */
  readonly checkpointMs: number
  readonly purgeMs: number
  /** How long the cache gets to deliver a factor before the topic is read, and how often that is read again. */
  readonly cacheWaitMs: number
  /** How many of the next blocks' factors to ask the cache for before they are needed. */
  readonly factorsAhead?: number
  /** About how many samples a fleet's shard may have to take again after a restart. */
  readonly restoreSamples: number
}

/** All that the tasks of one run need, in one process. */
export interface TaskContext {
  readonly run: Run
  readonly log: Log
  /** Null where there is no Redis: assemble then reads the factors topic. */
  readonly cache: FactorCache | null
  readonly kernels: Kernels
  readonly clock: Clock
  readonly logger: Logger
  readonly createDecoder: () => RowDecoder
  /** For a fleet. */
  readonly createSampleDecoder: () => SampleDecoder
  /** Null for a live run. */
  readonly bounds: Bounds | null
  readonly idleMs: number
  /** In place of `idleMs` for a partition that has been busy. */
  readonly busyIdleMs?: number
  /** For a replay: the run whose decisions it repeats, and which kinds of them. */
  readonly repeat: { readonly run: Run; readonly seals: boolean; readonly horizons: boolean } | null
  /** Told of each dead letter before it is emitted. By throwing, it stops the run with that row still unread. */
  readonly onBadRow: (letter: DeadLetter) => void
  /** Whether input that has been used may be removed. Only ever so for the in-process driver's own copy. */
  readonly trimInput: boolean
  /** Set where nobody could query the run, so that its summaries would only take up memory. */
  readonly skipsHistory?: boolean
  readonly tuning: Tuning
  readonly observers: readonly TaskObserver[]
}

/** The same, as one task has it through all its restarts. */
export interface TaskScope extends TaskContext {
  readonly id: TaskId
  readonly checkpoints: CheckpointView
  readonly sizer: TransactionSizer
  /** Tells the task that there may be something to do. */
  readonly wakeup: Wakeup
}
