import type { MonitorFactory, RowVerdict } from '../../analysis/detection/monitor'
import type { RowFault } from '../../serde/records/faults'
import type { SampleCounts } from '../../serde/records/fleet'
import type { Origin } from '../../serde/records/fleet-state'
import type { FleetSettings } from '../settings'
import type { OutputRecord, StageContext } from '../stage'
import type { Panes } from '../time/panes'

/** What a device needs of the shard that it lives in. */
export interface ShardHost {
  readonly context: StageContext
  readonly fleet: FleetSettings
  readonly panes: Panes
  /** False for a live run without windows, which only scores its rows. */
  readonly makesWindows: boolean
  readonly isCounter: (column: string) => boolean
  readonly compareColumns: (a: string, b: string) => number
  /** Those that --columns names without a pattern. */
  readonly namedColumns: readonly string[]
  /**
   * Work for the kernels, done after the device's earlier work. The device is saved with its outputs, so a restart never
   * computes again what another CPU might round differently.
   */
  compute(key: string, work: (serial: () => number) => Promise<readonly OutputRecord[]>): void
  deadLetter(key: string, origin: Origin, timeMs: number, fault: RowFault, cells: Float64Array | null): void
  /** Adds to the shard's totals. */
  count(rows: number, samples: Readonly<SampleCounts>): void
  /** Null for a run that scores nothing. */
  readonly monitors: MonitorFactory | null
  publishScore(verdict: RowVerdict, partition: number, offset: number, index: number): void
}
