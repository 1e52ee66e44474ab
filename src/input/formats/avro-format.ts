// Avro by the schema of `--schema`, unframed or as single objects.
import { UsageError } from '../../support/errors'
import { fingerprint } from '../../serde/binary/record-format'
import { oneRow, rowFinisher } from '../fields/body-decoder'
import type { RowLayout } from '../fields/decoder'
import type { Encoding, InputFormat } from '../fields/input-format'
import type { SourceColumn } from '../fields/table'
import { conditionsOf } from '../fields/where'
import { hasBytesAt, leftOver } from './avro/cursor'
import { avroDatumReader } from './avro/datum'
import { AvroFieldReader } from './avro/fields'
import { hasNumericCollection, listAvroFields } from './avro/listing'
import { type AvroType, canonicalForm, parseAvroSchema } from './avro/schema'
import { problemWithDatum } from './avro/values'
import { datumEncoding } from './datum-encoding'
import { OWN_FORMATS, type OwnFormat } from './own/encoders'
import { ownEncoding } from './own/encoding'
import { OwnParser } from './own/parser'

export const avroFormat: InputFormat = {
  name: 'avro',
  description: 'Avro, by --schema',
  suits: ({ schema }) => schema !== null,
  open({ schema }) {
    const type = withSchemaFile(() => parseAvroSchema(schema ?? ''))
    const [encoding, header] = [encodingOfSchema(type), singleObjectHeader(type)]
    const [unframed, framed] = [0, header.length].map((position) => ({ encoding, position }))
    return {
      frame: (_, value) => (hasBytesAt(value, 0, header) ? framed : unframed),
      refuseLater: encoding.readDatum ? undefined : (value) => new OwnParser().refuseLaterSingleObject(value),
    }
  },
}

/** The columns of `--schema`, or null if the data has a say in them. */
export function declaredColumns(schema: string): SourceColumn[] | null {
  return withSchemaFile(() => {
    const type = parseAvroSchema(schema)
    if (encodingOfSchema(type).readDatum === null) return null
    const columns = listAvroFields(type, [])
    if (hasNumericCollection(type)) return null
    if (!columns.some(({ kind }) => kind === 'number')) throw new UsageError('it has no numeric field')
    return columns
  })
}

function withSchemaFile<T>(use: () => T): T {
  try {
    return use()
  } catch (error) {
    if (!(error instanceof UsageError)) throw error
    throw new UsageError(`The file given to --schema is not a usable Avro schema: ${error.message}. Correct the file.`)
  }
}

/** One of our own schemas is read as ours. Not for a schema with references. */
export function encodingOfSchema(type: AvroType): Encoding {
  const namesake = OWN_FORMATS.find(({ name }) => type.kind === 'record' && type.name === `tsqr.${name}`)
  if (!namesake) return avroEncoding(type)
  return namesake.header.equals(singleObjectHeader(type)) ? ownEncoding(namesake) : avroEncoding(type, namesake)
}

/** `namesake` is the format of ours whose name the schema bears: it may be a later version of that. */
export function avroEncoding(type: AvroType, namesake?: OwnFormat): Encoding {
  const parser = namesake && new OwnParser()
  const refuseLater = (value: Buffer, position: number): void => {
    if (namesake) parser?.refuseLaterVersion(value, position, namesake)
  }
  const family = type.kind === 'record' ? `avro ${type.name}` : 'avro'
  return {
    ...datumEncoding(family, (layout) => {
      const read = avroDatumReader(type, layout ? { timezone: layout.timezone, paths: pathsOf(layout) } : {})
      return (value, position) => (refuseLater(value, position), read(value, position))
    }),
    mayGainNumbers: hasNumericCollection(type),
    problemWith(value, position) {
      refuseLater(value, position)
      return problemWithDatum(type, value, position)
    },
    describe(records) {
      const samples = records.map(({ value, position }) => value.subarray(position))
      try {
        return { width: null, sourceColumns: listAvroFields(type, samples) }
      } catch (error) {
        if (!(error instanceof UsageError)) throw error
        throw new UsageError(`The schema that --registry gives for the topic cannot be used: ${error.message}.`)
      }
    },
    rowDecoder(layout) {
      const reader = new AvroFieldReader(type, layout)
      const result = oneRow(layout.columns.length)
      const finish = rowFinisher(layout, reader.outcome, result)
      return (record, value, position) => {
        refuseLater(value, position)
        const end = reader.read(value, position, result.values, 0)
        if (end < 0) return reader.problem
        return end < value.length ? leftOver(value.length - end) : finish(record)
      }
    },
  }
}

function pathsOf({ columns, time, where, sampling }: RowLayout): string[] {
  const named = sampling ? [sampling.by, sampling.pivot, sampling.value, sampling.each, sampling.exclude] : []
  return [columns, time, conditionsOf(where).map(({ field }) => field), ...named].flatMap((paths) => paths ?? [])
}

function singleObjectHeader(type: AvroType): Buffer {
  return Buffer.from([0xc3, 0x01, ...fingerprint(canonicalForm(type))])
}
