// What `inspect` shows of a fleet: its devices, each sensor's rate and gaps, and the first rows as they would be built.
import { range } from '../../analysis/dense'
import { Kind } from '../../serde/records/routed'
import type { RowFault } from '../../serde/records/faults'
import { firstMatch } from '../../input/fields/patterns'
import { SampleKind, type SampleSink } from '../../serde/records/readings'
import type { DeadLetter } from '../../serde/records/published'
import { isoTime } from '../../support/iso-time'
import { RowBuilder } from '../../topology/fleet/rows/row-builder'
import { Rows } from '../../topology/fleet/rows/rows'
import { columnOrder } from '../../topology/fleet/windows/columns'
import { type FleetSettings, MAX_COLUMNS, type Settings } from '../../topology/settings'

const DEVICES_SHOWN = 1000
const ROWS_SHOWN = 5
/** The first rows are built from this many of their device's samples. */
const PREVIEW_SAMPLES = 50_000
/** Series (one sensor of one device) and sensors beyond these are counted, but not timed. */
const MOST_SERIES = 500_000
const MOST_SENSORS = 8 * MAX_COLUMNS
/** An interval is a gap if it is this many times the usual one. */
const GAP_RATIO = 1.5

export interface FleetInspection {
  readonly samples: number
  /** It stops at one more than --max-devices. */
  readonly deviceCount: number
  /** The first thousand, in order of key. */
  readonly devices: readonly {
    key: string
    samples: number
    sensors: number
    first: string | null
    last: string | null
  }[]
  readonly sensors: readonly SensorInspection[]
  /** Of the device that sent first. A missing cell is null. */
  readonly firstRows: {
    readonly key: string
    readonly columns: readonly string[]
    readonly rows: readonly { time: string | null; values: (number | null)[] }[]
  } | null
}

export interface SensorInspection {
  readonly name: string
  readonly counter: boolean
  readonly devices: number
  readonly samples: number
  /** The median time from one of a device's samples to its next. Null if none has two. */
  readonly everyMs: number | null
  readonly gaps: number
  readonly longestGapMs: number | null
}

/** Intervals by their first two digits, so that any number of them takes little memory. */
class Intervals {
  private readonly bins = new Map<number, { count: number; sumMs: number }>()
  private count = 0
  private longestMs = 0

  add(ms: number): void {
    const unit = 10 ** Math.max(0, Math.floor(Math.log10(ms)) - 1)
    const key = Math.round(ms / unit) * unit
    const bin = this.bins.get(key) ?? { count: 0, sumMs: 0 }
    this.bins.set(key, bin)
    bin.count++
    bin.sumMs += ms
    this.count++
    this.longestMs = Math.max(this.longestMs, ms)
  }

  summary(): Pick<SensorInspection, 'everyMs' | 'gaps' | 'longestGapMs'> {
    const bins = [...this.bins.values()]
      .map(({ count, sumMs }) => ({ count, ms: sumMs / count }))
      .sort((a, b) => a.ms - b.ms)
    let below = 0
    const usual = bins.find(({ count }) => 2 * (below += count) >= this.count)
    if (usual === undefined) return { everyMs: null, gaps: 0, longestGapMs: null }
    const gaps = bins.reduce((sum, { count, ms }) => sum + (ms > GAP_RATIO * usual.ms ? count : 0), 0)
    return {
      everyMs: Number(Math.round(usual.ms).toPrecision(3)),
      gaps,
      longestGapMs: gaps > 0 ? this.longestMs : null,
    }
  }
}

interface DeviceRecord {
  readonly key: string
  samples: number
  firstMs: number
  lastMs: number
  /** By sensor. */
  readonly latestMs: Map<string, number>
}

/** It must be given each device's readings in order of time. */
export class FleetSurvey implements SampleSink {
  /** Readings that would be dead letters. Whoever feeds the survey takes them away. */
  readonly rejected: DeadLetter[] = []
  /** The record that is being read. */
  at = { partition: 0, offset: 0 }
  readings = 0
  skipped = 0
  firstMs = Infinity
  lastMs = -Infinity
  private readonly devices = new Map<string, DeviceRecord>()
  private readonly sensors = new Map<
    string,
    { counter: boolean; devices: number; samples: number; intervals: Intervals }
  >()
  private readonly previewColumns: string[] = []
  private readonly preview: RowBuilder
  private readonly rateMatch: (column: string) => number
  private previewed: DeviceRecord | undefined
  private device: DeviceRecord | undefined
  private timeMs = NaN
  private samples = 0
  private series = 0

