import { fingerprint, hasHeader } from '../../serde/binary/record-format'
import { refuse } from '../../support/errors'
import type { FieldReader } from '../fields/field-reader'
import { RowBuilder } from '../fields/row-builder'
import type { SourceColumn } from '../fields/table'
import { type Encoding, type FormatOptions, type Framing, rephrasing } from './encoding'
import { OWN_FORMATS, OwnRecord, refuseLaterVersion } from './own/record'
import { AvroValues, problemInDatum } from './avro/datum'
import { AvroFieldReader } from './avro/fields'
import { hasNumericCollection, listAvroFields } from './avro/listing'
import { type AvroType, canonicalForm, parseAvroSchema } from './avro/schema'

const withSchemaFile = rephrasing('The file given to --schema is not a usable Avro schema', 'Correct the file.')
const withRegistered = rephrasing('The schema that --registry gives for the topic cannot be used')

/** By the schema of `--schema`, unframed or as single objects. */
export function avroFraming({ schema, builder }: FormatOptions): Framing {
  const type = withSchemaFile(() => parseAvroSchema(schema ?? '', [], namesUsed(builder)))
  const [encoding, header] = [avroEncoding(type, builder), singleObjectHeader(type)]
  const [unframed, framed] = [0, header.length].map((position) => ({ encoding, position }))
  return { frame: (_, value) => (hasHeader(value, header) ? framed : unframed), isOurs: encoding instanceof OwnRecord }
}

/** The columns of `--schema`, or null if the data has a say in them. */
export function declaredColumns(schema: string): SourceColumn[] | null {
  return withSchemaFile(() => {
    const type = parseAvroSchema(schema)
    const columns = listAvroFields(type, [])
    if (avroEncoding(type) instanceof OwnRecord || hasNumericCollection(type)) return null
    refuse(!columns.some(({ kind }) => kind === 'number'), 'it has no numeric field')
    return columns
  })
}

/** One of our own schemas is read as ours, and one that only bears such a name may be a later version of it. */
export function avroEncoding(type: AvroType, builder?: FieldReader, mayBeOurs = true): Encoding {
  const namesake = OWN_FORMATS.find(({ name }) => mayBeOurs && type.name === `tsqr.${name}`)
  if (namesake?.header.equals(singleObjectHeader(type))) return new OwnRecord(namesake)
  const values = new AvroValues(type, builder?.layout.timezone)
  return {
    family: `avro ${type.name}`,
    mayGainNumbers: hasNumericCollection(type),
    read(value, position) {
      if (namesake) refuseLaterVersion(value, position, namesake)
      return values.read(value, position)
    },
    scanner: builder instanceof RowBuilder && !namesake ? new AvroFieldReader(type, builder) : null,
    problemWith: namesake ? undefined : (body) => problemInDatum(type, body),
    list: (bodies) => withRegistered(() => listAvroFields(type, bodies)),
  }
}

/** Each part of the paths that a run names. */
export function namesUsed(builder?: FieldReader): Set<string> {
  const { columns, sampling } = builder?.layout ?? {}
  const paths = [columns, builder?.fields.names, sampling?.each, sampling?.exclude].flatMap((some) => some ?? [])
  return new Set(paths.flatMap((path) => path.split('.')))
}

function singleObjectHeader(type: AvroType): Buffer {
  return Buffer.from([0xc3, 0x01, ...fingerprint(canonicalForm(type))])
}
