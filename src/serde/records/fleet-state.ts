// What a fleet's stages store for their own use.
// A class here only says how a state starts. A decoded one is plain data, so it can have no methods.
import type * as Avro from '#records'
import { type Mutable, RecordFormat } from '../binary/record-format'
import type { Totals } from './checkpoint'
import { addSamples } from './fleet'

export type { ClosedPane, Conflict, FleetDecision } from '#records'
/** Where a reading is in the input. */
export type Origin = Pick<Avro.DeadLetter, 'partition' | 'offset' | 'index' | 'row'>

/** Its fields and lists can be changed in place. What they hold, such as a summary, stays as it is. */
type State<T> = { -readonly [Field in keyof T]: T[Field] extends readonly (infer Item)[] ? Item[] : T[Field] }

export type RouteCheckpoint = Mutable<Avro.RouteCheckpoint> & { readonly totals: Totals }
export type ShardCheckpoint = Mutable<Avro.ShardCheckpoint> & { readonly totals: Totals }
export type ColumnsState = Mutable<Avro.Columns>
export type Lane = Mutable<Avro.Lane>
export type RowBuilderState = Mutable<Avro.RowBuilder>
export type Sighting = Mutable<Avro.Sighting>
export type DeviceTimeState = Mutable<Avro.Time>
export type ScoringState = Mutable<Avro.Scoring>
export type TreeState = State<Avro.Tree>
export type FactorState = State<Omit<Avro.Factors, 'trees'>> & { trees: TreeState[] }
export type WindowsState = Mutable<Omit<Avro.Windows, 'panes' | 'factors'>> & { panes: Pane[]; factors: FactorState }
export type DeviceState = Mutable<Omit<Avro.DeviceState, 'windows'>> & { windows: WindowsState | null }
export type MergeState = Omit<Avro.Merge, 'queues'> & { queues: readonly QueueState[] }
/** All that a shard knows besides its devices. */
export type ShardState = Mutable<Omit<Avro.Shard, 'merge'>> & { merge: MergeState }
/** One record of a shard's changelog. */
export type ShardChange = Omit<Avro.ShardChange, 'shard' | 'tree'> & {
  shard: ShardState | null
  tree: TreeState | null
}

export class WindowTally implements Avro.WindowTally {
  rejected = 0
  alarms = 0
  held = 0
  samples = { used: 0, superseded: 0, skipped: 0, rejected: 0 }
}

export function addTally(sum: WindowTally, { rejected, alarms, held, samples }: Avro.WindowTally): WindowTally {
  sum.rejected += rejected
  sum.alarms += alarms
  sum.held += held
  addSamples(sum.samples, samples)
  return sum
}

const NONE: readonly number[] = []

export class Pane implements Avro.Pane {
  dueAt = Infinity
  serial: number | null = null
  rows = 0
  columns: readonly number[] | null = null
  used = NONE
  held = NONE
  tally = new WindowTally()

  constructor(
    readonly start: number,
    readonly late: boolean,
    public awaited: boolean,
    public partition: number,
  ) {}
}

export class PartitionClock {
  timeMs = -Infinity
  nowMs = 0
  movedAt = 0
  jumpMs = 0
  jumpedAt = 0
}

export class QueueState implements Avro.Queue {
  batchOffset = 0
  group = 0
  sample = 0
  partitionMs = -Infinity
  readonly clock = new PartitionClock()

  constructor(
    public takenTo: number,
    public begunTo = takenTo,
  ) {}
}

export const routeCheckpointFormat = new RecordFormat<RouteCheckpoint>('RouteCheckpoint', { version: 3 })
export const shardCheckpointFormat = new RecordFormat<ShardCheckpoint>('ShardCheckpoint', { version: 3 })
export const fleetDecisionFormat = new RecordFormat<Avro.FleetDecision>('FleetDecision', { version: 3 })
export const deviceStateFormat = new RecordFormat<DeviceState>('DeviceState', { version: 3 })
export const shardChangeFormat = new RecordFormat<ShardChange>('ShardChange', { version: 3 })
export const deviceQBlockFormat = new RecordFormat<Avro.DeviceQBlock>('DeviceQBlock')
