import { groupsBySize } from '../../support/groups'
import type { LogRecord } from '../../serde/records/log-record'
import type { FormatOptions, FramedRecord } from '../fields/input-format'
import { schemaReferenceOf } from '../fields/schema-reference'
import type { SchemaId, SchemaSource } from '../fields/schema-source'
import { INPUT_FORMATS } from '../formats'

/** Unframed Avro that starts with a zero byte would otherwise cost a request for each record. */
const MAX_SCHEMA_IDS = 32

/** What comes of taking the sample to be of one format. */
export interface FormatTrial {
  readonly format: string
  /** Those that can be read. */
  readonly records: FramedRecord[]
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
  for (const format of INPUT_FORMATS.filter((candidate) => candidate.suits(options))) {
    if (format.needsRegistry && !schemas) continue
    const trial: FormatTrial = { format: format.name, records: [], problem: null }
    const records = format.needsRegistry ? withCommonSchemas(sample) : sample
    const framing = format.open(options, format.needsRegistry ? schemas : null)
    await framing.prepare?.(records)
    for (const record of records) {
      const { value } = record
      const frame = value && framing.frame(record, value)
      if (!value || !frame || typeof frame === 'string') continue
      const problem = frame.encoding.problemWith(value, frame.position)
      if (problem === null) trial.records.push({ record, value, ...frame })
      else trial.problem ??= `at offset ${record.offset}, ${problem}`
    }
    trials.push(trial)
  }
  return trials
}

export function bestOf(trials: readonly FormatTrial[]): FormatTrial {
  return trials.reduce((most, next) => (next.records.length > most.records.length ? next : most))
}

function withCommonSchemas(sample: readonly LogRecord[]): LogRecord[] {
  const idOf = (record: LogRecord): SchemaId | undefined => schemaReferenceOf(record)?.id
  const ids = groupsBySize(sample, idOf).flatMap(([id]) => id ?? [])
  const rare = new Set<SchemaId | undefined>(ids.slice(MAX_SCHEMA_IDS))
  return sample.filter((record) => !rare.has(idOf(record)))
}
