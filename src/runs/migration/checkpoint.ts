// Checkpoints of earlier formats, in today's shape.
import type { V1, V2 } from '#records'
import { RecordFormat, versionOf } from '../../serde/binary/record-format'
import { type Checkpoint, NO_EPOCH, checkpointFormat } from '../../serde/records/checkpoint'
import { routeCheckpointFormat, shardCheckpointFormat } from '../../serde/records/fleet-state'
import { incidentsCheckpointFormat } from '../../serde/records/row-scores'
import { upgradeMonitor } from './monitor'

const version1 = new RecordFormat<V1.Checkpoint>('Checkpoint', { file: 'v1/Checkpoint' })
const version2 = new RecordFormat<V2.Checkpoint>('Checkpoint', { file: 'v2/Checkpoint', version: 2 })
const oldRouteFormat = new RecordFormat<V2.RouteCheckpoint>('RouteCheckpoint', { file: 'v2/RouteCheckpoint' })
const oldShardFormat = new RecordFormat<V2.ShardCheckpoint>('ShardCheckpoint', { file: 'v2/ShardCheckpoint' })

export function decodeCheckpoint(bytes: Buffer): Checkpoint {
  const version = versionOf(bytes)
  if (version !== 1 && version !== 2) return checkpointFormat.decode(bytes)
  const { local, fleet, ...rest } = version === 1 ? fromVersion1(version1.decode(bytes)) : version2.decode(bytes)
  return {
    ...(rest as Omit<Checkpoint, 'local' | 'fleet'>),
    fleet: fleet && upgradeFleetState(fleet),
    local: local && {
      ...local,
      windows: local.windows.map((pane) => ({ ...pane, isLate: false })),
      totals: { ...local.totals, late: 0 },
      recentTimes: Float64Array.of(local.eventTimeMs),
    },
  }
}

function fromVersion1({ positions, local, ...rest }: V1.Checkpoint): V2.Checkpoint {
  return {
    ...rest,
    positions: positions.map(({ channel, partition, next, resumeAt }) => {
      return { channel, partition, processedTo: next, restoreFrom: resumeAt, leaderEpoch: NO_EPOCH }
    }),
    local: local && {
      ...local,
      watermark: local.sealedThrough,
      windows: local.windows.map((pane) => ({ ...pane, bufferedRows: null, savedRows: 0, saved: null })),
      ...{ partial: null, agreement: null, senders: null },
    },
    fleet: null,
  }
}

/** Until it had enough votes, a partition's watermark only counted readings, far below any time. */
export function timeOf(watermark: number): number {
  return watermark >= -8.64e15 ? watermark : -Infinity
}

/**
 * A stage's own state, in today's shape. A shard's serves `status` as it is, but no task: until its changelog has been
 * converted, `snapshot` is the generation that a restart began from, and `changes` the next serial of a window.
 */
function upgradeFleetState(bytes: Buffer): Buffer {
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
