import type { MonitorListener, RowVerdict } from '../../../analysis/detection/monitor'
import { ScoreBatch } from '../../../analysis/detection/score-records'
import { NO_TOTALS } from '../../../serde/records/checkpoint'
import { type Incident, deviceScoresFormat, incidentFormat } from '../../../serde/records/detection'
import type { RowFault } from '../../../serde/records/faults'
import type { SampleCounts } from '../../../serde/records/fleet'
import type { Conflict, Origin, ShardCheckpoint } from '../../../serde/records/fleet-state'
import type { DeadLetter } from '../../../serde/records/published'
import type { OutputRecord, StageContext } from '../../stage'
import { deviceDeadLetter } from '../dead-letters'
import { addSamples, noSamples } from '../windows/tally'

/** Gathers a shard's counts, dead letters, scores and incidents. */
export class ShardOutputs implements MonitorListener {
  readonly counts: Pick<ShardCheckpoint, 'totals' | 'samples'> & { conflict: Conflict | null }
  /** While a restart takes samples again, their outputs have been committed already. */
  muted = false
  private readonly scored = new ScoreBatch()
  private records: OutputRecord[] = []

  constructor(
    private readonly context: StageContext,
    private readonly onBadRow: (letter: DeadLetter) => void,
    saved: ShardCheckpoint | null,
  ) {
    const { totals = { ...NO_TOTALS }, samples = noSamples(), conflict = null } = saved ?? {}
    this.counts = { totals, samples, conflict }
  }

  get size(): number {
    return this.records.length
  }

  deadLetter(key: string, origin: Origin, timeMs: number, fault: RowFault, cells: Float64Array | null): void {
    if (this.muted) return
    const { context } = this
    const rejection = { key, origin, timeMs, fault, value: null, cells }
    const { letter, output } = deviceDeadLetter(rejection, context.partition, context)
    this.onBadRow(letter)
    this.counts.totals.rejected++
    this.records.push(output)
  }

  /** Adds to the shard's totals. */
  count(rows: number, samples: Readonly<SampleCounts>, areLate = false): void {
    if (this.muted) return
    const { totals } = this.counts
    totals.rows += rows
    totals.late += areLate ? rows : 0
    totals.skipped += samples.skipped
    addSamples(this.counts.samples, samples)
  }

  conflict(conflict: Conflict): void {
    if (!this.muted) this.counts.conflict = conflict
  }

  score(verdict: RowVerdict, { partition, offset, index }: Origin): void {
    if (this.muted) return
    this.scored.add(verdict, partition, offset, index)
    this.counts.totals.alarms += Number(verdict.alarm)
  }

  incident(incident: Incident): void {
    if (this.muted) return
    const value = incidentFormat.write(incident, this.context.schemaIds)
    this.records.push({ channel: 'incidents', partition: 0, key: incident.id, value })
  }

  warning(key: string, warning: string): void {
    if (!this.muted) this.scored.warn(key, warning)
  }

  /** The records gathered since the last call. */
  take(): OutputRecord[] {
    const { partition, schemaIds } = this.context
    const { records } = this
    this.records = []
    for (const scores of this.scored.take()) {
      records.push({
        channel: 'scores',
        partition,
        key: scores.key,
        value: deviceScoresFormat.write(scores, schemaIds),
      })
    }
    return records
  }
}
