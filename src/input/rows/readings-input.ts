// `Readings` as a run's input: what a fleet's file or simulator publishes.
import { SINGLE_OBJECT_HEADER_BYTES } from '../../serde/binary/record-format'
import type { Readings, SampleSink } from '../../serde/records/readings'
import { Reading, READING_WIDTH, readingsFormat, SAMPLE_WIDTH, SampleKind } from '../../serde/records/readings'
import { validTime } from '../fields/cells'
import type { Sampling } from '../fields/decoder'
import { columnFilter } from '../fields/sample-fields'
import { problemInDatum } from '../formats/avro/datum'
import { parseAvroSchema } from '../formats/avro/schema'

/** Hands a record's readings to a sink, less the columns that are left out. A string says why it cannot be read. */
export function readingsReader(sampling: Sampling): (value: Buffer, sink: SampleSink) => string | null {
  const [keeps, schema] = [columnFilter(sampling), parseAvroSchema(readingsFormat.schemaText)]
  return (value, sink) => {
    // Anyone may write to an input topic, and the reader of our own records trusts their counts.
    const problem = problemInDatum(schema, value.subarray(SINGLE_OBJECT_HEADER_BYTES))
    if (problem !== null) return problem
    const readings = decodeOrNull(value)
    if (readings === null || !isSound(readings)) return 'its readings do not fit together'
    replay(readings, readings.columns.map(keeps), sampling.pivot.length > 0, sink)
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
    const isCode = isPlace(2 * samples[at], 4 * columns.length) && samples[at] % 2 <= SampleKind.counter
    if (!isCode || !Number.isFinite(samples[at + 1])) return false
  }
  return readings.length % READING_WIDTH === 0 && total * SAMPLE_WIDTH === samples.length
}

/** With `--pivot` a sample was a record of its own, so one that is not kept counts as skipped and begins no reading. */
function replay(record: Readings, kept: readonly boolean[], isPivoted: boolean, sink: SampleSink): void {
  const { devices, columns, readings, samples, faults } = record
  const waitsForSample = isPivoted && kept.includes(false)
  for (let at = 0, next = 0; at < readings.length; at += READING_WIDTH) {
    const [place, count] = [readings[at + Reading.device], readings[at + Reading.samples]]
    const [timeMs, row] = [readings[at + Reading.timeMs], readings[at + Reading.row]]
    if (count < 0) sink.reject(faults[-count - 1], place < 0 ? null : devices[place], timeMs, row)
    else if (!waitsForSample) sink.reading(devices[place], timeMs, row)
    for (let left = count, taken = 0; left > 0; left--, next += SAMPLE_WIDTH) {
      const column = samples[next] >> 1
      if (kept[column]) {
        if (waitsForSample && taken++ === 0) sink.reading(devices[place], timeMs, row)
        sink.sample(columns[column], samples[next + 1], (samples[next] % 2) as SampleKind)
      } else if (isPivoted) sink.skip(1)
    }
  }
}
