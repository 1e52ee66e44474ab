import type * as Avro from '#records'
import { type Mutable, RecordFormat } from '../binary/record-format'
import type { ChannelPartition } from './channel'
import { CURRENT_FORMAT } from './run'

export type { Cumulative, History, LocalState, OpenWindow as OpenPaneState, SavedRows } from '#records'
export type Position = Avro.Position & ChannelPartition

export interface Totals extends Mutable<Avro.Totals> {
  /** Those of `rows` that went into late parts. */
  late: number
}

export interface PendingGroupState extends Avro.Gathering {
  readonly offsets: readonly (Avro.Offset & ChannelPartition)[]
}

export interface Checkpoint extends Avro.Checkpoint {
  readonly positions: readonly Position[]
  readonly gathering: readonly PendingGroupState[] | null
}

/** Each stage fills the parts that it has. */
export type StageState = Omit<Checkpoint, 'positions'>

export const NO_EPOCH = -1

export const NO_STATE: StageState = { local: null, gathering: null, reduce: null, history: null, fleet: null }

export const NO_TOTALS: Readonly<Totals> = { rows: 0, rejected: 0, skipped: 0, alarms: 0, late: 0 }

export function addTotals(sum: Totals, term: Readonly<Totals>, sign = 1): void {
  for (const name of ['rows', 'rejected', 'skipped', 'alarms', 'late'] as const) sum[name] += sign * term[name]
}

/** Its version is the run's format, so that a process of an earlier release stops at the first that it reads. */
export const checkpointFormat = new RecordFormat<Checkpoint>('Checkpoint', { version: CURRENT_FORMAT })
