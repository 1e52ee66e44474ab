// Avro by the schema of `--schema`, unframed or as single objects.
import { fingerprint } from '../../serde/binary/record-format'
import { refuse } from '../../support/errors'
import type { Encoding, InputFormat } from '../fields/input-format'
import { RowBuilder } from '../fields/row-builder'
import type { SourceColumn } from '../fields/table'
import { AvroCursor, hasBytesAt, problemIn } from '../fields/cursor'
import { AvroValues, skip } from './avro/datum'
import { AvroFieldReader } from './avro/fields'
import { hasNumericCollection, listAvroFields } from './avro/listing'
import { type AvroType, canonicalForm, parseAvroSchema } from './avro/schema'
import { datumEncoding, rephrasing } from './datum-encoding'
import { OWN_FORMATS, type OwnFormat } from './own/encoders'
import { ownEncoding } from './own/encoding'
import { refuseLaterSingleObject, refuseLaterVersion } from './own/parser'

const withSchemaFile = rephrasing('The file given to --schema is not a usable Avro schema', 'Correct the file.')
const withRegistered = rephrasing('The schema that --registry gives for the topic cannot be used')
const cursor = new AvroCursor()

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
      refuseLater: encoding.readDatum ? undefined : refuseLaterSingleObject,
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
    refuse(!columns.some(({ kind }) => kind === 'number'), 'it has no numeric field')
    return columns
  })
}

/** One of our own schemas is read as ours. Not for a schema with references. */
export function encodingOfSchema(type: AvroType): Encoding {
  const namesake = OWN_FORMATS.find(({ name }) => type.kind === 'record' && type.name === `tsqr.${name}`)
  return namesake?.header.equals(singleObjectHeader(type)) ? ownEncoding(namesake) : avroEncoding(type, namesake)
}

/** `namesake` is the format of ours whose name the schema bears: it may be a later version of that. */
export function avroEncoding(type: AvroType, namesake?: OwnFormat): Encoding {
  const encoding = datumEncoding(
    type.kind === 'record' ? `avro ${type.name}` : 'avro',
    (layout) => {
      const values = new AvroValues(type, layout)
      return (value, position) => {
        if (namesake) refuseLaterVersion(value, position, namesake)
        return values.read(value, position)
      }
    },
    (builder) => (builder instanceof RowBuilder && !namesake ? new AvroFieldReader(type, builder) : null),
  )
  return {
    ...encoding,
    mayGainNumbers: hasNumericCollection(type),
    problemWith: (value, position) =>
      problemIn(() => {
        if (namesake) refuseLaterVersion(value, position, namesake)
        cursor.open(value, position)
        skip(cursor, type)
        cursor.finish()
      }),
    describe(records) {
      const sample = records.map(({ value, position }) => value.subarray(position))
      return { width: null, sourceColumns: withRegistered(() => listAvroFields(type, sample)) }
    },
  }
}

function singleObjectHeader(type: AvroType): Buffer {
  return Buffer.from([0xc3, 0x01, ...fingerprint(canonicalForm(type))])
}
