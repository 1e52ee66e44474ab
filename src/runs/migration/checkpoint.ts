// Checkpoints of earlier formats, and the states within them, in today's shape.
import type { V1, V2 } from '#records'
import { namesIn } from '../../analysis/detection/incident-tracker'
import { BASELINE_HABIT_ROWS } from '../../analysis/detection/sensors'
import { type Mutable, RecordFormat, versionOf } from '../../serde/binary/record-format'
import { type Checkpoint, NO_EPOCH, checkpointFormat } from '../../serde/records/checkpoint'
import { routeCheckpointFormat, shardCheckpointFormat } from '../../serde/records/fleet-state'
import { MonitorState, SensorState, monitorStateFormat } from '../../serde/records/monitor-state'
import { incidentsCheckpointFormat } from '../../serde/records/row-scores'

const version1 = new RecordFormat<V1.Checkpoint>('Checkpoint', { file: 'v1/Checkpoint' })
const version2 = new RecordFormat<V2.Checkpoint>('Checkpoint', { file: 'v2/Checkpoint', version: 2 })
const oldRouteFormat = new RecordFormat<V2.RouteCheckpoint>('RouteCheckpoint', { file: 'v2/RouteCheckpoint' })
const oldShardFormat = new RecordFormat<V2.ShardCheckpoint>('ShardCheckpoint', { file: 'v2/ShardCheckpoint' })
export const storedMonitorFormat = new RecordFormat<V2.MonitorState>('MonitorState', { file: 'v2/MonitorState' })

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

/** It goes on with its model, habits and incidents. It had no profiles of its sensors, so its next rows teach those. */
export function upgradeMonitor(bytes: Buffer): Buffer {
  const { last, adaptsFromIndex, pace, sensors, learnt, tracker } = storedMonitorFormat.decode(bytes)
  const ageAt = (timeMs = NaN): number => timeMs - (learnt.firstMs ?? 0) || 0
  const { timeMs = NaN, index = 0 } = last ?? {}
  const known = learnt.scoring || (learnt.firstMs === null && index >= BASELINE_HABIT_ROWS)
  const state = Object.assign(new MonitorState(), { last, ageMs: ageAt(timeMs), adaptsFromIndex })
  Object.assign(state.pace, pace, { lastSilenceEndMs: ageAt(pace.lastSilenceEndMs) })
  Object.assign(state.tracker, tracker)
  for (const episode of state.tracker.episodes)
    Object.assign(episode, { view: 0, bar: 1, told: { timeMs, index, peak: episode.peak, sensors: namesIn(episode) } })
  state.sensors = sensors.map((sensor) => Object.assign(new SensorState(), sensor, { known }))
  state.learnt.scoring = learnt.scoring
  state.learnt.waiting = learnt.waiting.map((row) => ({ ...row, timeMs: ageAt(row.timeMs) }))
  state.learnt.groups = learnt.groups.map((group) => ({
    ...(group as Mutable<V2.GroupState>),
    learnsUntilMs: ageAt(group.learnsUntilMs),
    averages: [{ errors: group.meanErrors, noise: group.meanNoise }],
  }))
  return monitorStateFormat.encodeToKeep(state)
}
