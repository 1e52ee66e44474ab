import { Monitor } from '../../../analysis/detection/monitor'
import type { RowFault } from '../../../serde/records/faults'
import { NO_SAMPLES } from '../../../serde/records/fleet'
import type { DeviceState, Origin, Pane } from '../../../serde/records/fleet-state'
import { CODES, Kind, Mark, Sample } from '../../../serde/records/routed'
import { MAX_COLUMNS } from '../../settings'
import { lateFault } from '../../time/panes'
import { placeOf } from '../rows/sample-buffer'
import { DeviceTime } from '../time/device-time'
import { DeviceColumns } from './device-columns'
import { DeviceWindows } from './device-windows'
import { DeviceScoring } from './scoring'
import type { Shard } from './shard'

/** Successive samples of one device and time. It holds only during the call that it is passed to. */
export interface SampleGroup {
  partition: number
  timeMs: number
  row: number
  /** Those of a routed batch, from `from` up to `to`. They name their columns by their places in `columns`. */
  samples: Float64Array
  from: number
  to: number
  columns: readonly string[]
}

export const NO_VALUE: RowFault = { reason: 'missing', column: null, detail: 'It has no value at all.' }
const TOO_WIDE = `Its device has ${MAX_COLUMNS} columns already. Choose among them with --columns or --exclude.`

export function originOf({ partition, row, samples }: SampleGroup, at: number): Origin {
  return { partition, offset: samples[at + Sample.offset], index: Math.floor(samples[at + Sample.label] / CODES), row }
}

/** One device: its own time, its columns, its windows and its scores. Its state is a function of the calls made to it. */
export class Device {
  /** The shard's step when it last sent. */
  heardAt: number
  /** Whether it has sent nothing since a bounded run closed it. */
  closed: boolean
  readonly time: DeviceTime
  readonly windows: DeviceWindows | null
  readonly scoring: DeviceScoring | null
  readonly columns: DeviceColumns

  /** A new device counts the windows in `published` as its own, since it may be one that was dropped. */
  constructor(
    readonly key: string,
    readonly host: Shard,
    state?: DeviceState,
    published: readonly number[] = [],
  ) {
    this.heardAt = state?.heardAt ?? 0
    this.closed = state?.closed ?? false
    this.time = new DeviceTime(host, state?.time)
    this.columns = new DeviceColumns(host.columnRules, state?.columns)
    this.windows = host.factoring && new DeviceWindows(this, host.factoring, state?.windows ?? undefined, published)
    const monitor = host.scoredBy && new Monitor(key, host.scoredBy, host.outputs, state?.scoring?.monitor)
    this.scoring = monitor && new DeviceScoring(this, monitor, state?.scoring ?? undefined)
  }

  /** A run's only window must not be closed before the run's end. */
  get forgetsAfterMs(): number {
    return this.windows && !this.host.panes.windowed ? Infinity : this.host.fleet.forgetMs
  }

  /** However the samples are cut into groups, the outcome is the same. */
  take(group: SampleGroup): void {
    const { time, columns, windows, scoring } = this
    const { timeMs, samples } = group
    const place = placeOf(group.partition, group.row)
    let pane: Pane | null | undefined
    let rejected = -1
    this.closed = false
    time.sight(group.partition, timeMs)
    for (let at = group.from; at < group.to; at += Sample.width) {
      const label = samples[at + Sample.label]
      const code = label & (CODES - 1)
      if ((code & 3) === Kind.mark) {
        this.takeMark(code, group, at)
        continue
      }
      const name = group.columns[code >> 2]
      let column = columns.placeOf(name)
      if (column < 0) column = this.addColumn(name)
      // As with rows, a series that comes again begins a new round. Without times, each reading does.
      const comesAgain = time.rounds === 0 || (column >= 0 && columns.heardIn[column] === time.rounds)
      if (Number.isNaN(timeMs) ? at === group.from : comesAgain && timeMs !== time.roundMs) {
        time.beginRound(timeMs)
        if (time.rounds === 2) columns.share()
        scoring?.advance()
        windows?.advance()
        pane = undefined
      }
      pane ??= windows?.paneAt(timeMs)
      if (column < 0 || pane === null) {
        const fault: RowFault =
          column < 0 ? { reason: 'too-many-columns', column: name, detail: TOO_WIDE } : this.lateFault(timeMs)
        const isNewLetter = rejected < 0 || !inSameReading(samples, rejected, at)
        if (isNewLetter) this.reject(group, at, fault)
        this.countRejected(timeMs, Number(isNewLetter))
        rejected = at
        continue
      }
      columns.heardIn[column] = time.rounds
      const own = label - code + 4 * column + (columns.isCounter[column] ? Kind.counter : code & 3)
      scoring?.add(timeMs, samples[at + Sample.value], samples[at + Sample.offset], own, place)
      windows?.add(timeMs, samples[at + Sample.value], samples[at + Sample.offset], own, place)
    }
  }