  constructor(
    private readonly settings: Settings,
    private readonly fleet: FleetSettings,
  ) {
    this.preview = new RowBuilder(fleet, false)
    this.rateMatch = firstMatch(fleet.rate)
  }

  reading(key: string, timeMs: number): void {
    if (!this.devices.has(key) && this.devices.size <= this.fleet.maxDevices)
      this.devices.set(key, { key, samples: 0, firstMs: timeMs, lastMs: timeMs, latestMs: new Map() })
    this.device = this.devices.get(key)
    if (this.device) this.device.lastMs = timeMs
    this.previewed ??= this.device
    this.timeMs = timeMs
    this.readings++
    if (timeMs < this.firstMs) this.firstMs = timeMs
    if (timeMs > this.lastMs) this.lastMs = timeMs
  }

  sample(column: string, value: number, kind: SampleKind): void {
    const { device, timeMs, sensors } = this
    this.samples++
    if (!sensors.has(column) && sensors.size < MOST_SENSORS)
      sensors.set(column, { counter: this.rateMatch(column) >= 0, devices: 0, samples: 0, intervals: new Intervals() })
    const sensor = sensors.get(column)
    if (device === undefined || sensor === undefined) return
    device.samples++
    sensor.samples++
    sensor.counter ||= kind === SampleKind.counter
    const beforeMs = device.latestMs.get(column)
    if (beforeMs !== undefined || this.series++ < MOST_SERIES) device.latestMs.set(column, timeMs)
    if (beforeMs === undefined) sensor.devices += Number(this.series <= MOST_SERIES)
    else if (timeMs > beforeMs) sensor.intervals.add(timeMs - beforeMs)
    if (device === this.previewed && device.samples <= PREVIEW_SAMPLES) this.addToPreview(column, value, sensor.counter)
  }

  reject(fault: RowFault, device: string | null, timeMs: number, row: number): void {
    const key = device === null ? null : Buffer.from(device)
    const rest = { index: 0, value: null, values: new Float64Array(0) }
    this.rejected.push({ ...fault, ...this.at, row, key, timeMs: Number.isNaN(timeMs) ? null : timeMs, ...rest })
  }

  skip(samples: number): void {
    this.skipped += samples
  }

  result(): FleetInspection {
    const order = columnOrder(this.settings.layout)
    const devices = [...this.devices.values()].sort((a, b) => (a.key < b.key ? -1 : 1)).slice(0, DEVICES_SHOWN)
    return {
      samples: this.samples,
      deviceCount: this.devices.size,
      devices: devices.map(({ key, samples, latestMs, firstMs, lastMs }) => ({
        key,
        samples,
        sensors: latestMs.size,
        first: isoTime(firstMs),
        last: isoTime(lastMs),
      })),
      sensors: [...this.sensors]
        .sort(([a], [b]) => order(a, b))
        .map(([name, { intervals, ...counts }]) => ({ name, ...counts, ...intervals.summary() })),
      firstRows: this.previewed ? { key: this.previewed.key, ...this.buildRows(order) } : null,
    }
  }

  private addToPreview(column: string, value: number, counter: boolean): void {
    const { previewColumns: columns } = this
    if (!columns.includes(column) && columns.length < MAX_COLUMNS) columns.push(column)
    const place = columns.indexOf(column)
    const label = 4 * place + (counter ? Kind.counter : Kind.gauge)
    if (place >= 0) this.preview.samples.add(this.timeMs, value, this.readings, label, 0)
  }

  private buildRows(order: (a: string, b: string) => number): Omit<NonNullable<FleetInspection['firstRows']>, 'key'> {
    const columns = this.previewColumns.toSorted(order)
    const places = columns.map((name) => this.previewColumns.indexOf(name))
    const [{ preview }, built] = [this, new Rows()]
    preview.samples.sort()
    built.reset(columns.length)
    preview.begin(0, built.width, false)
    preview.build(built, 0, preview.samples.size, Infinity, ROWS_SHOWN)
    const rows = range(built.count).map((row) => ({
      time: isoTime(built.times[row]),
      values: places
        .map((at) => built.values[row * built.width + at])
        .map((cell) => (Number.isNaN(cell) ? null : cell)),
    }))
    return { columns, rows }
  }
}
