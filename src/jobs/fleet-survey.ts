// What `inspect` shows of a fleet: its devices, each sensor's rate and gaps, and the first rows as they would be built.
import { range, sum } from '../analysis/dense'
import { firstMatch } from '../input/fields/patterns'
import type { RowLayout } from '../input/rows'
import { SampleKind } from '../serde/records/readings'
import { Kind } from '../serde/records/routed'
import { isoTime } from '../support/iso-time'
import { RowBuilder } from '../topology/fleet/rows/row-builder'
import { Rows } from '../topology/fleet/rows/rows'
import { columnOrder } from '../topology/fleet/windows/columns'
import { type FleetSettings, MAX_COLUMNS } from '../topology/settings'
import type { Reading } from './sources/sample'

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
  /** Of the device that sent first. A missing cell is null. */
  readonly firstRows: { key: string; columns: string[]; rows: { time: Time; values: (number | null)[] }[] } | null
}

type Time = string | null
/** `everyMs` is the median time from one of a device's samples to its next, or null if none has two. */
type Pace = { everyMs: number | null; gaps: number; longestGapMs: number | null }
/** `latestMs` is by sensor. */
type Device = { key: string; samples: number; firstMs: number; lastMs: number; latestMs: Map<string, number> }
/** `intervals` says how often each came. They are rounded to three digits, so that any number takes little memory. */
type Sensor = { counter: boolean; devices: number; samples: number; intervals: Map<number, number> }

export class FleetSurvey {
  private readonly devices = new Map<string, Device>()
  private readonly sensors = new Map<string, Sensor>()
  /** The first readings of the device that sent first. */
  private readonly preview: Reading[] = []
  private readonly placeInRate = firstMatch(this.fleet.rate)
  private samples = 0
  private series = 0

  constructor(
    private readonly layout: RowLayout,
    private readonly fleet: FleetSettings,
  ) {}

  /** Each device's must come in order of time. */
  add(reading: Reading): void {
    const [{ devices, sensors, preview, placeInRate }, { device: key, timeMs, samples }] = [this, reading]
    this.samples += samples.length
    if (!devices.has(key) && devices.size <= this.fleet.maxDevices)
      devices.set(key, { key, samples: 0, firstMs: timeMs, lastMs: timeMs, latestMs: new Map() })
    const device = devices.get(key)
    if (device) device.lastMs = timeMs
    const isShown = preview.length === 0 || (key === preview[0].device && samples.length > 0)
    if (isShown && device && device.samples < PREVIEW_SAMPLES) preview.push(reading)
    for (const [column, , kind] of samples) {
      if (!sensors.has(column) && sensors.size < MOST_SENSORS)
        sensors.set(column, { counter: placeInRate(column) >= 0, devices: 0, samples: 0, intervals: new Map() })
      const sensor = sensors.get(column)
      if (device === undefined || sensor === undefined) continue
      device.samples++
      sensor.samples++
      sensor.counter ||= kind === SampleKind.counter
      const beforeMs = device.latestMs.get(column)
      if (beforeMs === undefined && ++this.series > MOST_SERIES) continue
      device.latestMs.set(column, timeMs)
      if (beforeMs === undefined) sensor.devices++
      else if (timeMs > beforeMs) countInterval(sensor, timeMs - beforeMs)
    }
  }

  result(): FleetInspection {
    const order = columnOrder(this.layout)
    const devices = [...this.devices.values()]
      .sort((a, b) => (a.key < b.key ? -1 : 1))
      .slice(0, DEVICES_SHOWN)
      .map(({ key, samples, latestMs, firstMs, lastMs }) => {
        return { key, samples, sensors: latestMs.size, first: isoTime(firstMs), last: isoTime(lastMs) }
      })
    const sensors = [...this.sensors]
      .sort(([a], [b]) => order(a, b))
      .map(([name, { intervals, ...counts }]) => ({ name, ...counts, ...paceOf(intervals) }))
    const firstRows = this.preview.length > 0 ? this.firstRows(order) : null
    return { samples: this.samples, deviceCount: this.devices.size, devices, sensors, firstRows }
  }

  private firstRows(order: (a: string, b: string) => number) {
    const names = new Set(this.preview.flatMap(({ samples }) => samples.map(([column]) => column)))
    const columns = [...names].slice(0, MAX_COLUMNS).sort(order)
    const [builder, built] = [new RowBuilder(this.fleet, false), new Rows()]
    for (const [offset, { timeMs, samples }] of this.preview.entries()) {
      for (const [column, value] of samples) {
        const [place, kind] = [columns.indexOf(column), this.sensors.get(column)?.counter ? Kind.counter : Kind.gauge]
        if (place >= 0) builder.samples.add(timeMs, value, offset, 4 * place + kind, 0)
      }
    }
    builder.samples.sort()
    built.reset(columns.length)
    builder.begin(0, built.width, false)
    builder.build(built, 0, builder.samples.size, Infinity, ROWS_SHOWN)
    const rows = range(built.count).map((row) => {
      const cells = columns.map((_, place) => built.values[row * built.width + place])
      return { time: isoTime(built.times[row]), values: cells.map((cell) => (Number.isNaN(cell) ? null : cell)) }
    })
    return { key: this.preview[0].device, columns, rows }
  }
}

function countInterval({ intervals }: Sensor, exactMs: number): void {
  const unit = 10 ** Math.max(0, Math.floor(Math.log10(exactMs)) - 2)
  const ms = Math.round(exactMs / unit) * unit
  intervals.set(ms, (intervals.get(ms) ?? 0) + 1)
}

function paceOf(intervals: Sensor['intervals']): Pace {
  const bins = [...intervals].sort(([a], [b]) => a - b)
  const total = (some: typeof bins): number => sum(some.map(([, count]) => count))
  let rest = total(bins) / 2
  const everyMs = bins.find(([, count]) => (rest -= count) <= 0)?.[0] ?? null
  const gaps = bins.filter(([ms]) => ms > GAP_RATIO * (everyMs ?? 0))
  return { everyMs, gaps: total(gaps), longestGapMs: gaps.at(-1)?.[0] ?? null }
}
