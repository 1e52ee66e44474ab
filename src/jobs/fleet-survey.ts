// What `inspect` shows of a fleet: its devices, each sensor's rate and gaps, and the first rows as they would be built.
import { range } from '../analysis/dense'
import { Kind } from '../serde/records/routed'
import type { RowFault } from '../serde/records/faults'
import { firstMatch } from '../input/fields/patterns'
import type { RowLayout } from '../input/rows'
import { SampleKind, type SampleSink } from '../serde/records/readings'
import type { DeadLetter } from '../serde/records/published'
import { isoTime } from '../support/iso-time'
import { RowBuilder } from '../topology/fleet/rows/row-builder'
import { Rows } from '../topology/fleet/rows/rows'
import { columnOrder } from '../topology/fleet/windows/columns'
import { type FleetSettings, MAX_COLUMNS } from '../topology/settings'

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
  readonly devices: readonly { key: string; samples: number; sensors: number; first: Time; last: Time }[]
  readonly sensors: readonly ({ name: string } & Omit<Sensor, 'intervals'> & Pace)[]
  /** Of the device that sent first. */
  readonly firstRows: FirstRows | null
}

type Time = string | null
/** `everyMs` is the median time from one of a device's samples to its next, or null if none has two. */
type Pace = { everyMs: number | null; gaps: number; longestGapMs: number | null }

/** What was read. For a fleet, `rows` are readings. */
export type Tally = Record<'rows' | 'skipped' | 'firstMs' | 'lastMs', number>

interface Device {
  readonly key: string
  samples: number
  firstMs: number
  lastMs: number
  /** By sensor. */
  readonly latestMs: Map<string, number>
}

interface Sensor {
  counter: boolean
  devices: number
  samples: number
  /** How often each interval came. They are rounded to three digits, so that any number takes little memory. */
  readonly intervals: Map<number, number>
}

interface FirstRows {
  readonly key: string
  readonly columns: readonly string[]
  /** A missing cell is null. */
  readonly rows: readonly { time: Time; values: (number | null)[] }[]
}

/** It must be given each device's readings in order of time. */
export class FleetSurvey implements SampleSink {
  /** Readings that would be dead letters. Whoever feeds the survey takes them away. */
  readonly rejected: Omit<DeadLetter, 'partition' | 'offset'>[] = []
  private readonly devices = new Map<string, Device>()
  private readonly sensors = new Map<string, Sensor>()
  private readonly previewColumns: string[] = []
  private readonly preview: RowBuilder
  private readonly rateMatch: (column: string) => number
  private previewed: Device | undefined
  private device: Device | undefined
  private timeMs = NaN
  private samples = 0
  private series = 0

  constructor(
    private readonly layout: RowLayout,
    private readonly fleet: FleetSettings,
    private readonly tally: Tally,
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
    this.tally.rows++
    if (timeMs < this.tally.firstMs) this.tally.firstMs = timeMs
    if (timeMs > this.tally.lastMs) this.tally.lastMs = timeMs
  }

  sample(column: string, value: number, kind: SampleKind): void {
    const { device, timeMs, sensors } = this
    this.samples++
    if (!sensors.has(column) && sensors.size < MOST_SENSORS)
      sensors.set(column, { counter: this.rateMatch(column) >= 0, devices: 0, samples: 0, intervals: new Map() })
    const sensor = sensors.get(column)
    if (device === undefined || sensor === undefined) return
    device.samples++
    sensor.samples++
    sensor.counter ||= kind === SampleKind.counter
    const beforeMs = device.latestMs.get(column)
    if (beforeMs !== undefined || this.series++ < MOST_SERIES) device.latestMs.set(column, timeMs)
    if (beforeMs === undefined) sensor.devices += Number(this.series <= MOST_SERIES)
    else if (timeMs > beforeMs) {
      const unit = 10 ** Math.max(0, Math.floor(Math.log10(timeMs - beforeMs)) - 2)
      const ms = Math.round((timeMs - beforeMs) / unit) * unit
      sensor.intervals.set(ms, (sensor.intervals.get(ms) ?? 0) + 1)
    }
    if (device === this.previewed && device.samples <= PREVIEW_SAMPLES) this.addToPreview(column, value, sensor.counter)
  }

  reject(fault: RowFault, device: string | null, timeMs: number, row: number): void {
    const key = device === null ? null : Buffer.from(device)
    const rest = { index: 0, value: null, values: new Float64Array(0) }
    this.rejected.push({ ...fault, row, key, timeMs: Number.isNaN(timeMs) ? null : timeMs, ...rest })
  }

  skip(samples: number): void {
    this.tally.skipped += samples
  }

  result(): FleetInspection {
    const order = columnOrder(this.layout)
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
        .map(([name, { intervals, ...counts }]) => ({ name, ...counts, ...paceOf(intervals) })),
      firstRows: this.previewed ? { key: this.previewed.key, ...this.buildRows(order) } : null,
    }
  }

  private addToPreview(column: string, value: number, counter: boolean): void {
    const { previewColumns: columns } = this
    if (!columns.includes(column) && columns.length < MAX_COLUMNS) columns.push(column)
    const place = columns.indexOf(column)
    const label = 4 * place + (counter ? Kind.counter : Kind.gauge)
    if (place >= 0) this.preview.samples.add(this.timeMs, value, this.tally.rows, label, 0)
  }

  private buildRows(order: (a: string, b: string) => number): Omit<FirstRows, 'key'> {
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

function paceOf(intervals: Sensor['intervals']): Pace {
  const bins = [...intervals].sort(([a], [b]) => a - b)
  const total = (some: typeof bins): number => some.reduce((sum, [, count]) => sum + count, 0)
  let rest = total(bins) / 2
  const everyMs = bins.find(([, count]) => (rest -= count) <= 0)?.[0] ?? null
  const gaps = bins.filter(([ms]) => ms > GAP_RATIO * (everyMs ?? 0))
  return { everyMs, gaps: total(gaps), longestGapMs: gaps.at(-1)?.[0] ?? null }
}
