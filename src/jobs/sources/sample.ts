// Taking a sample of a topic, and looking at its rows or readings as objects. Only surveys can afford that.
import { type RowLayout, type SchemaSource, createRowDecoder, createSampleDecoder } from '../../input/rows'
import type { DecodedRows } from '../../input/fields/decoder'
import { type Extent, type Log, extentOf } from '../../log/log'
import { type LogRecord, recordsIn } from '../../serde/records/log-record'
import type { SampleSink } from '../../serde/records/readings'
import { UsageError } from '../../support/errors'
import { nearestName } from '../../support/nearest-name'

const SAMPLE_RECORDS = 1000
const SAMPLE_BYTES = 1 << 20
/** A sample of larger records is cut short by their bytes. */
const TYPICAL_RECORD_BYTES = 300
const SAMPLED_PARTITIONS = 16
/** Fetches that get no further, as when a new leader is behind. */
const SAMPLE_STALLS = 16

export type TopicStart = { readonly topic: string; readonly offsets?: readonly number[] }
export type Sample = { readonly partition: number; readonly records: readonly LogRecord[] }
export type Samples = AsyncIterable<Sample> | readonly Sample[]
export type Reading = { device: string; timeMs: number; samples: Parameters<SampleSink['sample']>[] }

/** What each record of the samples holds, one after another. */
type Look<Found> = (
  samples: Samples,
  layout: RowLayout,
  schemas: SchemaSource | null,
) => AsyncIterable<Sample & { record: LogRecord } & Found>
type Readings = { readings: Reading[]; rejects: Parameters<SampleSink['reject']>[]; skipped: number }

export async function extentsOf(log: Log, topic: string): Promise<Extent[]> {
  const length = await log.partitionCount(topic)
  if (length !== null) return Promise.all(Array.from({ length }, (_, partition) => extentOf(log, { topic, partition })))
  const near = nearestName(topic, await log.listTopics())
  const hint = near === null ? 'Check its name and --brokers, or make it with tsqr produce.' : `Did you mean ${near}?`
  throw new UsageError(`--topic: there is no topic ${topic}. ${hint}`, { code: 'TSQR_NOT_FOUND' })
}

/** About `size` records from the given offsets on. Where a partition has none there, its last ones serve. */
export async function sampleTopic(log: Log, { topic, offsets }: TopicStart, size = SAMPLE_RECORDS): Promise<Sample[]> {
  const sampled = (await extentsOf(log, topic))
    .map((extent, partition) => ({ ...extent, partition }))
    .filter(({ start, stableEnd }) => start < stableEnd)
    .slice(0, size > SAMPLE_RECORDS ? 8 * SAMPLED_PARTITIONS : SAMPLED_PARTITIONS)
  const share = Math.ceil(size / sampled.length)
  const samples = sampled.map(async ({ partition, start, stableEnd }) => {
    const wanted = offsets?.at(partition) ?? start
    let offset = Math.max(start, wanted < stableEnd ? wanted : stableEnd - share)
    let [records, bytes]: [LogRecord[], number] = [[], 0]
    // Markers and aborted records can fill any number of fetches.
    for (let stalls = 0; stalls < SAMPLE_STALLS && offset < stableEnd;) {
      const fetched = await log.fetch({ topic, partition }, offset, {
        maxBytes: SAMPLE_BYTES,
        maxWaitMs: 0,
        asTable: true,
      })
      const some = fetched.table ? recordsIn(fetched.table, share) : fetched.records
      records = records.concat(some)
      for (const { value } of some) bytes += value?.length ?? 0
      if (fetched.nextOffset === offset) stalls++
      offset = fetched.nextOffset
      if (records.length >= share || bytes >= share * TYPICAL_RECORD_BYTES) break
    }
    return { partition, records: records.slice(0, share) }
  })
  return Promise.all(samples)
}

export const rowsIn: Look<{ decoded: DecodedRows }> = async function* (samples, layout, schemas) {
  const decoder = createRowDecoder(layout, schemas)
  for await (const { partition, records } of samples) {
    await decoder.prepare(records)
    for (const record of records) yield { partition, records, record, decoded: decoder.decode(record) }
  }
}

export const readingsIn: Look<Readings> = async function* (samples, layout, schemas) {
  const decoder = createSampleDecoder(layout, schemas)
  for await (const { partition, records } of samples) {
    await decoder.prepare(records)
    for (const record of records) {
      const found: Readings = { readings: [], rejects: [], skipped: 0 }
      decoder.decode(record, {
        reading: (device, timeMs) => found.readings.push({ device, timeMs, samples: [] }),
        sample: (...sample) => found.readings.at(-1)?.samples.push(sample),
        reject: (...reject) => found.rejects.push(reject),
        skip: (count) => (found.skipped += count),
      })
      yield { partition, records, record, ...found }
    }
  }
}
