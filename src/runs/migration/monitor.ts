// A monitor of format 2 goes on with its model, habits and incidents. It had no profiles of its sensors, so it learns
// those from its next rows, while it scores them.
import type { V2 } from '#records'
import { namesIn } from '../../analysis/detection/incident-tracker'
import { BASELINE_HABIT_ROWS } from '../../analysis/detection/sensors'
import { type Mutable, RecordFormat } from '../../serde/binary/record-format'
import { MonitorState, SensorState, monitorStateFormat } from '../../serde/records/monitor-state'

export const storedMonitorFormat = new RecordFormat<V2.MonitorState>('MonitorState', { file: 'v2/MonitorState' })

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
