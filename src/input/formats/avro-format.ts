import { fingerprint, hasHeader } from '../../serde/binary/record-format'
import { refuse } from '../../support/errors'
import { RowBuilder } from '../fields/row-builder'
import type { SourceColumn } from '../fields/table'
import { type Encoding, type Framing, rephrasing } from './encoding'
import { OWN_FAMILY, OWN_FRAMES } from './own-format'
import { refuseLaterVersion } from './own/record'
import { AvroValues, problemInDatum } from './avro/datum'
import { AvroFieldReader } from './avro/fields'
import { hasNumericCollection, listAvroFields } from './avro/listing'
import { type AvroType, canonicalForm, parseAvroSchema } from './avro/schema'

const withSchemaFile = rephrasing('The file given to --schema is not a usable Avro schema', 'Correct the file.')
const withRegistered = rephrasing('The schema that --registry gives for the topic cannot be used')

/** By the schema of `--schema`, unframed or as single objects. */
export function avroFraming({ schema }: { readonly schema: string | null }): Framing {
  const type = withSchemaFile(() => parseAvroSchema(schema ?? ''))
  const [encoding, header] = [avroEncoding(type), singleObjectHeader(type)]
  const [unframed, framed] = [0, header.length].map((position) => ({ encoding, position }))
  return { frame: (_, value) => (hasHeader(value, header) ? framed : unframed), isOurs: encoding.family === OWN_FAMILY }
}

/** The columns of `--schema`, or null if the data has a say in them. */
export function declaredColumns(schema: string): SourceColumn[] | null {
  return withSchemaFile(() => {
    const type = parseAvroSchema(schema)
    const columns = listAvroFields(type, [])
    if (avroEncoding(type).family === OWN_FAMILY || hasNumericCollection(type)) return null
    refuse(!columns.some(({ kind }) => kind === 'number'), 'it has no numeric field')
    return columns
  })
}

/** One of our own schemas is read as ours, and one that only bears such a name may be a later version of it. */
export function avroEncoding(type: AvroType, mayBeOurs = true): Encoding {
  const name = type.kind === 'record' ? type.name : ''
  const namesake = OWN_FRAMES.find(({ format }) => mayBeOurs && name === `tsqr.${format.name}`)
  if (namesake?.format.header.equals(singleObjectHeader(type))) return namesake.encoding
  return {
    family: `avro ${name}`,
    mayGainNumbers: hasNumericCollection(type),
    reader(layout) {
      const values = new AvroValues(type, layout)
      return (value, position) => {
        if (namesake) refuseLaterVersion(value, position, namesake.format)
        return values.read(value, position)
      }
    },
    scanner: (builder) => (builder instanceof RowBuilder && !namesake ? new AvroFieldReader(type, builder) : null),
    problemWith(body) {
      if (namesake) refuseLaterVersion(body, 0, namesake.format)
      return problemInDatum(type, body)
    },
    list: (bodies) => withRegistered(() => listAvroFields(type, bodies)),
  }
}

function singleObjectHeader(type: AvroType): Buffer {
  return Buffer.from([0xc3, 0x01, ...fingerprint(canonicalForm(type))])
}
