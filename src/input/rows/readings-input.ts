// `Readings` as a run's input: what a fleet's file or simulator publishes.
import { SINGLE_OBJECT_HEADER_BYTES } from '../../serde/binary/record-format'
import { validTime } from '../fields/cells'
import { columnFilter } from '../fields/sample-fields'
import type { Sampling } from '../fields/decoder'
import type { SampleSink } from '../../serde/records/readings'
import { avroEncoding } from '../formats/avro-format'
import { parseAvroSchema } from '../formats/avro/schema'
import {
  Reading,
  READING_WIDTH,
  type Readings,
  readingsFormat,
  replayReadings,
  SAMPLE_WIDTH,
  SampleKind,
} from '../../serde/records/readings'

/** Hands a record's readings to a sink, less the columns that are left out. A string says why it cannot be read. */
export function readingsReader(sampling: Sampling): (value: Buffer, sink: SampleSink) => string | null {
  const keeps = columnFilter(sampling)
  const encoding = avroEncoding(parseAvroSchema(readingsFormat.schemaText))
  return (value, sink) => {
    // Anyone may write to an input topic, and the reader of our own records trusts their counts.
    const problem = encoding.problemWith(value, SINGLE_OBJECT_HEADER_BYTES)
    if (problem !== null) return problem
    const readings = decodeOrNull(value)
    if (readings === null || !isSound(readings)) return 'its readings do not fit together'
    const dropped = new Set(readings.columns.filter((name) => !keeps(name)))
    if (dropped.size === 0) replayReadings(readings, sink)
    else replayWithout(dropped, readings, sink, sampling.pivot.length > 0)
    return null
  }
}

function decodeOrNull(value: Buffer): Readings | null {
  try {
    return readingsFormat.decode(value)
  } catch {
    return null
  }
}

function isSound({ devices, columns, readings, samples, faults }: Readings): boolean {
  const isPlace = (place: number, count: number): boolean => Number.isInteger(place) && place >= 0 && place < count
  let total = 0
  for (let at = 0; at < readings.length; at += READING_WIDTH) {
    const device = readings[at + Reading.device]
    const timeMs = readings[at + Reading.timeMs]
    const count = readings[at + Reading.samples]
    if (!isPlace(device, devices.length) && !(count < 0 && device === -1)) return false
    if (count < 0 ? !isPlace(-count - 1, faults.length) : !Number.isInteger(count)) return false
    if (!Number.isNaN(timeMs) && validTime(timeMs) !== timeMs) return false
    total += Math.max(0, count)
  }
  for (let at = 0; at < samples.length; at += SAMPLE_WIDTH) {
    if (
      !isPlace(2 * samples[at], 4 * columns.length) ||
      samples[at] % 2 > SampleKind.counter ||
      !Number.isFinite(samples[at + 1])
    )
      return false
  }
  return readings.length % READING_WIDTH === 0 && total * SAMPLE_WIDTH === samples.length
}

/** With `--pivot` a sample was a record of its own, so it counts as skipped and begins no reading. */
function replayWithout(dropped: ReadonlySet<string>, readings: Readings, sink: SampleSink, isPivoted: boolean): void {
  let pending: Parameters<SampleSink['reading']> | null = null
  replayReadings(readings, {
    reading(...reading) {
      if (isPivoted) pending = reading
      else sink.reading(...reading)
    },
    sample(column, value, kind) {
      if (dropped.has(column)) {
        if (isPivoted) sink.skip(1)
        return
      }
      if (pending) sink.reading(...pending)
      pending = null
      sink.sample(column, value, kind)
    },
    reject: (...rejection) => sink.reject(...rejection),
    skip: (samples) => sink.skip(samples),
  })
}
