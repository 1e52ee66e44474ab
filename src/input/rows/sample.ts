// Tells the format of a sample of records, and the known producer that wrote them.
import type { LogRecord } from '../../serde/records/log-record'
import { groupsBySize } from '../../support/groups'
import type { Datum } from '../fields/datum'
import { type FormatOptions, INPUT_FORMATS } from '../formats'
import type { Encoding } from '../formats/encoding'
import { OwnRecord } from '../formats/own/record'
import { PRODUCERS } from '../formats/producers'
import type { Producer } from '../formats/producers/producer'
import { type SchemaId, schemaReferenceOf, type SchemaSource } from '../formats/registry'

/** Unframed Avro that starts with a zero byte would otherwise cost a request for each record. */
const MAX_SCHEMA_IDS = 32
const LOOKED_AT_FOR_PRODUCER = 60

/** A record that can be read. */
export interface SampledRecord {
  readonly record: LogRecord
  readonly encoding: Encoding
  readonly body: Buffer
}

/** What comes of taking the sample to be of one format. */
export interface FormatTrial {
  readonly format: string
  readonly records: SampledRecord[]
  /** Why the first record that has this format's framing cannot be read. */
  problem: string | null
}

/** The sample as each format that the options allow would read it. */
export async function readSample(
  sample: readonly LogRecord[],
  options: FormatOptions,
  schemas: SchemaSource | null,
): Promise<FormatTrial[]> {
  const trials: FormatTrial[] = []
  for (const [name, format] of Object.entries(INPUT_FORMATS)) {
    if (!format.suits(options, schemas)) continue
    const trial: FormatTrial = { format: name, records: [], problem: null }
    const [records, registry] = name === 'registry' ? [withCommonSchemas(sample), schemas] : [sample, null]
    const framing = format.open(options, registry)
    await framing.prepare?.(records)
    for (const record of records) {
      const frame = record.value && framing.frame(record, record.value)
      if (!record.value || !frame || typeof frame === 'string') continue
      const [{ encoding }, body] = [frame, record.value.subarray(frame.position)]
      const found = encoding.problemWith ? encoding.problemWith(body) : encoding.reader()(body, 0)
      if (typeof found === 'string') trial.problem ??= `at offset ${record.offset}, ${found}`
      else trial.records.push({ record, encoding, body })
    }
    trials.push(trial)
  }
  return trials
}

export function bestOf(trials: readonly FormatTrial[]): FormatTrial {
  return trials.reduce((most, next) => (next.records.length > most.records.length ? next : most))
}

export function datumsOf(records: readonly SampledRecord[]): Datum[] {
  return records.flatMap(({ encoding, body }) => {
    const datum = encoding.reader()(body, 0)
    return typeof datum === 'string' || datum instanceof OwnRecord ? [] : [datum]
  })
}

/** The known producer that wrote most of the sample, if one did. */
export async function recogniseProducer(
  sample: readonly LogRecord[],
  schemas: SchemaSource | null,
): Promise<Producer | null> {
  const filled = sample.filter(({ value }) => value !== null && !/^(\s*$|#)/.test(value.toString('latin1', 0, 8)))
  const records = filled.filter((_, index) => index % Math.ceil(filled.length / LOOKED_AT_FOR_PRODUCER) === 0)
  const plain = bestOf(await readSample(records, { schema: null }, schemas)).records
  const [datums, readable] = [datumsOf(plain), new Set(plain.map(({ record }) => record))]
  const others = records.flatMap((record) => (readable.has(record) ? [] : (record.value ?? [])))
  const found = PRODUCERS.find(({ parse, recognises }) => {
    const parsed = others.map((value) => parse?.(value)).filter((datum) => typeof datum === 'object')
    return 2 * [...datums, ...parsed].filter(recognises).length > records.length
  })
  return found ?? null
}

/** The records that can be read as a producer's. */
export async function producerDatums(
  sample: readonly LogRecord[],
  source: string,
  schemas: SchemaSource | null,
): Promise<Datum[]> {
  return datumsOf(bestOf(await readSample(sample, { schema: null, sampling: { source } }, schemas)).records)
}

function withCommonSchemas(sample: readonly LogRecord[]): LogRecord[] {
  const idOf = (record: LogRecord): SchemaId | undefined => schemaReferenceOf(record)?.id
  const ids = groupsBySize(sample, idOf).flatMap(([id]) => id ?? [])
  const rare = new Set<SchemaId | undefined>(ids.slice(MAX_SCHEMA_IDS))
  return sample.filter((record) => !rare.has(idOf(record)))
}
