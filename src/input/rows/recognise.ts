import type { Datum } from '../fields/datum'
import type { LogRecord } from '../../serde/records/log-record'
import type { SchemaSource } from '../fields/schema-source'
import { PRODUCERS } from '../formats/producers'
import type { Producer } from '../formats/producers/producer'
import { bestOf, readSample } from './sample'
import { datumsOf } from './sample-columns'

const LOOKED_AT = 60

/** The known producer that wrote most of the sample, if one did. */
export async function recogniseProducer(
  sample: readonly LogRecord[],
  schemas: SchemaSource | null,
): Promise<Producer | null> {
  const filled = sample.filter(({ value }) => value !== null && !/^(\s*$|#)/.test(value.toString('latin1', 0, 8)))
  const records = filled.filter((_, index) => index % Math.ceil(filled.length / LOOKED_AT) === 0)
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
