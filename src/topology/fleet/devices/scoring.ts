import type { Monitor } from '../../../analysis/detection/monitor'
import type { BuiltRow, RowBuilderState } from '../../../serde/records/fleet-state'
import { RowBuilder, type RowSink } from '../rows/row-builder'
import type { ShardHost } from '../shard-host'
import { noSamples } from '../windows/tally'

/** Past this many, rows are scored even ahead of the watermark. */
const MOST_WAITING_SAMPLES = 1 << 20

/**
 * Scores a device's rows as soon as they are in order. It builds rows of its own, since a window's are built only when
 * it closes, and may take in samples that come too late to be scored.
 */
export class DeviceScoring {
  readonly builder: RowBuilder

  constructor(
    private readonly columns: readonly string[],
    private readonly host: ShardHost,
    private readonly monitor: Monitor,
    state: RowBuilderState | null,
    private readonly onAlarm: (timeMs: number) => void,
  ) {
    this.builder = new RowBuilder(host.fleet, columns, state)
  }

  /** The watermark at which the next row is complete: Infinity if there is none, and NaN if rows have no times. */
  get scoresAt(): number {
    return this.builder.samples.size >= MOST_WAITING_SAMPLES
      ? -Infinity
      : this.builder.completeAt(this.builder.nextRowMs)
  }

  /** The watermark at which the device's silence becomes an incident. */
  get silentAt(): number {
    return this.monitor.silentAtMs
  }

  isLate(timeMs: number): boolean {
    return this.builder.hasBuilt(timeMs) || timeMs < this.builder.lastRowMs
  }

  advanceTo(watermark: number): void {
    const { builder } = this
    builder.build(builder.tickOf(watermark), this.rowSink())
    if (builder.samples.size >= MOST_WAITING_SAMPLES) builder.build(Infinity, this.rowSink(), MOST_WAITING_SAMPLES / 2)
  }

  runOn(watermark: number): void {
    this.advanceTo(watermark)
    this.monitor.silence(watermark)
  }

  /** Open incidents are published again, as they stand at the end. Samples from `beforeMs` on are strays. */
  close(beforeMs: number): void {
    const { builder } = this
    builder.build(beforeMs, this.rowSink())
    builder.samples.drop(builder.samples.size)
    this.monitor.updateIncidents()
  }

  forget(): void {
    this.advanceTo(Infinity)
    this.monitor.forget(this.host.fleet.forgetMs)
  }

  state(): { builder: RowBuilderState; monitor: Buffer } {
    return { builder: this.builder.state(), monitor: this.monitor.snapshot() }
  }

  /** A run without windows has its totals from here. */
  private rowSink(): RowSink {
    const { host } = this
    return {
      row: (row) => {
        this.score(row)
        if (!host.makesWindows)
          host.count(1, { ...noSamples(), used: row.counts.reduce((sum, count) => sum + count, 0) })
      },
      unused: (fate) => {
        if (!host.makesWindows) host.count(0, { ...noSamples(), [fate]: 1 })
      },
    }
  }

  private score({ timeMs, row, values, counts, partition, offset, index }: BuiltRow): void {
    const { host, columns } = this
    const score = this.monitor.observe({
      timeMs,
      row: row > 0 && !this.builder.merges ? row : timeMs,
      columns,
      values,
      held: counts.map((count) => Number(count === 0)),
    })
    if (score?.alarm) this.onAlarm(timeMs)
    if (score) host.publishScore(score, partition, offset, index)
  }
}
