// What a fleet's stages store for their own use. The files in schemas/ say what each field means.
// A class here only says how a state starts. A decoded one is plain data, so it can have no methods.
import type { Matrix } from '../../kernels/matrix'
import { RecordFormat } from '../binary/record-format'
import type { Cumulative, Totals } from './checkpoint'
import { type DeviceQRows, type SampleCounts, addSamples } from './fleet'
import type { RBlock, Summary } from './pipeline'

export interface Vote {
  device: number
  timeMs: number
  age: number
}

export interface RouteCheckpoint {
  timeMs: number
  readonly votes: Vote[]
  ballots: number
  sentTo: number
  readonly totals: Totals
}

/** Two samples of one device, column and time that differ in value. */
export interface Conflict {
  readonly key: string
  readonly column: string
}

export interface ShardCheckpoint {
  readonly step: number
  readonly changes: number
  readonly snapshot: number
  readonly snapshotOffset: number
  readonly takenTo: readonly number[]
  readonly devices: number
  readonly eventTimeMs: number
  readonly totals: Totals
  readonly samples: SampleCounts
  readonly conflict: Conflict | null
}

export interface FleetDecision {
  readonly through: readonly number[]
  readonly clocks: readonly number[]
  readonly closeAtMs: number | null
  readonly orders?: { readonly records: readonly Buffer[]; readonly cutsIn: boolean } | null
}

/** Where a reading is in the input. */
export interface Origin {
  readonly partition: number
  readonly offset: number
  readonly index: number
  readonly row: number
}

export interface ColumnsState {
  readonly names: string[]
  readonly heardIn: number[]
  readonly expectedFor: number[]
}

export interface Lane {
  rowMs: number
  latest: number[]
}

export interface RowBuilderState {
  readonly samples: Float64Array
  readonly paces: number[]
  readonly lanes: Lane[]
  readonly recent: Buffer
  readonly newestMs: number
}

export class WindowTally {
  rejected = 0
  alarms = 0
  held = 0
  readonly samples: SampleCounts = { used: 0, superseded: 0, skipped: 0, rejected: 0 }
}

export function addTally(sum: WindowTally, { rejected, alarms, held, samples }: WindowTally): WindowTally {
  sum.rejected += rejected
  sum.alarms += alarms
  sum.held += held
  addSamples(sum.samples, samples)
  return sum
}

const NONE: readonly number[] = []

export class Pane {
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

export interface TreeState {
  readonly serial: number
  blocks: number
  nodes: Pick<RBlock, 'level' | 'index' | 'summary'>[]
  readonly columnSets: (readonly string[])[]
  centred: Summary | null
}

export interface ClosedPane {
  readonly start: number
  readonly columns: readonly string[]
  readonly blocks: number
  readonly tally: WindowTally
  readonly summary: Summary | null
}

export interface FactorState {
  trees: TreeState[]
  panes: ClosedPane[]
  basis: { readonly columns: readonly string[]; readonly matrix: Matrix } | null
  past: { readonly columns: readonly string[]; readonly tally: WindowTally; readonly span: Cumulative } | null
}

export interface WindowsState {
  readonly builder: RowBuilderState
  readonly buildAt: number
  readonly panes: Pane[]
  readonly published: number[]
  readonly lastFilled: number
  readonly carried: WindowTally | null
  readonly factors: FactorState
}

export interface ScoringState {
  readonly builder: RowBuilderState
  readonly scoredMs: number
  readonly monitor: Buffer
}

export interface Sighting {
  readonly partition: number
  timeMs: number
  clockMs: number
}

export interface DeviceTimeState {
  readonly rounds: number
  readonly recent: Float64Array
  readonly sightings: Sighting[]
  readonly stepBack: Sighting | null
}

export interface DeviceState {
  readonly key: string
  readonly heardAt: number
  readonly closed: boolean
  readonly columns: ColumnsState
  readonly time: DeviceTimeState
  readonly windows: WindowsState | null
  readonly scoring: ScoringState | null
}

export class PartitionClock {
  timeMs = -Infinity
  nowMs = 0
  movedAt = 0
  jumpMs = 0
  jumpedAt = 0
}

export class QueueState {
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

export interface MergeState {
  readonly decisions: number
  readonly pending: FleetDecision | null
  readonly members: number
  readonly neededFrom: number
  readonly queues: readonly QueueState[]
}

/** All that a shard knows besides its devices. */
export interface ShardState {
  step: number
  passedAt: number
  serials: number
  readonly dropped: number[]
  ordersTaken: number
  standing: readonly Buffer[]
  readonly merge: MergeState
}

/** One record of a shard's changelog. */
export interface ShardChange {
  readonly number: number
  readonly snapshot: number
  readonly shard: ShardState | null
  readonly devices: readonly Buffer[]
  readonly decision: FleetDecision | null
  readonly tree: TreeState | null
}

/** A block's Q¹, from a window of several blocks. `serial` tells that window from the shard's others. */
export interface DeviceQBlock {
  readonly serial: number
  readonly index: number
  readonly rows: DeviceQRows
}

export const routeCheckpointFormat = new RecordFormat<RouteCheckpoint>('RouteCheckpoint', { version: 3 })
export const shardCheckpointFormat = new RecordFormat<ShardCheckpoint>('ShardCheckpoint', { version: 3 })
export const fleetDecisionFormat = new RecordFormat<FleetDecision>('FleetDecision', { version: 3 })
export const deviceStateFormat = new RecordFormat<DeviceState>('DeviceState', { version: 3 })
export const shardChangeFormat = new RecordFormat<ShardChange>('ShardChange', { version: 3 })
export const deviceQBlockFormat = new RecordFormat<DeviceQBlock>('DeviceQBlock')
