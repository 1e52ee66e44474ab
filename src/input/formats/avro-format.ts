import { fingerprint, hasHeader } from '../../serde/binary/record-format'
import { refuse } from '../../support/errors'
import { asFields } from '../fields/datum'
import type { FieldReader } from '../fields/field-reader'
import { FieldTree } from '../fields/field-tree'
import { MAX_FIELDS, MAX_NESTING } from '../fields/limits'
import { RowBuilder } from '../fields/row-builder'
import type { SourceColumn } from '../fields/table'
import { AvroFieldReader, AvroValues, problemInDatum } from './avro/datum'
import { type AvroType, canonicalForm, parseAvroSchema, TOO_DEEP } from './avro/schema'
import { type Encoding, type FormatOptions, type Framing, rephrasing } from './encoding'
import { OWN_FORMATS, OwnRecord, refuseLaterVersion } from './own/record'

/** A schema can name exponentially many fields. */
const MAX_VISITS = 16 * MAX_FIELDS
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

/** Each value is of the kind that its type says: a long is a number however large, and a string is text. */
class KindValues extends AvroValues {
  protected override scalar(type: AvroType): unknown {
    const value = super.scalar(type)
    return type.holds === 'text' ? 'text' : type.holds === 'number' ? Number(value) : (value ?? undefined)
  }
}

/**
 * The fields of a schema by dotted path. The items of arrays and maps, and the depth of a recursive record, are
 * those of the sample's sound datums.
 * @throws UsageError with the reason alone, if the schema has too many fields.
 */
export function listAvroFields(schema: AvroType, sample: readonly Buffer[]): SourceColumn[] {
  const [root, enclosing] = [new FieldTree(), new Set<AvroType>()]
  let [visits, datums] = [0, 0]
  const declare = (type: AvroType, tree: FieldTree | null): void => {
    refuse(root.isFull || ++visits > MAX_VISITS, `it has ${MAX_FIELDS} fields or more`)
    if (tree === null || type.kind === 'null' || enclosing.has(type)) return
    if (type.holds) (tree === root ? root.field('value') : tree)?.declare(type.holds)
    else if (type.kind === 'union') for (const branch of type.parts) declare(branch, tree)
    else if (type.kind === 'record') {
      refuse(enclosing.add(type).size > MAX_NESTING, TOO_DEEP)
      for (const field of type.fields) declare(field.type, tree.field(field.name))
      enclosing.delete(type)
    }
  }
  declare(schema, root)
  for (const values = new KindValues(schema); datums < sample.length && visits < 8 * MAX_VISITS; datums++) {
    const datum = values.read(sample[datums], 0)
    if (typeof datum !== 'string') root.add(asFields(datum))
    visits += values.count
  }
  return root.list(datums)
}

/** Whether sample data could show numbers that the schema alone does not. */
function hasNumericCollection(root: AvroType): boolean {
  // A set's loop also visits what is added to it on the way.
  const [outside, inside] = [new Set([root]), new Set<AvroType>()]
  for (const { kind, parts } of outside) for (const part of parts) (/array|map/.test(kind) ? inside : outside).add(part)
  for (const { parts } of inside) for (const part of parts) inside.add(part)
  return [...inside].some(({ holds }) => holds === 'number')
}
