import type { SampleDecoder } from '../../input/rows'
import type { LogRecord } from '../../serde/records/log-record'
import type { SampleSink } from '../../serde/records/readings'

export interface Reading {
  readonly device: string
  readonly timeMs: number
  readonly samples: Parameters<SampleSink['sample']>[]
}

/** A record's readings as objects, for looking at a sample. What is rejected or skipped goes to `rest`. */
export function readingsOf(decoder: SampleDecoder, record: LogRecord, rest?: SampleSink): Reading[] {
  const readings: Reading[] = []
  decoder.decode(record, {
    reading: (device, timeMs) => readings.push({ device, timeMs, samples: [] }),
    sample: (...sample) => readings.at(-1)?.samples.push(sample),
    reject: (...fault) => rest?.reject(...fault),
    skip: (count) => rest?.skip(count),
  })
  return readings
}