  /** Lowers each partition's entry to what its clock will show when this device next needs waking. */
  noteDue(dueAt: number[]): void {
    const { partition, clockMs } = this.time.latest
    const silenceMs = Math.min(this.forgetsAfterMs, this.scoring?.wakesAfterMs ?? Infinity)
    dueAt[partition] = Math.min(dueAt[partition], clockMs + silenceMs)
    for (const pane of this.windows?.panes ?? []) dueAt[pane.partition] = Math.min(dueAt[pane.partition], pane.dueAt)
  }

  /** Does what has fallen due by the partitions' clocks. False if nothing has. */
  wake(): boolean {
    const scored = this.scoring?.wake() ?? false
    return (this.windows?.wake() ?? false) || scored
  }

  /** Ends a bounded run. Samples that are ahead of both `nowMs` and the device's own time are too early. */
  close(nowMs: number): void {
    this.closed = true
    this.scoring?.close()
    this.windows?.closeAll(Math.max(nowMs, this.time.timeMs))
  }

  drop(): void {
    this.scoring?.forget()
    this.windows?.closeAll(Infinity)
  }

  state(): DeviceState {
    const { key, heardAt, closed, columns, time, windows, scoring } = this
    const parts = { windows: windows?.state() ?? null, scoring: scoring?.state() ?? null }
    return { key, heardAt, closed, columns: columns.state(), time: time.state(), ...parts }
  }

  private addColumn(name: string): number {
    const { columns, windows, scoring } = this
    const place = columns.sparePlace(this.time.rounds)
    if (place < 0 || (place < columns.names.length && windows?.uses(place))) return -1
    if (place < columns.names.length) for (const user of [windows?.builder, scoring]) user?.forgetColumn(place)
    columns.put(name, place)
    return place
  }

  /** A reading with no samples is a row with no values, unless rows are pieced together from several. */
  private takeMark(code: number, group: SampleGroup, at: number): void {
    const { mergeReadings, everyMs } = this.host.fleet
    if (code === Mark.empty && (mergeReadings || everyMs !== null)) return
    if (code === Mark.empty) this.reject(group, at, NO_VALUE)
    this.countRejected(group.timeMs, 1, Number(code === Mark.rejected))
  }

  private reject(group: SampleGroup, at: number, fault: RowFault): void {
    this.host.outputs.deadLetter(this.key, originOf(group, at), group.timeMs, fault)
  }

  private countRejected(timeMs: number, letters: number, samples = 1): void {
    const tally = this.windows?.tallyAt(timeMs)
    if (tally) {
      tally.rejected += letters
      tally.samples.rejected += samples
    } else this.host.outputs.count(0, { ...NO_SAMPLES, rejected: samples })
  }

  /** A window that a silence closed has ended, though the device's own time may not show it. */
  private lateFault(timeMs: number): RowFault {
    const { panes, graceMs } = this.host
    return lateFault(Math.max(this.time.timeMs, panes.endOf(panes.paneOf(timeMs)) + graceMs) - timeMs)
  }
}

export function inSameReading(samples: Float64Array, i: number, j: number): boolean {
  const indexOf = (at: number): number => Math.floor(samples[at + Sample.label] / CODES)
  return samples[i + Sample.offset] === samples[j + Sample.offset] && indexOf(i) === indexOf(j)
}
