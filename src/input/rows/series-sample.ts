// The first values of each series in a sample of records, from which its kind can be judged.
import type { LogRecord } from '../../serde/records/log-record'
import type { SampleKind, SampleSink } from '../../serde/records/readings'
import type { SampleDecoder } from '../fields/decoder'

const MOST_SERIES = 50_000
const MOST_VALUES = 32

/** One column of one device. */
export interface SampledSeries {
  readonly device: string
  readonly name: string
  /** As its producer marks it. */
  readonly kind: SampleKind
  /** In order of time. */
  readonly values: readonly number[]
  /** The furthest that it came behind another sample of its device, in one partition. */
  readonly behindMs: number
}

export async function sampleSeries(
  partitions: readonly (readonly LogRecord[])[],
  decoder: SampleDecoder,
): Promise<SampledSeries[]> {
  const found = new Map<
    string,
    { device: string; name: string; kind: SampleKind; behindMs: number; byTime: Map<number, number> }
  >()
  const latest = new Map<string, number>()
  let reading = { device: '', timeMs: 0, behindMs: 0 }
  const sink: SampleSink = {
    reading(device, timeMs) {
      const latestMs = Math.max(timeMs, latest.get(device) ?? timeMs)
      latest.set(device, latestMs)
      reading = { device, timeMs, behindMs: latestMs - timeMs }
    },
    sample(name, value, kind) {
      const { device, timeMs, behindMs } = reading
      const key = `${device}\n${name}`
      if (!found.has(key) && found.size < MOST_SERIES)
        found.set(key, { device, name, kind, behindMs, byTime: new Map() })
      const series = found.get(key)
      if (series) series.behindMs = Math.max(series.behindMs, behindMs)
      if (series && series.byTime.size < MOST_VALUES) series.byTime.set(timeMs, value)
    },
    reject() {},
    skip() {},
  }
  for (const records of partitions) {
    latest.clear()
    await decoder.prepare(records)
    for (const record of records) decoder.decode(record, sink)
  }
  return Array.from(found.values(), ({ byTime, ...series }) => {
    return { ...series, values: [...byTime].sort(([a], [b]) => a - b).map(([, value]) => value) }
  })
}
