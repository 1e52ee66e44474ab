// How often a fleet's series are sampled, measured from records.
import type { LogRecord } from '../../serde/records/log-record'
import type { SampleDecoder } from '../fields/samples'

const MAX_DEVICES = 200
const MAX_SERIES = 50_000
const MAX_TIMES = 32
/** A sample that covers this many of the quickest intervals, or this long, shows the slow series too. */
const AMPLE_INTERVALS = 200
const AMPLE_SPAN_MS = 1_900_000
const SLOW_SERIES_MS = 60_000
/** Intervals that people choose, in seconds. A measured one is taken to be one of these if it is near. */
const ROUND_SECONDS = [
  0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600,
]

export interface Pace {
  /** Of the quicker series, and of the slowest. Null if no series came twice. */
  readonly intervalMs: number | null
  readonly slowestMs: number
  /** The longest that a device usually sends nothing. */
  readonly quietMs: number
  /** Whether some device's series come at different moments. */
  readonly isStaggered: boolean
  /** The furthest that a sample was behind an earlier one of its device, in one partition. */
  readonly disorderMs: number
  /** Whether more records would be unlikely to change the answer. */
  readonly isSettled: boolean
  /** The names of each device's series. */
  readonly series: ReadonlyMap<string, readonly string[]>
  /** Each series that its producer does not mark as a counter, with its first values in order of time. */
  readonly gauges: readonly { readonly name: string; readonly values: readonly number[] }[]
}

/** By device and column, the values of the first samples by their times. A counter's are NaN. */
type Times = Map<string, Map<string, Map<number, number>>>

export async function measurePace(
  partitions: readonly (readonly LogRecord[])[],
  decoder: SampleDecoder,
): Promise<Pace> {
  const { times, disorderMs, spanMs } = await collectTimes(partitions, decoder)
  const devices = [...times.values()].map((columns) => [...columns.values()].map((seen) => ascending([...seen.keys()])))
  const gauges = gaugesOf(times)
  const intervals = ascending(devices.flat().flatMap((series) => intervalOf(series) ?? []))
  const series = new Map([...times].map(([device, columns]) => [device, [...columns.keys()]]))
  if (intervals.length === 0) {
    const isStaggered = devices.some((device) => momentsOf(device).length > 1)
    return { intervalMs: null, slowestMs: 0, quietMs: 0, isStaggered, disorderMs, isSettled: false, series, gauges }
  }
  // The quickest and the slowest few may be accidents, such as a restart or a gap.
  const quickest = rounded(quantile(intervals, 0.05))
  const regular = ascending(devices.flat().flatMap((seen) => (isRegular(seen) ? (intervalOf(seen) ?? []) : [])))
  const slowest = rounded(Math.max(quantile(intervals, 0.95), regular.at(-1) ?? 0))
  const spans = devices.map(momentsOf).map((moments) => moments[moments.length - 1] - moments[0])
  const isAmple = spanMs >= Math.min(AMPLE_SPAN_MS, AMPLE_INTERVALS * quickest)
  // A series that came once, while its neighbours came again and again, is slower than a short sample can show.
  const hasSlower = devices.some((device, index) => {
    return spanMs < 2.2 * SLOW_SERIES_MS && spans[index] > 2 * quickest && device.some(({ length }) => length === 1)
  })
  return {
    intervalMs: quickest,
    slowestMs: Math.max(slowest, hasSlower ? SLOW_SERIES_MS : 0),
    quietMs: Math.min(slowest, rounded(Math.max(quickest, ...devices.map(quickestOf)))),
    isStaggered: hasSlower || devices.some(isStaggered),
    disorderMs,
    isSettled: isAmple && !hasSlower && intervals.length > devices.flat().length / 2,
    series,
    gauges,
  }
}

async function collectTimes(
  partitions: readonly (readonly LogRecord[])[],
  decoder: SampleDecoder,
): Promise<{ times: Times; disorderMs: number; spanMs: number }> {
  const times: Times = new Map()
  let [series, disorderMs, spanMs, now] = [0, 0, 0, 0]
  for (const records of partitions) {
    const first = new Map<string, number>()
    const latest = new Map<string, number>()
    let columns: Map<string, Map<number, number>> | undefined
    const sink: Parameters<SampleDecoder['decode']>[1] = {
      reading(device, timeMs) {
        if (!times.has(device) && times.size < MAX_DEVICES && series < MAX_SERIES / 2) times.set(device, new Map())
        now = timeMs
        columns = times.get(device)
        if (!columns) return
        if (!first.has(device)) first.set(device, timeMs)
        spanMs = Math.max(spanMs, timeMs - (first.get(device) ?? timeMs))
        disorderMs = Math.max(disorderMs, (latest.get(device) ?? timeMs) - timeMs)
        latest.set(device, Math.max(latest.get(device) ?? timeMs, timeMs))
      },
      sample(column, value, kind) {
        if (columns && !columns.has(column) && series++ < MAX_SERIES) columns.set(column, new Map())
        const seen = columns?.get(column)
        if (seen && seen.size < MAX_TIMES) seen.set(now, kind ? NaN : value)
      },
      reject: () => undefined,
      skip: () => undefined,
    }
    await decoder.prepare(records)
    for (const record of records) decoder.decode(record, sink)
  }
  for (const [device, columns] of times) if (columns.size === 0) times.delete(device)
  return { times, disorderMs, spanMs }
}

function gaugesOf(times: Times): Pace['gauges'] {
  return [...times.values()]
    .flatMap((columns) => [...columns])
    .map(([name, seen]) => ({ name, values: [...seen].sort(([a], [b]) => a - b).map(([, value]) => value) }))
    .filter(({ values }) => !values.some(Number.isNaN))
}

/** The lower median of the gaps, since a sample of some partitions misses times but invents none. */
function intervalOf(times: readonly number[]): number | null {
  return times.length < 2 ? null : quantile(ascending(gapsOf(times)), 0.5)
}

function quickestOf(device: readonly (readonly number[])[]): number {
  return ascending(device.flatMap((times) => intervalOf(times) ?? [])).at(0) ?? 0
}

/** Whether a series' interval is no accident: it came often, or after whole minutes. */
function isRegular(times: readonly number[]): boolean {
  return times.length > 3 || ((intervalOf(times) ?? NaN) + 2000) % SLOW_SERIES_MS <= 4000
}

/** Whether a series misses some of its device's moments, between its own first and last. */
function isStaggered(device: readonly (readonly number[])[]): boolean {
  const places = new Map(momentsOf(device).map((moment, place) => [moment, place]))
  const placeOf = (timeMs: number): number => places.get(timeMs) ?? 0
  return device.some((times) => placeOf(times[times.length - 1]) - placeOf(times[0]) >= times.length)
}

function momentsOf(device: readonly (readonly number[])[]): number[] {
  return ascending([...new Set(device.flat())])
}

function gapsOf(times: readonly number[]): number[] {
  return times.slice(1).map((time, index) => time - times[index])
}

function ascending(numbers: number[]): number[] {
  return numbers.sort((a, b) => a - b)
}

function quantile(sorted: readonly number[], share: number): number {
  return sorted[Math.floor(share * (sorted.length - 1))]
}

function rounded(intervalMs: number): number {
  const round = ROUND_SECONDS.find((seconds) => Math.abs(intervalMs / 1000 / seconds - 1) <= 0.11)
  return round === undefined ? Number(intervalMs.toPrecision(2)) : 1000 * round
}
