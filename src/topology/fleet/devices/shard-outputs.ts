import type { Row } from '../../../analysis/detection/model'
import type { MonitorListener } from '../../../analysis/detection/monitor'
import { ScoreBatch } from '../../../analysis/detection/score-records'
import { NO_TOTALS } from '../../../serde/records/checkpoint'
import { type Incident, deviceScoresFormat, incidentFormat } from '../../../serde/records/detection'
import type { RowFault } from '../../../serde/records/faults'
import { NO_SAMPLES, type SampleCounts, addSamples } from '../../../serde/records/fleet'
import type { Conflict, Origin, ShardCheckpoint } from '../../../serde/records/fleet-state'
import type { DeadLetter } from '../../../serde/records/published'
import { deadLetter, deadLetterRecord } from '../../dead-letters'
import type { OutputRecord, StageContext } from '../../stage'

/** Gathers a shard's counts, dead letters, scores and incidents. */
export class ShardOutputs implements MonitorListener {
  readonly counts: Pick<ShardCheckpoint, 'totals' | 'samples'> & { conflict: Conflict | null }
  /** While a restart takes samples again, their outputs have been committed already. */
  muted = false
  private readonly scored = new ScoreBatch()
  private readonly records: OutputRecord[] = []

  constructor(
    private readonly context: StageContext,
    private readonly onBadRow: (letter: DeadLetter) => void,
    saved: ShardCheckpoint | null,
  ) {
    const { totals = { ...NO_TOTALS }, samples = { ...NO_SAMPLES }, conflict = null } = saved ?? {}
    this.counts = { totals, samples, conflict }
  }

  get size(): number {
    return this.records.length
  }

  deadLetter(key: string, origin: Origin, timeMs: number, fault: RowFault, values?: Float64Array): void {
    if (this.muted) return
    const letter = deadLetter(origin, timeMs, fault, { key: Buffer.from(key), values })
    this.onBadRow(letter)
    this.counts.totals.rejected++
    this.records.push(deadLetterRecord(letter, this.context.schemaIds, this.context.partition))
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

  score(verdict: Row, origin: Origin): void {
    if (this.muted) return
    this.scored.add(verdict, origin)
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
    const records = this.records.splice(0)
    for (const scores of this.scored.take()) {
      const value = deviceScoresFormat.write(scores, schemaIds)
      records.push({ channel: 'scores', partition, key: scores.key, value })
    }
    return records
  }
}
