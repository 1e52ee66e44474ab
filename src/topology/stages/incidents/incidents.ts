import { FAULT_RULES, type Judge, UNDECIDED, trackFaults } from '../../../analysis/detection/faults'
import { IncidentTracker } from '../../../analysis/detection/incident-tracker'
import type { LogRecord } from '../../../serde/records/log-record'
import { NO_STATE, type StageState } from '../../../serde/records/checkpoint'
import { type Incident, incidentFormat } from '../../../serde/records/detection'
import { MonitorState, monitorStateFormat } from '../../../serde/records/monitor-state'
import { Entry, Marker, incidentsCheckpointFormat, rowScoresFormat } from '../../../serde/records/row-scores'
import { type ChannelPartition, type Stage, type StageContext, valueOf } from '../../stage'

/** One partition's records that have been read and not yet merged, and how many entries of the first are. */
type Queue = { readonly records: { readonly offset: number; readonly entries: Float64Array }[]; merged: number }

/**
 * Turns a baseline's alarms into incidents. One fault shows in every partition, so it merges their scores in order of
 * time. It takes an entry only while each partition has one waiting, which makes the order independent of timing.
 */
export class IncidentsStage implements Stage {
  private readonly queues: Queue[]
  private readonly monitor: MonitorState
  private readonly tracker: IncidentTracker

  constructor(
    private readonly context: StageContext,
    { fleet: saved }: StageState,
    partitions: number,
  ) {
    const state = saved && incidentsCheckpointFormat.decode(saved)
    this.queues = Array.from({ length: partitions }, (_, i) => ({ records: [], merged: state?.merged[i] ?? 0 }))
    this.monitor = state ? monitorStateFormat.decode(state.monitor) : new MonitorState()
    const publish = (incident: Incident): void => {
      const value = incidentFormat.write(incident, context.schemaIds)
      context.emit([{ channel: 'incidents', partition: 0, key: incident.id, value }])
    }
    this.tracker = new IncidentTracker(this.monitor.tracker, '', { incident: publish })
  }

  sources(): ChannelPartition[] {
    return this.queues.map((_, partition) => ({ channel: 'row-scores', partition }))
  }

  wants({ partition }: ChannelPartition): boolean {
    return this.queues[partition].records.length === 0
  }

  process(source: ChannelPartition, records: readonly LogRecord[]): number {
    this.restore(source, records)
    this.tick()
    return records.length
  }

  restore({ partition }: ChannelPartition, records: readonly LogRecord[]): void {
    for (const record of records)
      this.queues[partition].records.push({ offset: record.offset, ...rowScoresFormat.decode(valueOf(record)) })
  }

  /** Entries that were read again may be all that the merge was waiting for. */
  tick(): number {
    while (this.queues.every((queue) => queue.records.length > 0)) this.takeEarliest()
    return Infinity
  }

  neededFrom({ partition }: ChannelPartition): number {
    return this.queues[partition].records.at(0)?.offset ?? Infinity
  }

  state(): StageState {
    const merged = this.queues.map((queue) => queue.merged)
    const monitor = monitorStateFormat.encodeToKeep(this.monitor)
    return { ...NO_STATE, fleet: incidentsCheckpointFormat.encodeToKeep({ merged, monitor }) }
  }

  private takeEarliest(): void {
    const queue = this.queues.reduce((earliest, other) => (comesBefore(other, earliest) ? other : earliest))
    const blamed = next(queue, Entry.blamed)
    if (blamed === Marker.lastWatermark) for (const episode of this.tracker.open) this.tracker.publish(episode)
    else if (blamed !== Marker.watermark) this.observe(queue)
    if (++queue.merged * Entry.width < queue.records[0].entries.length) return
    queue.records.shift()
    queue.merged = 0
  }

  private observe(queue: Queue): void {
    const { monitor, tracker } = this
    const [timeMs, score, blamed] = [next(queue, Entry.timeMs), next(queue, Entry.score), next(queue, Entry.blamed)]
    const at = { timeMs, row: next(queue, Entry.row) || timeMs, index: (monitor.last?.index ?? -1) + 1 }
    monitor.last = at
    const name = this.context.settings.baseline?.columns[Math.max(0, blamed)] ?? ''
    const readings = { observed: next(queue, Entry.observed), expected: next(queue, Entry.expected) }
    const suspects = [{ name, blame: 1, score, ...readings }]
    // An entry names one sensor, so it cannot be scored again without it.
    const judge: Judge = (masked, _view, bar, fault) =>
      (fault ? blamed !== Marker.noAlarm && masked.includes(name) : masked.length > 0)
        ? UNDECIDED
        : { score, suspects: blamed !== Marker.noAlarm && score > bar ? suspects : null }
    trackFaults(tracker, at, FAULT_RULES.baseline, judge)
    tracker.settle(at)
  }
}

function next({ records, merged }: Queue, field: number): number {
  return records[0].entries[merged * Entry.width + field]
}

/** A file without times goes by its rows' numbers, and they all come before a watermark. */
function comesBefore(a: Queue, b: Queue): boolean {
  const timeOf = (queue: Queue): number => {
    const timeMs = next(queue, Entry.timeMs)
    return Number.isNaN(timeMs) ? -Infinity : timeMs
  }
  return timeOf(a) === timeOf(b) ? next(a, Entry.row) < next(b, Entry.row) : timeOf(a) < timeOf(b)
}
