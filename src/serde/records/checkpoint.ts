import type { Matrix } from '../../kernels/matrix'
import { RecordFormat } from '../binary/record-format'
import type { ChannelPartition } from './channel'
import type { RowSource, Summary, Tally } from './pipeline'
import { CURRENT_FORMAT } from './run'

export interface Position extends ChannelPartition {
  readonly processedTo: number
  readonly restoreFrom: number
  readonly leaderEpoch: number
}

export interface SavedRows {
  readonly rows: number
  readonly values: Float64Array
  readonly sources: readonly RowSource[]
  readonly firstOffset: number
  readonly lastOffset: number
}

export interface OpenPaneState {
  readonly tally: Tally
  readonly bufferedOffset: number
  readonly bufferedIndex: number
  readonly bufferedRows: number | null
  readonly savedRows: number
  readonly saved: SavedRows | null
  readonly isLate: boolean
}

export interface Totals {
  rows: number
  rejected: number
  skipped: number
  alarms: number
  /** Those of `rows` that went into late parts. */
  late: number
}

export interface PartialRecord {
  readonly offset: number
  readonly rowsTaken: number
  readonly horizonMs: number
}

export interface LocalState {
  readonly eventTimeMs: number
  readonly watermark: number
  readonly lastRowAtMs: number
  readonly windows: readonly OpenPaneState[]
  readonly strays: { readonly rejected: number; readonly skipped: number }
  readonly totals: Readonly<Totals>
  readonly partial: PartialRecord | null
  readonly recentTimes: Float64Array
}

export interface PendingGroupState {
  readonly key: string
  readonly offsets: readonly (ChannelPartition & { readonly offset: number })[]
}

export interface ReduceState {
  readonly doneThrough: number
  readonly admittedAt: readonly number[]
  readonly waiting: readonly number[]
}

export interface Cumulative {
  readonly start: number
  readonly end: number
  readonly rejected: number
  readonly skipped: number
  readonly summary: Summary | null
}

export interface History {
  readonly basis: Matrix | null
  readonly cumulative: Cumulative | null
}

/** Each stage fills the parts that it has. */
export interface StageState {
  readonly local: LocalState | null
  readonly gathering: readonly PendingGroupState[] | null
  readonly reduce: ReduceState | null
  readonly history: History | null
  /** A fleet stage's own small state, which that stage encodes. */
  readonly fleet: Buffer | null
}

export interface Checkpoint extends StageState {
  readonly positions: readonly Position[]
}

export const NO_EPOCH = -1

export const NO_STATE: StageState = { local: null, gathering: null, reduce: null, history: null, fleet: null }

export const NO_TOTALS: Readonly<Totals> = { rows: 0, rejected: 0, skipped: 0, alarms: 0, late: 0 }

export function addTotals(sum: Totals, term: Readonly<Totals>, sign = 1): void {
  for (const name of ['rows', 'rejected', 'skipped', 'alarms', 'late'] as const) sum[name] += sign * term[name]
}

/** Its version is the run's format, so that a process of an earlier release stops at the first that it reads. */
export const checkpointFormat = new RecordFormat<Checkpoint>('Checkpoint', { version: CURRENT_FORMAT })
