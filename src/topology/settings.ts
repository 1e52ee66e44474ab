import type { LearnSettings } from '../analysis/detection/settings'
import type { ScoreModel } from '../analysis/types'
import type { RowLayout } from '../input/fields/decoder'
import type { MethodSettings } from './methods'

export { ALGORITHMS, type Algorithm } from './methods'

export const MAX_COLUMNS = 1024

/** All that a run's output depends on, besides its input and its recorded decisions. Plain JSON, stored with the run. */
export interface Settings extends MethodSettings {
  readonly layout: RowLayout
  readonly qPerRow: boolean
  readonly baseline: ScoreModel | null
  /** Null makes all rows one window. */
  readonly windowMs: number | null
  readonly hopMs: number | null
  readonly cumulative: boolean
  readonly halfLifeMs: number | null
  readonly graceMs: number
  /** Null where no row can be too early: a file's. */
  readonly maxSkewMs: number | null
  /** Rows before `fromMs`, or at `toMs` and after, are left out. */
  readonly fromMs: number | null
  readonly toMs: number | null
  readonly blockRows: number
  /** The most R blocks in one stack. */
  readonly fanIn: number
  /** How many of a window's blocks each partition sends straight to the reducer. The rest go through the tree. */
  readonly rootBlocks: number
  /** Present for a run of the fleet's topology, whose `layout.sampling` is then present too. */
  readonly fleet?: FleetSettings
}

/** How each device's rows are built from its samples, and how long its state is kept. */
export interface FleetSettings {
  /** Whether a device's readings of one time belong to one row, as pivoted samples do. Otherwise each may be a row. */
  readonly mergeReadings: boolean
  readonly everyMs: number | null
  readonly aggregate: 'last' | 'mean'
  /** Null for a while that suits each series. */
  readonly holdMs: number | null
  /** Names or `*` patterns of counters, besides those that the producer marks as such. */
  readonly rate: readonly string[]
  readonly shards: number
  /** A silent device's last window closes this long after it would have ended. */
  readonly idleMs: number
  /** A device that has been silent for this long is forgotten. */
  readonly forgetMs: number
  readonly maxDevices: number
  /** Whether records of Q carry their rows of A, which --verify needs since no topic holds built rows. */
  readonly keepInput: boolean
  /** Present with --learn. */
  readonly learn?: LearnSettings
}

/** A block of this size fits one message with its framing, and stays close to the L2 cache. */
export const BLOCK_BYTES = 960_000
const STACK_BYTES = 8 << 20

/** Several times taller than wide, or the R blocks would be as large as the data. */
export function defaultBlockRows(columns: number): number {
  return Math.max(Math.floor(BLOCK_BYTES / (8 * columns)), 4 * columns)
}

export function defaultFanIn(columns: number): number {
  return Math.max(4, Math.min(1024, Math.floor(STACK_BYTES / (8 * columns * columns))))
}

/** Each partition's share of the reducer's stack, less one place for the top of its tree. */
export function rootBlocksFor(fanIn: number, partitions: number): number {
  return Math.max(0, Math.floor(fanIn / partitions) - 1)
}
