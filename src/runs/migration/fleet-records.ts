// What a fleet of format 2 stored. The files in schemas/v2 have all the fields; these types, those that are still of use.
import { RecordFormat } from '../../serde/binary/record-format'
import type { Totals } from '../../serde/records/checkpoint'
import {
  type FactorState,
  type Origin,
  type ShardCheckpoint,
  type TreeState,
  type WindowTally,
  routeCheckpointFormat,
  shardCheckpointFormat,
} from '../../serde/records/fleet-state'
import { incidentsCheckpointFormat } from '../../serde/records/row-scores'
import { upgradeMonitor } from './monitor'

export type LatestValues = Readonly<Record<'values' | 'times', readonly number[]>>

export interface OldBuilder {
  /** Five numbers each: time, 2³² × partition + index, offset, 4096 × row + 2 × (column + 2) + counter, and value. */
  readonly samples: Float64Array
  readonly lastRowMs: number
  readonly held: LatestValues
  readonly counters: LatestValues
}

export interface OldWindows {
  readonly builder: OldBuilder
  readonly closedThrough: number
  readonly lastPane: number
  readonly had: readonly number[]
  readonly alarms: readonly { readonly pane: number; readonly rows: number }[]
  readonly pane: {
    readonly start: number
    /** Null until they are settled. Only then are the rows counted in the tally. */
    readonly columns: readonly number[] | null
    readonly rows: readonly (Origin & { timeMs: number; values: number[]; counts: number[] })[]
    readonly rowsCut: number
  } | null
  /** This and the tallies among the factors lack `held`. */
  readonly tally: WindowTally
  readonly factors: Omit<FactorState, 'trees'> & { readonly tree: TreeState | null }
}

export interface OldDevice {
  readonly key: string
  readonly columns: string[]
  readonly clock: { readonly timeMs: number; readonly stepMs: number }
  readonly sightings: readonly { readonly sender: number; readonly timeMs: number }[]
  readonly closed: boolean
  readonly windows: OldWindows | null
  readonly scoring: { readonly builder: OldBuilder; readonly monitor: Buffer } | null
}

type OldDecision = { readonly through: readonly number[] } | null

export interface OldMerge {
  readonly step: number
  readonly pending: OldDecision
  readonly members: number
  readonly neededFrom: number
  readonly senders: readonly { readonly batchOffset: number; readonly at: number }[]
}

function frozen<T extends object>(name: string): RecordFormat<T> {
  return new RecordFormat<T>(name, { file: `v2/${name}` })
}

export const oldDeviceFormat = frozen<OldDevice>('DeviceState')
export const oldChangeFormat = frozen<{
  generation: number
  step: number
  start: OldMerge | null
  decision: OldDecision
  saved: Buffer[]
  forgotten: string[]
}>('ShardChange')
export const oldReadingsFormat = frozen<
  Record<'devices' | 'columns', string[]> & Record<'readings' | 'samples', Float64Array>
>('Readings')
const oldRouteFormat = frozen<{
  clock: { timeMs: number }
  voters: { device: number; timeMs: number }[]
  ballots: number
  totals: Totals
}>('RouteCheckpoint')
const oldShardFormat = frozen<ShardCheckpoint & Record<'baseGeneration' | 'splitWindows', number>>('ShardCheckpoint')

/** Until it had enough votes, a partition's watermark only counted readings, far below any time. */
export function timeOf(watermark: number): number {
  return watermark >= -8.64e15 ? watermark : -Infinity
}

/**
 * A stage's own state, in today's shape. A shard's serves `status` as it is, but no task: until its changelog has been
 * converted, `snapshot` is the generation that a restart began from, and `changes` the next serial of a window.
 */
export function upgradeFleetState(bytes: Buffer): Buffer {
  if (incidentsCheckpointFormat.matches(bytes)) {
    const { merged, monitor } = incidentsCheckpointFormat.decode(bytes)
    return incidentsCheckpointFormat.encodeToKeep({ merged, monitor: upgradeMonitor(monitor) })
  }
  if (oldRouteFormat.matches(bytes)) {
    const { clock, voters, ballots, totals } = oldRouteFormat.decode(bytes)
    const timeMs = timeOf(clock.timeMs)
    return routeCheckpointFormat.encodeToKeep({
      timeMs,
      votes: voters.map((voter) => ({ ...voter, age: 0 })),
      ballots: timeMs > -Infinity ? ballots : 0,
      // So it tells the shards once more how far it has got.
      sentTo: 0,
      totals: { ...totals, late: 0 },
    })
  }
  if (!oldShardFormat.matches(bytes)) return bytes
  const old = oldShardFormat.decode(bytes)
  return shardCheckpointFormat.encodeToKeep({
    ...old,
    ...{ snapshot: old.baseGeneration, changes: old.splitWindows, snapshotOffset: 0, takenTo: [], conflict: null },
    totals: { ...old.totals, late: 0 },
  })
}
