// Tells the format of a sample of records, and the known producer that wrote them.
import { isSingleObject } from '../../serde/binary/record-format'
import { type LogRecord, valueOf } from '../../serde/records/log-record'
import { groupsBySize } from '../../support/groups'
import type { Datum } from '../fields/datum'
import { formatNamed, formatsFor } from '../formats'
import type { Encoding, FormatOptions, SchemaId, SchemaSource } from '../formats/encoding'
import { OwnRecord } from '../formats/own/record'
import { PRODUCERS } from '../formats/producers'
import type { Producer } from '../formats/producers/producer'
import { schemaReferenceOf } from '../formats/registry'

/** Unframed Avro that starts with a zero byte would otherwise cost a request for each record. */
const MAX_SCHEMA_IDS = 32
const LOOKED_AT_FOR_PRODUCER = 60

/** A record that can be read. */
export type SampledRecord = { readonly record: LogRecord; readonly encoding: Encoding; readonly body: Buffer }

/** The sample, taken to be of one format. `problem` is that of the first record with its framing that cannot be read. */
export type Trial = { readonly format: string; readonly records: SampledRecord[]; problem: string | null }

/** The sample as each format that the options allow would read it. The one that reads most comes first. */
export async function tryFormats(sample: readonly LogRecord[], options: FormatOptions): Promise<Trial[]> {
  const trials: Trial[] = []
  for (const format of formatsFor(options)) {
    const trial: Trial = { format, records: [], problem: null }
    const [records, registry] = format === 'registry' ? [withCommonSchemas(sample), options.registry] : [sample, null]
    const framing = formatNamed(format).open({ ...options, registry })
    await framing.prepare?.(records)
    for (const record of records) {
      const frame = record.value && framing.frame(record, record.value)
      if (!record.value || !frame || typeof frame === 'string') continue
      const [{ encoding }, body] = [frame, record.value.subarray(frame.position)]
      const found = encoding.problemWith ? encoding.problemWith(body) : encoding.read(body, 0)
      if (typeof found === 'string') trial.problem ??= `at offset ${record.offset}, ${found}`
      else trial.records.push({ record, encoding, body })
    }
    trials.push(trial)
  }
  return trials.sort((a, b) => b.records.length - a.records.length)
}

export function datumsOf(records: readonly SampledRecord[]): Datum[] {
  const bodies = records.map(({ encoding, body }) => encoding.read(body, 0))
  return bodies.filter((body): body is Datum => typeof body !== 'string' && !(body instanceof OwnRecord))
}

/** The records that can be read as those of `--source`, or with null as they stand. */
export async function datumsIn(
  sample: LogRecord[],
  source: string | null,
  registry: SchemaSource | null,
): Promise<Datum[]> {
  const [best] = await tryFormats(sample, { schema: null, sampling: { source }, registry })
  return datumsOf(best.records)
}

/** The known producer that wrote most of the sample, if one did. */
export async function recogniseProducer(sample: LogRecord[], registry: SchemaSource | null): Promise<Producer | null> {
  const filled = sample.filter(({ value }) => value !== null && !/^(\s*$|#)/.test(value.toString('latin1', 0, 8)))
  const records = filled.filter((_, index) => index % Math.ceil(filled.length / LOOKED_AT_FOR_PRODUCER) === 0)
  // Ours are no producer's, and a block is slow to read as text.
  const foreign = records.filter((record) => !isSingleObject(valueOf(record)))
  const plain = await datumsIn(foreign, null, registry)
  for (const producer of PRODUCERS) {
    const datums = producer.parse ? await datumsIn(foreign, producer.name, registry) : plain
    if (2 * datums.filter(producer.recognises).length > records.length) return producer
  }
  return null
}

function withCommonSchemas(sample: readonly LogRecord[]): LogRecord[] {
  const idOf = (record: LogRecord): SchemaId | undefined => schemaReferenceOf(record)?.id
  const ids = groupsBySize(sample, idOf).flatMap(([id]) => id ?? [])
  const rare = new Set<SchemaId | undefined>(ids.slice(MAX_SCHEMA_IDS))
  return sample.filter((record) => !rare.has(idOf(record)))
}
