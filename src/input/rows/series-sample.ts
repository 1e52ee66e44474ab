// The first values of each series in a sample of records, from which its kind can be judged.
import type { LogRecord } from '../../serde/records/log-record'
import type { SampleKind } from '../../serde/records/readings'
import type { SampleDecoder } from '../fields/samples'

const MOST_SERIES = 50_000
const MOST_VALUES = 32

/** One column of one device. */
export interface SampledSeries {
  readonly name: string
  /** As its producer marks it. */
  readonly kind: SampleKind
  /** In order of time. */
  readonly values: readonly number[]
}

export async function sampleSeries(records: readonly LogRecord[], decoder: SampleDecoder): Promise<SampledSeries[]> {
  const found = new Map<string, { name: string; kind: SampleKind; byTime: Map<number, number> }>()
  let reading = { device: '', timeMs: 0 }
  await decoder.prepare(records)
  for (const record of records) {
    decoder.decode(record, {
      reading: (device, timeMs) => (reading = { device, timeMs }),
      sample(name, value, kind) {
        const key = `${reading.device}\n${name}`
        if (!found.has(key) && found.size < MOST_SERIES) found.set(key, { name, kind, byTime: new Map() })
        const byTime = found.get(key)?.byTime
        if (byTime && byTime.size < MOST_VALUES) byTime.set(reading.timeMs, value)
      },
      reject() {},
      skip() {},
    })
  }
  return Array.from(found.values(), ({ name, kind, byTime }) => {
    return { name, kind, values: [...byTime].sort(([a], [b]) => a - b).map(([, value]) => value) }
  })
}
