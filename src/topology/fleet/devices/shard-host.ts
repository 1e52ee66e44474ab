import type { MonitorFactory } from '../../../analysis/detection/monitor'
import type { FleetSettings } from '../../settings'
import type { Panes } from '../../time/panes'
import type { Rows } from '../rows/rows'
import type { ShardOutputs } from '../stages/shard-outputs'
import type { DeviceTime, TimeRules } from '../time/device-time'
import type { ColumnRules } from '../windows/columns'
import type { Factoring } from '../windows/factoring'
import type { DeviceColumns } from './device-columns'

/** What a device needs of the shard that it lives in. */
export interface ShardHost extends TimeRules {
  readonly fleet: FleetSettings
  readonly panes: Panes
  readonly columnRules: ColumnRules
  readonly outputs: ShardOutputs
  /** Null for a live run without windows, which only scores its rows. */
  readonly factoring: Factoring | null
  /** Null for a run that scores nothing. */
  readonly monitors: MonitorFactory | null
  /** False where windows overlap, so that a late row is a dead letter. */
  readonly keepsLateRows: boolean
  /** False for a file, which no producer sends again. */
  readonly hasRetries: boolean
  /** Past this many waiting samples, a device stops waiting for its slower partitions, and for its backfills. */
  readonly mostWaiting: number
  /** Memory for whichever device is building rows. */
  readonly rows: Rows
  /** A number that no other pane of the shard has had. */
  newSerial(): number
}

/** What a device's windows and its scoring share. */
export interface DeviceParts {
  readonly key: string
  readonly host: ShardHost
  readonly time: DeviceTime
  readonly columns: DeviceColumns
}
