import type { RowFault } from '../../../serde/records/faults'
import type { DeviceState, Origin } from '../../../serde/records/fleet-state'
import { SAMPLE_WIDTH } from '../../../serde/records/readings'
import { MAX_COLUMNS } from '../../settings'
import { lateFault } from '../../time/panes'
import { DeviceScoring } from './scoring'
import type { RowBuilder } from '../rows/row-builder'
import { EMPTY_READING, REJECTED_READING } from '../rows/sample-buffer'
import type { ShardHost } from '../shard-host'
import { DeviceTime, type SenderClocks } from '../time/device-time'
import { DeviceWindows } from '../windows/device-windows'
import { noSamples } from '../windows/tally'

/** One reading of a batch. It holds only during the call that it is passed to. */
export interface ReadingView extends Origin {
  readonly timeMs: number
  /** Negative if `route` has rejected it. */
  readonly count: number
  /** Its samples begin at `samples[first]`, and name their columns by their places in `columns`. */
  readonly first: number
  readonly samples: Float64Array
  readonly columns: readonly string[]
}

/** One device: its own time, its columns, its windows and its scores. Its state is a function of the calls made to it. */
export class Device {
  /** How many readings the shard had taken, and its changelog's generation, when this was last saved. */
  savedAt = -1
  savedIn = -1
  /** Whether it has sent nothing since a bounded run closed it. */
  closed: boolean
  readonly time: DeviceTime
  private readonly columns: string[]
  private readonly places: Map<string, number>
  private readonly counters: boolean[]
  private readonly windows: DeviceWindows | null
  private readonly scoring: DeviceScoring | null

  constructor(
    readonly key: string,
    private readonly host: ShardHost,
    state: DeviceState | null,
  ) {
    const rules = { graceMs: host.context.settings.graceMs, idleMs: host.fleet.idleMs }
    this.closed = state?.closed ?? false
    this.time = new DeviceTime(rules, state?.clock, state?.sightings)
    this.columns = state?.columns ?? []
    this.places = new Map(this.columns.map((name, place) => [name, place]))
    this.counters = this.columns.map(host.isCounter)
    this.windows = host.makesWindows ? new DeviceWindows(key, this.columns, host, state?.windows ?? null) : null
    const monitor = host.monitors?.(key, state?.scoring?.monitor)
    const onAlarm = (timeMs: number): void => this.windows?.countAlarm(timeMs)
    this.scoring = monitor
      ? new DeviceScoring(this.columns, host, monitor, state?.scoring?.builder ?? null, onAlarm)
      : null
  }

  /** What its sender's clock shows when its silence next matters. */
  get dueAt(): number {
    const { windows, scoring } = this
    const watermark = Math.min(
      windows?.closesAt ?? Infinity,
      scoring?.scoresAt ?? Infinity,
      scoring?.silentAt ?? Infinity,
    )
    return Math.min(this.forgetAt, this.time.dueAt(watermark))
  }

  /** A run's only window must not be closed before the run's end. */
  get forgetAt(): number {
    return this.windows && !this.host.panes.windowed ? Infinity : this.time.after(this.host.fleet.forgetMs)
  }

  take(reading: ReadingView, clocks: SenderClocks): void {
    const { time, windows, scoring } = this
    const { timeMs } = reading
    this.closed = false
    time.observe(timeMs, reading.partition, clocks)
    if ((windows ?? scoring)?.isLate(timeMs)) {
      // Its window may have been closed by the device's silence, with its own time still behind.
      this.reject(reading, this.lateFault(timeMs), reading.count)
      return
    }
    this.addSamples(reading, windows?.builder ?? null, scoring?.isLate(timeMs) === false ? scoring.builder : null)

    const bound = time.watermarkBound
    if (scoring && !(bound < scoring.scoresAt)) scoring.advanceTo(time.watermark(clocks))
    if (windows === null) return
    // A reading from behind the watermark may be the first of a backlog, so it does not close its own window.
    if (bound >= windows.closesAt && timeMs >= bound) windows.advanceTo(time.watermark(clocks))
    if (windows.isFull) windows.buildEarly(time.watermark(clocks))
  }

  /** It has sent nothing more by the time that its sender's clock shows this. */
  runOn(senderClockMs: number): void {
    const watermark = this.time.silentWatermark(senderClockMs)
    this.scoring?.runOn(watermark)
    this.windows?.advanceTo(watermark)
  }

  /** Ends a bounded run. Samples that are ahead of both `nowMs` and the device's own time are strays. */
  close(nowMs: number): void {
    const { panes } = this.host
    const throughMs = Math.max(nowMs, this.time.timeMs)
    this.closed = true
    this.scoring?.close(panes.windowed ? panes.endOf(panes.paneOf(throughMs)) : Infinity)
    this.windows?.closeAll(throughMs)
  }

  forget(): void {
    this.scoring?.forget()
    this.windows?.closeAll(Infinity)
  }

  state(): DeviceState {
    const { key, columns, time, closed, windows, scoring } = this
    const { clock, sightings } = time
    return {
      key,
      columns,
      clock,
      sightings,
      closed,
      windows: windows?.state() ?? null,
      scoring: scoring?.state() ?? null,
    }
  }

  /** A window that a silence closed has ended, though the device's own time may not show it. */
  private lateFault(timeMs: number): RowFault {
    const { panes, context } = this.host
    const closedAtMs = (panes.windowed ? panes.endOf(panes.paneOf(timeMs)) : timeMs) + context.settings.graceMs
    return lateFault(Math.max(this.time.timeMs, closedAtMs) - timeMs)
  }

  private addSamples(reading: ReadingView, forWindows: RowBuilder | null, forScores: RowBuilder | null): void {
    const { timeMs, count, samples, columns } = reading
    if (count <= 0) {
      const marker = count < 0 ? REJECTED_READING : EMPTY_READING
      for (const builder of [forWindows, forScores]) builder?.add(timeMs, reading, marker, 0, false)
    }
    let excess: string[] | undefined
    for (let at = reading.first, left = count; left > 0; left--, at += SAMPLE_WIDTH) {
      const name = columns[samples[at] >> 1]
      const column = this.places.get(name) ?? this.addColumn(name)
      if (column === null) {
        ;(excess ??= []).push(name)
        continue
      }
      const isCounter = this.counters[column] || (samples[at] & 1) === 1
      forWindows?.add(timeMs, reading, column, samples[at + 1], isCounter)
      forScores?.add(timeMs, reading, column, samples[at + 1], isCounter)
    }
    if (excess === undefined) return
    const detail = `Its device has ${MAX_COLUMNS} columns already. Choose among them with --columns or --exclude.`
    this.reject(reading, { reason: 'too-many-columns', column: excess[0], detail }, excess.length)
  }

  private addColumn(name: string): number | null {
    if (this.columns.length === MAX_COLUMNS) return null
    this.places.set(name, this.columns.length)
    this.counters.push(this.host.isCounter(name))
    return this.columns.push(name) - 1
  }

  /** A reading that `route` has rejected is a dead letter already, and counts as one sample. */
  private reject(reading: ReadingView, fault: RowFault, samples: number): void {
    const { windows, host } = this
    const rejected = samples < 0 ? 1 : samples
    if (windows === null) host.count(0, { ...noSamples(), rejected })
    else {
      windows.tally.rejected++
      windows.tally.samples.rejected += rejected
    }
    if (samples >= 0) host.deadLetter(this.key, reading, reading.timeMs, fault, null)
  }
}
