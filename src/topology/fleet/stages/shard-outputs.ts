import assert from 'node:assert'
import { type RowVerdict, monitorFactory } from '../../../analysis/detection/monitor'
import { ScoreBatch } from '../../../analysis/detection/score-records'
import type { RowFault } from '../../../serde/records/faults'
import { firstMatch } from '../../../input/fields/patterns'
import { NO_TOTALS } from '../../../serde/records/checkpoint'
import { type Incident, deviceScoresFormat, incidentFormat } from '../../../serde/records/detection'
import type { SampleCounts } from '../../../serde/records/fleet'
import type { Origin, ShardCheckpoint } from '../../../serde/records/fleet-state'
import type { DeadLetter } from '../../../serde/records/published'
import type { FleetSettings } from '../../settings'
import type { OutputRecord, StageContext } from '../../stage'
import { Panes } from '../../time/panes'
import { deviceDeadLetter } from '../dead-letters'
import type { ShardHost } from '../shard-host'
import { columnOrder } from '../windows/columns'
import { addSamples, noSamples } from '../windows/tally'

type Counts = Pick<ShardCheckpoint, 'totals' | 'samples'> & { splitWindows: number }

/** Gathers what a shard's devices put out, and emits it in the order that they did. */
export class ShardOutputs implements ShardHost {
  readonly panes: Panes
  readonly isCounter: ShardHost['isCounter']
  readonly compareColumns: ShardHost['compareColumns']
  readonly namedColumns: readonly string[]
  readonly monitors: ShardHost['monitors']
  readonly counts: Counts
  /** While a restart takes readings again, their outputs have been committed already. */
  muted = false
  /** Roughly how many records the next `flush` will emit. */
  size = 0
  private readonly lastWork = new Map<string, Promise<unknown>>()
  private readonly scored = new ScoreBatch()
  private pending: Promise<readonly OutputRecord[]>[] = []
  private records: OutputRecord[] = []

  constructor(
    readonly context: StageContext,
    readonly fleet: FleetSettings,
    readonly makesWindows: boolean,
    private readonly onBadRow: (letter: DeadLetter) => void,
    saved: ShardCheckpoint | null,
  ) {
    const { settings } = context
    const rate = firstMatch(fleet.rate)
    this.panes = new Panes(settings)
    this.isCounter = (column) => rate(column) >= 0
    this.compareColumns = columnOrder(settings.layout)
    this.namedColumns = settings.layout.sampling?.include?.filter((name) => !name.includes('*')) ?? []
    this.monitors = monitorFactory(fleet.learn, settings.baseline, {
      incident: (incident) => this.publishIncident(incident),
      warning: (key, warning) => {
        if (!this.muted) this.scored.warn(key, warning)
      },
    })
    const { totals = { ...NO_TOTALS }, samples = noSamples(), splitWindows = 0 } = saved ?? {}
    this.counts = { totals, samples, splitWindows }
  }

  /** The devices that have given the kernels work since the last `flush`. */
  get computing(): Iterable<string> {
    return this.lastWork.keys()
  }

  compute(key: string, work: (serial: () => number) => Promise<readonly OutputRecord[]>): void {
    assert(!this.muted, 'A device that computed was not saved with its outputs')
    const done = (this.lastWork.get(key) ?? Promise.resolve()).then(() => work(() => this.counts.splitWindows++))
    // `flush` reports a failure; until then it must not count as unhandled.
    done.catch(() => {})
    this.lastWork.set(key, done)
    this.pending.push(done)
    this.size++
  }

  deadLetter(key: string, origin: Origin, timeMs: number, fault: RowFault, cells: Float64Array | null): void {
    if (this.muted) return
    const { context } = this
    const { letter, output } = deviceDeadLetter(
      { key, origin, timeMs, fault, value: null, cells },
      context.partition,
      context,
    )
    this.onBadRow(letter)
    this.counts.totals.rejected++
    this.records.push(output)
    this.size++
  }

  count(rows: number, samples: Readonly<SampleCounts>): void {
    if (this.muted) return
    this.counts.totals.rows += rows
    this.counts.totals.skipped += samples.skipped
    addSamples(this.counts.samples, samples)
  }

  publishScore(verdict: RowVerdict, partition: number, offset: number, index: number): void {
    if (this.muted) return
    this.scored.add(verdict, partition, offset, index)
    this.counts.totals.alarms += Number(verdict.alarm)
  }

  private publishIncident(incident: Incident): void {
    if (this.muted) return
    const value = incidentFormat.write(incident, this.context.schemaIds)
    this.records.push({ channel: 'incidents', partition: 0, key: incident.id, value })
  }

  /** Waits for the kernels, which work on many devices at once. */
  async flush(): Promise<void> {
    const { emit, partition, schemaIds } = this.context
    const { pending, records } = this
    ;[this.pending, this.records, this.size] = [[], [], 0]
    for (const scores of this.scored.take()) {
      records.push({
        channel: 'scores',
        partition,
        key: scores.key,
        value: deviceScoresFormat.write(scores, schemaIds),
      })
    }
    this.lastWork.clear()
    const outputs = records.concat(...(await Promise.all(pending)))
    if (outputs.length > 0) emit(outputs)
  }
}
