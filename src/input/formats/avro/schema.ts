// avsc's own parser refuses schemas that registries hold: a hyphen in a namespace, or a default of a union's second branch.
import { messageOf, refuse, UsageError } from '../../../support/errors'
import { excerpt, forTerminal } from '../../../support/text'
import { type Fields, isFields, isList } from '../../fields/datum'
import { MAX_NESTING, MAX_SCHEMA_BYTES } from '../../fields/limits'

export interface AvroType {
  readonly kind: (typeof KINDS)[number] | 'union'
  /** The full name of a record, enum or fixed, and else ''. */
  name: string
  /** The length of every encoding of the type, or null if it varies. */
  size: number | null
  /** A union's branches, the type of a collection's items, or the types of a record's fields that take up any bytes. */
  parts: readonly AvroType[]
  /** A record's. `key` is the name by which the run knows the field. */
  fields: readonly { readonly name: string; readonly key: string; readonly type: AvroType }[]
  symbols: readonly string[]
  logicalType: string
  /** A decimal's. Null if each value has its own. */
  scale: number | null
  /** What its values are to a matrix, or null if they hold other values. */
  holds: 'number' | 'time' | 'text' | 'boolean' | 'empty' | null
}

const PRIMITIVES = ['null', 'boolean', 'int', 'long', 'float', 'double', 'bytes', 'string'] as const
const KINDS = [...PRIMITIVES, 'enum', 'fixed', 'record', 'array', 'map'] as const
const FIXED_SIZES: Partial<Record<string, number>> = { null: 0, boolean: 1, float: 4, double: 8 }
export const TOO_DEEP = `it nests more than ${MAX_NESTING} deep`

/**
 * `references` are schemas that define names which this one uses, each after those that it uses itself.
 * A renamed field keeps its former name, from `aliases`, if that is one of the `used` names.
 * @throws UsageError with the reason alone, for the caller to say which schema it was.
 */
export function parseAvroSchema(text: string, references: readonly string[] = [], used = new Set<string>()): AvroType {
  const [named, heights, definedHere] = [new Map<string, AvroType>(), new Map<AvroType, number>(), new Set<string>()]

  function parse(schema: unknown, namespace: string, depth: number): AvroType {
    refuse(depth > MAX_NESTING, TOO_DEEP)
    const inner = (part: unknown): AvroType => parse(part, namespace, depth + 1)
    if (isList(schema)) {
      const parts = schema.map(inner)
      if (parts.some(({ kind }) => kind === 'union')) fail('a union is directly inside a union')
      return { ...typeOf('union', {}), parts }
    }
    const definition: Fields = isFields(schema) ? schema : { type: isName(schema) ? schema : undefined }
    const { type: word = fail('a "type" is missing'), name, items, values, size, symbols, fields } = definition
    if (typeof word !== 'string') return inner(word)
    const kind = word === 'error' ? 'record' : KINDS.find((known) => known === word)
    if (kind === undefined)
      return named.get(qualify(word, namespace)) ?? named.get(word) ?? fail(`the type ${excerpt(word)} is not defined`)
    const type = typeOf(kind, definition)
    if (kind === 'array' || kind === 'map') type.parts = [inner(kind === 'array' ? items : values)]
    if (kind !== 'record' && kind !== 'enum' && kind !== 'fixed') return type

    if (!isName(name)) fail(`a type "${word}" has no name`)
    type.name = qualify(name, typeof definition.namespace === 'string' ? definition.namespace : namespace)
    refuse(definedHere.has(type.name), `the type ${excerpt(type.name)} is defined twice`)
    definedHere.add(type.name)
    // A record is defined before its fields, which may refer to it. Those see a size that varies.
    named.set(type.name, type)
    const lacks = (part: string): never => fail(`the ${kind} ${excerpt(type.name)} has no ${part}`)
    if (kind === 'fixed') type.size = isCount(size) ? size : lacks('valid "size"')
    if (kind === 'enum') type.symbols = isList(symbols) && symbols.every(isName) ? symbols : lacks('valid "symbols"')
    if (kind === 'record') addFields(type, isList(fields) ? fields : lacks('"fields"'), depth)
    return type
  }

  function addFields(record: AvroType, fields: readonly unknown[], depth: number): void {
    const namespace = record.name.slice(0, Math.max(0, record.name.lastIndexOf('.')))
    const names = new Set(fields.filter(isFields).map(({ name }) => name))
    record.fields = fields.map((field) => {
      if (!isFields(field) || !isName(field.name)) fail(`a field of ${excerpt(record.name)} has no name`)
      const aliases = isList(field.aliases) && !used.has(field.name) ? field.aliases.filter(isName) : []
      const key = aliases.find((alias) => used.has(alias) && !names.has(alias)) ?? field.name
      return { name: field.name, key, type: parse(field.type, namespace, depth + 1) }
    })
    refuse(names.size < fields.length, `two fields of ${excerpt(record.name)} have the same name`)
    record.parts = record.fields.map(({ type }) => type).filter(({ size }) => size !== 0)
    const size = record.parts.reduce((sum, type) => sum + (type.size ?? NaN), 0)
    record.size = Number.isSafeInteger(size) ? size : null
    // Records may nest by name, and one of a known size is passed over without counting its levels.
    const height = record.fields.reduce((most, { type }) => Math.max(most, heights.get(type) ?? 0), 0) + 1
    refuse(height > MAX_NESTING, TOO_DEEP)
    heights.set(record, height)
    // Debezium's record for a NUMERIC column that declares no scale.
    const kinds = record.name === 'io.debezium.data.VariableScaleDecimal' && record.parts.map(({ kind }) => kind).join()
    if (kinds === 'int,bytes') Object.assign(record, { holds: 'number', logicalType: 'decimal', scale: null })
  }

  function parseDocument(document: string): AvroType {
    refuse(document.length > MAX_SCHEMA_BYTES, `it is longer than ${MAX_SCHEMA_BYTES} characters`)
    definedHere.clear()
    try {
      return parse(JSON.parse(document.replace(/^\uFEFF/, '')), '', 0)
    } catch (error) {
      throw error instanceof UsageError ? error : new UsageError(`it is not JSON (${forTerminal(messageOf(error))})`)
    }
  }

  references.forEach(parseDocument)
  return parseDocument(text)
}

