import type { Monitor } from '../../../analysis/detection/monitor'
import { NO_SAMPLES } from '../../../serde/records/fleet'
import type { ScoringState } from '../../../serde/records/fleet-state'
import { RowBuilder } from '../rows/row-builder'
import { HELD } from '../rows/rows'
import { originAt } from '../rows/sample-buffer'
import type { Device } from './device'

/** Past this many, rows are scored even ahead of the device's time. */
const MOST_WAITING_SAMPLES = 1 << 20
/** A device that has been quiet for this long, beyond the grace, has sent all of its last row. */
const LEAST_QUIET_MS = 10_000

/**
 * Scores a device's rows as soon as they are in order. It builds rows of its own, since a window's are built only when
 * it closes, and may take in samples that come too late to be scored.
 */
export class DeviceScoring {
  private readonly builder: RowBuilder
  private scoredMs: number

  constructor(
    private readonly device: Device,
    readonly monitor: Monitor,
    state?: ScoringState,
  ) {
    this.builder = new RowBuilder(device.host.fleet, device.host.hasRetries, state?.builder)
    this.scoredMs = state?.scoredMs ?? -Infinity
  }

  /** After how long a silence its last rows are scored, or else the silence becomes an incident. */
  get wakesAfterMs(): number {
    const { host, time } = this.device
    const hasRows = this.builder.samples.countBefore(time.strayFromMs) > 0
    const silenceMs = hasRows ? Math.max(time.gapMs, LEAST_QUIET_MS) : this.monitor.silentAtMs - this.scoredMs
    return host.graceMs + silenceMs
  }

  add(timeMs: number, value: number, offset: number, label: number, place: number): void {
    const { builder } = this
    if (builder.tickOf(timeMs) <= this.scoredMs) this.leaveOut(1)
    else builder.samples.add(timeMs, value, offset, label, place)
    if (builder.samples.size >= MOST_WAITING_SAMPLES) this.scoreBefore(Infinity)
  }

  /** The device has begun a new round. */
  advance(): void {
    const { host, time } = this.device
    if (time.recent.highestMs < this.scoredMs - host.graceMs - time.gapMs) this.stepBack()
    // Without times, each reading is due at once.
    this.scoreBefore(time.watermarkMs(this.builder, false))
  }

  wake(): boolean {
    const { monitor } = this
    const isDue = (): boolean => this.device.time.silenceMs >= this.wakesAfterMs
    if (!isDue()) return false
    this.scoreBefore(this.device.time.strayFromMs)
    this.builder.samples.shrink()
    if (isDue()) monitor.silence(monitor.silentAtMs)
    return true
  }

  /** Open incidents are published again, as they stand at the end. */
  close(): void {
    this.scoreTheRest(this.device.time.strayFromMs)
    this.monitor.updateIncidents()
  }

  forget(): void {
    this.scoreTheRest(this.device.time.strayFromMs)
    this.monitor.forget(this.device.time.silenceMs)
  }

  forgetColumn(column: number): void {
    const { samples } = this.builder
    if (samples.hasColumn(column)) this.scoreTheRest(this.device.time.strayFromMs)
    this.builder.forgetColumn(column)
    this.monitor.sensors.drop([column])
  }

  state(): ScoringState {
    return { builder: this.builder.state(), scoredMs: this.scoredMs, monitor: this.monitor.snapshot() }
  }

  private stepBack(): void {
    const { host, time } = this.device
    this.scoreTheRest(this.scoredMs + host.graceMs + Math.max(host.idleMs, 2 * time.gapMs))
    // The present row may have lost its first samples already.
    this.scoredMs = time.roundMs + time.recent.intervalMs / 2
    this.builder.forgetValues()
    this.monitor.step()
  }

  private scoreTheRest(strayFromMs: number): void {
    const { samples } = this.builder
    this.scoreBefore(strayFromMs)
    this.leaveOut(samples.size)
    samples.remove(0, samples.size)
  }

  private scoreBefore(beforeMs: number): void {
    const { builder, device } = this
    const { samples } = builder
    const { rows } = device.host
    const width = device.columns.names.length
    let from = 0
    samples.sort()
    while (from < samples.size && !(builder.tickOf(samples.timeMs(from)) >= beforeMs)) {
      // The gap may be a step of the clock, across which a rate would be wrong.
      if (builder.isAfterGap(samples.timeMs(from))) builder.forgetValues()
      builder.begin(from, width, false)
      rows.reset(width)
      from = builder.build(rows, from, samples.size, beforeMs, 1)
      if (this.device.windows === null) {
        const { count, superseded, skipped } = rows
        device.host.outputs.count(count, { used: rows.samplesIn(0, count), superseded, skipped, rejected: 0 })
      }
      if (rows.count > 0) this.score()
    }
    if (from > 0) samples.remove(0, from)
  }

  private score(): void {
    const { host, columns } = this.device
    const { values, counts, times, origins, width } = host.rows
    const [timeMs, origin] = [times[0], originAt(origins, 0)]
    const { mergeReadings, everyMs } = host.fleet
    for (let column = 0; column < width; column++) if (counts[column] === HELD) values[column] = NaN
    const row = origin.row > 0 && !mergeReadings && everyMs === null ? origin.row : timeMs
    const verdict = this.monitor.observe({ timeMs, row, columns: columns.names, values })
    if (!Number.isNaN(timeMs)) this.scoredMs = timeMs
    if (verdict === null) return
    if (verdict.alarm) this.device.windows?.countAlarm(timeMs)
    host.outputs.score(verdict, origin)
  }

  /** A run without windows has its totals from here. */
  private leaveOut(skipped: number): void {
    if (this.device.windows === null && skipped > 0) this.device.host.outputs.count(0, { ...NO_SAMPLES, skipped })
  }
}
