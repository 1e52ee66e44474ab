// A monitor of format 2 goes on with its model, habits and incidents. It had no profiles of its sensors, so it learns
// those from its next rows, while it scores them.
import { namesIn } from '../../analysis/detection/incident-tracker'
import { BASELINE_HABIT_ROWS } from '../../analysis/detection/sensors'
import { RecordFormat } from '../../serde/binary/record-format'
import {
  type GroupState,
  type LearntState,
  MonitorState,
  SensorState,
  monitorStateFormat,
} from '../../serde/records/monitor-state'

/** The records within it lack today's later fields, too. */
interface StoredMonitor extends Pick<MonitorState, 'last' | 'adaptsFromIndex' | 'pace' | 'sensors' | 'tracker'> {
  readonly learnt: Pick<LearntState, 'scoring' | 'waiting'> & {
    readonly firstMs: number | null
    readonly groups: (GroupState & { readonly meanErrors: Float64Array; readonly meanNoise: number })[]
  }
}

export const storedMonitorFormat = new RecordFormat<StoredMonitor>('MonitorState', { file: 'v2/MonitorState' })

export function upgradeMonitor(bytes: Buffer): Buffer {
  const { last, adaptsFromIndex, pace, sensors, learnt, tracker } = storedMonitorFormat.decode(bytes)
  const ageAt = (timeMs = NaN): number => timeMs - (learnt.firstMs ?? 0) || 0
  const { timeMs = NaN, index = 0 } = last ?? {}
  const known = learnt.scoring || (learnt.firstMs === null && index >= BASELINE_HABIT_ROWS)
  pace.lastSilenceEndMs = ageAt(pace.lastSilenceEndMs)
  for (const episode of tracker.episodes)
    Object.assign(episode, { view: 0, bar: 1, told: { timeMs, index, peak: episode.peak, sensors: namesIn(episode) } })
  const state = Object.assign(new MonitorState(), { last, ageMs: ageAt(timeMs), adaptsFromIndex, pace })
  Object.assign(state.tracker, tracker)
  state.sensors = sensors.map((sensor) => Object.assign(new SensorState(), sensor, { known }))
  state.learnt.scoring = learnt.scoring
  state.learnt.waiting = learnt.waiting.map((row) => ({ ...row, timeMs: ageAt(row.timeMs) }))
  state.learnt.groups = learnt.groups.map((group) => ({
    ...group,
    learnsUntilMs: ageAt(group.learnsUntilMs),
    averages: [{ errors: group.meanErrors, noise: group.meanNoise }],
  }))
  return monitorStateFormat.encodeToKeep(state)
}