function fail(reason: string): never {
  throw new UsageError(reason)
}

/** As the specification asks, a logical type that does not suit its base type is ignored. */
function typeOf(kind: AvroType['kind'], { logicalType: logical, scale = 0 }: Fields): AvroType {
  const suits = logical === 'decimal' ? /bytes|fixed/.test(kind) && isCount(scale) : /int|long/.test(kind)
  const logicalType = suits && typeof logical === 'string' ? logical : ''
  const [size, holds] = [FIXED_SIZES[kind] ?? null, kindOf(kind, logicalType)]
  return { kind, name: '', size, parts: [], fields: [], symbols: [], logicalType, scale: scale as number, holds }
}

function kindOf(kind: AvroType['kind'], logicalType: string): AvroType['holds'] {
  if (/record|array|map|union/.test(kind)) return null
  if (kind === 'null' || kind === 'boolean') return kind === 'null' ? 'empty' : kind
  if (/^(date|(local-)?timestamp-(millis|micros|nanos))$/.test(logicalType)) return 'time'
  const isNumber = logicalType === 'decimal' || /int|long|float|double/.test(kind)
  return isNumber && !/^time-(millis|micros)$/.test(logicalType) ? 'number' : 'text'
}

function qualify(name: string, namespace: string): string {
  return namespace === '' || name.includes('.') ? name : `${namespace}.${name}`
}

function isName(value: unknown): value is string {
  return typeof value === 'string' && value !== ''
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0
}

/** The specification's Parsing Canonical Form, of which a fingerprint is taken. Not for a schema with references. */
export function canonicalForm(root: AvroType): string {
  const written = new Set<string>()
  const form = ({ kind: type, name, parts, fields, symbols, size }: AvroType): unknown => {
    if (type === 'union') return parts.map(form)
    if (type === 'array' || type === 'map') return { type, [type === 'array' ? 'items' : 'values']: form(parts[0]) }
    if (name === '' || written.has(name)) return name || type
    written.add(name)
    if (type === 'record') return { name, type, fields: fields.map(({ name, type }) => ({ name, type: form(type) })) }
    return type === 'enum' ? { name, type, symbols } : { name, type, size }
  }
  return JSON.stringify(form(root))
}
