import { messageOf, refuse, UsageError } from '../../support/errors'
import { groupsBySize } from '../../support/groups'
import { confluentId } from '../../serde/binary/confluent'
import { isSingleObject } from '../../serde/binary/record-format'
import type { LogRecord } from '../../serde/records/log-record'
import { findColumn } from '../fields/columns'
import type { RowLayout } from '../fields/decoder'
import { declaredColumns } from '../formats/avro-format'
import { refuseLaterSingleObject } from '../formats/own/record'
import { schemaReferenceOf, type SchemaSource } from '../formats/registry'
import { appearanceOf, isIndexedProtobuf } from './appearance'
import { bestOf, type FormatTrial, readSample, type SampledRecord } from './sample'
import { type ColumnOptions, describeRecords, type RecordShape, withOutsideFields } from './sample-columns'

export type DiscoveryOptions = Pick<RowLayout, 'schema' | 'proto'> & ColumnOptions

export interface Discovery extends RecordShape {
  readonly format: RowLayout['format']
}

/**
 * The format and columns that most of the sample has. Null if it takes records, or more of them, to tell.
 * For a fleet, the columns are the fields that its flags may name.
 * @throws UsageError if the records cannot be read with these options.
 */
export async function discoverColumns(
  sample: readonly LogRecord[],
  options: DiscoveryOptions,
  schemas: SchemaSource | null,
): Promise<Discovery | null> {
  const declared = options.schema === null ? null : declaredColumns(options.schema)
  const values = sample.flatMap(({ value }) => value ?? [])
  if (values.length === 0) {
    if (declared === null || options.sampling?.each || options.sampling?.source) return null
    return withOptions({ format: 'avro', width: null, sourceColumns: declared }, options, [])
  }
  const trials = await readSample(sample, options, schemas)
  const best = bestOf(trials)
  refuse(
    best.records.length === 0 && schemas === null && sample.some((record) => schemaReferenceOf(record)?.afterId),
    "The topic's records name their schemas in headers. Give the schema registry with --registry URL.",
  )
  if (best.records.length === 0 || isOutnumbered(best, values)) throw new UsageError(whyUnreadable(values, trials))
  const found = describeRecords(best.records, options)
  const has = (...kinds: string[]): boolean => found.sourceColumns.some(({ kind }) => kinds.includes(kind))
  if (has('number', 'boolean')) return withOptions({ format: best.format, ...found }, options, best.records)
  if (found.sourceColumns.length === 0 || has('empty', 'sparse')) return null
  if (best.records.some(({ encoding }) => encoding.mayGainNumbers)) return null
  throw new UsageError("The topic's records have no numeric field, so there is no matrix to factor. Check --topic.")
}

/** A stray JSON record must not hide that a topic of framed Avro lacks its flag. */
function isOutnumbered({ format, records }: FormatTrial, values: readonly Buffer[]): boolean {
  // Any short line may pass for a number, or for a missing one.
  if (format === 'number') return 2 * records.length <= values.length
  return format === 'json' && values.filter((value) => framingOf(value) !== 'none').length > records.length
}

function framingOf(value: Buffer): 'confluent' | 'single-object' | 'none' {
  if (isSingleObject(value)) return 'single-object'
  // A registry counts its ids from 1, whereas unframed Avro that starts with a zero goes on with anything.
  return confluentId(value) > 0 && confluentId(value) < 2 ** 24 ? 'confluent' : 'none'
}

function whyUnreadable(values: readonly Buffer[], trials: readonly FormatTrial[]): string {
  const [own, avro, registry, protobuf, producer] = ['own', 'avro', 'registry', 'protobuf', 'producer'].map((name) =>
    trials.find(({ format }) => format === name),
  )
  const [[framing, framed]] = groupsBySize(values, framingOf)
  const none = `None of the topic's ${values.length} sampled records`
  if (framing === 'confluent' && registry?.problem)
    return `${none} can be read: ${registry.problem}. Check that --registry is the one its producers use.`
  const seemsConfluent = framing === 'confluent' && !registry
  if (avro) {
    const remedy = seemsConfluent
      ? 'They seem to have Confluent framing: give --registry URL instead.'
      : 'Give the very schema that the producer writes with.'
    return `${none} fits --schema: ${avro.problem}. ${remedy}`
  }
  if (protobuf) return `${none} fits --proto: ${protobuf.problem}. Check the file, and --message.`
  if (own?.problem) return `${none} can be read: ${own.problem}. Correct the producer.`
  if (seemsConfluent && framed.every(isIndexedProtobuf))
    return "The topic's records look like Protobuf with Confluent framing. Give --registry URL, or their schema with --proto FILE."
  if (seemsConfluent)
    return (
      "The topic's records seem to have Confluent framing. Give the schema registry with --registry URL, or, " +
      'if they are unframed Avro, their schema with --schema FILE.'
    )
  const appearance = framing === 'none' ? appearanceOf(values) : null
  if (appearance !== null) return `${none} can be read as it stands. They look like ${appearance}.`
  if (producer) return `${none} fits --source: ${producer.problem}. Leave --source out, or correct it.`
  try {
    framed.forEach(refuseLaterSingleObject)
  } catch (error) {
    // Someone else's single objects can start just as a later version of ours does.
    return `${messageOf(error)} If the records have a schema of your own, give it with --schema FILE.`
  }
  return (
    `${none} is JSON or in a format of kafka-tsqr: they are binary, with nothing that names their format. If they are Avro, give their schema ` +
    `with --schema FILE, or their registry with --registry URL.`
  )
}

function withOptions(discovery: Discovery, options: DiscoveryOptions, records: readonly SampledRecord[]): Discovery {
  const columns = withOutsideFields(discovery.sourceColumns, options, records)
  const time = options.time === null ? null : findColumn(columns, options.time, '--time')
  return { ...discovery, sourceColumns: columns.map((own) => (own === time ? { ...time, kind: 'time' } : own)) }
}
