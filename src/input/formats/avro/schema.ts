import { messageOf, refuse, UsageError } from '../../../support/errors'
import { excerpt, forTerminal } from '../../../support/text'
import { type Fields, isFields } from '../../fields/datum'
import { MAX_NESTING, MAX_SCHEMA_BYTES } from '../../fields/limits'

// avsc's own parser refuses schemas that registries hold: a hyphen in a namespace, or a default of a union's second branch.

/** `size` is the length of every encoding of the type, or null if it varies. */
export type AvroType = AvroScalar | AvroRecord | AvroCollection | AvroUnion

export interface AvroScalar {
  readonly kind: (typeof PRIMITIVES)[number] | 'enum' | 'fixed'
  readonly size: number | null
  /** The full name of an enum or fixed. */
  readonly name: string | null
  readonly symbols: readonly string[]
  readonly logicalType: string | null
  readonly scale: number
  /** What its values are to a matrix. */
  readonly holds: 'number' | 'time' | 'text' | 'boolean' | 'empty'
}

export interface AvroRecord {
  readonly kind: 'record'
  readonly name: string
  size: number | null
  fields: readonly { readonly name: string; readonly aliases: readonly string[]; readonly type: AvroType }[]
  /** The types of the fields that take up any bytes. */
  encoded: readonly AvroType[]
}

export interface AvroCollection {
  readonly kind: 'array' | 'map'
  readonly size: null
  readonly items: AvroType
}

export interface AvroUnion {
  readonly kind: 'union'
  readonly size: null
  readonly branches: readonly AvroType[]
}

const PRIMITIVES = ['null', 'boolean', 'int', 'long', 'float', 'double', 'bytes', 'string'] as const
const TOO_DEEP = `it nests more than ${MAX_NESTING} deep`
const FIXED_SIZES: Partial<Record<AvroScalar['kind'], number>> = { null: 0, boolean: 1, float: 4, double: 8 }

/**
 * `references` are schemas that define names which this one uses, each after those that it uses itself.
 * @throws UsageError with the reason alone, for the caller to say which schema it was.
 */
export function parseAvroSchema(text: string, references: readonly string[] = []): AvroType {
  const [named, heights, definedHere] = [new Map<string, AvroType>(), new Map<AvroType, number>(), new Set<string>()]

  function parse(schema: unknown, namespace: string, depth: number): AvroType {
    refuse(depth > MAX_NESTING, TOO_DEEP)
    if (Array.isArray(schema)) {
      const branches = schema.map((branch) => parse(branch, namespace, depth + 1))
      if (branches.some(({ kind }) => kind === 'union')) fail('a union is directly inside a union')
      return { kind: 'union', size: null, branches }
    }
    const definition: Fields = isFields(schema) ? schema : { type: isName(schema) ? schema : undefined }
    const { type = fail('a "type" is missing'), items, values } = definition
    if (typeof type !== 'string') return parse(type, namespace, depth + 1)
    if (type === 'array' || type === 'map')
      return { kind: type, size: null, items: parse(type === 'array' ? items : values, namespace, depth + 1) }
    if (type === 'record' || type === 'error' || type === 'enum' || type === 'fixed') {
      if (!isName(definition.name)) fail(`a type "${type}" has no name`)
      const name = qualify(definition.name, typeof definition.namespace === 'string' ? definition.namespace : namespace)
      if (type === 'enum' || type === 'fixed') return define(namedScalar(type, definition, name))
      return parseRecord(definition, name, depth)
    }
    const primitive = PRIMITIVES.find((kind) => kind === type)
    if (primitive) return scalar(primitive, definition)
    return named.get(qualify(type, namespace)) ?? named.get(type) ?? fail(`the type ${excerpt(type)} is not defined`)
  }

  function parseRecord({ fields }: Fields, name: string, depth: number): AvroRecord {
    if (!Array.isArray(fields)) fail(`the record ${excerpt(name)} has no "fields"`)
    // It is defined before its fields, which may refer to it. Those see a size that varies.
    const record = define<AvroRecord>({ kind: 'record', name, size: null, fields: [], encoded: [] })
    const namespace = name.slice(0, Math.max(0, name.lastIndexOf('.')))
    record.fields = fields.map((field: unknown) => {
      if (!isFields(field) || !isName(field.name)) fail(`a field of ${excerpt(name)} has no name`)
      const aliases = Array.isArray(field.aliases) ? field.aliases.filter(isName) : []
      return { name: field.name, aliases, type: parse(field.type, namespace, depth + 1) }
    })
    const names = new Set(record.fields.map((field) => field.name))
    refuse(names.size < fields.length, `two fields of ${excerpt(name)} have the same name`)
    record.encoded = record.fields.map((field) => field.type).filter((type) => type.size !== 0)
    const size = record.encoded.reduce((sum, type) => sum + (type.size ?? NaN), 0)
    record.size = Number.isSafeInteger(size) ? size : null
    // Records may nest by name, and one of a known size is passed over without counting its levels.
    const height = record.fields.reduce((most, { type }) => Math.max(most, heights.get(type) ?? 0), 0) + 1
    refuse(height > MAX_NESTING, TOO_DEEP)
    heights.set(record, height)
    return record
  }

  function define<T extends AvroType & { name: string }>(type: T): T {
    refuse(definedHere.has(type.name), `the type ${excerpt(type.name)} is defined twice`)
    definedHere.add(type.name)
    named.set(type.name, type)
    return type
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

function namedScalar(kind: 'enum' | 'fixed', definition: Fields, name: string): AvroScalar & { name: string } {
  const [{ size, symbols }, base] = [definition, { ...scalar(kind, definition), name }]
  if (kind === 'fixed')
    return isCount(size) ? { ...base, size } : fail(`the fixed ${excerpt(name)} has no valid "size"`)
  if (Array.isArray(symbols) && symbols.every(isName)) return { ...base, symbols }
  fail(`the enum ${excerpt(name)} has no valid "symbols"`)
}

/** As the specification asks, a logical type that does not suit its base type is ignored. */
function scalar(kind: AvroScalar['kind'], { logicalType, scale = 0 }: Fields): AvroScalar {
  const isBinary = kind === 'bytes' || kind === 'fixed'
  const suits = logicalType === 'decimal' ? isBinary && isCount(scale) : kind === 'int' || kind === 'long'
  const logical = suits && typeof logicalType === 'string' ? logicalType : null
  const [size, holds] = [FIXED_SIZES[kind] ?? null, kindOf(kind, logical ?? '')]
  return { kind, size, name: null, symbols: [], logicalType: logical, scale: isCount(scale) ? scale : 0, holds }
}

function kindOf(kind: AvroScalar['kind'], logicalType: string): AvroScalar['holds'] {
  if (kind === 'null' || kind === 'boolean') return kind === 'null' ? 'empty' : kind
  if (/^(date|(local-)?timestamp-(millis|micros|nanos))$/.test(logicalType)) return 'time'
  const isNumber = logicalType === 'decimal' || /^(int|long|float|double)$/.test(kind)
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
  const written = new Set<AvroType>()
  const form = (type: AvroType): unknown => {
    if (type.kind === 'union') return type.branches.map(form)
    if ('items' in type) return { type: type.kind, [type.kind === 'array' ? 'items' : 'values']: form(type.items) }
    if (type.name === null || written.has(type)) return type.name ?? type.kind
    written.add(type)
    const head = { name: type.name, type: type.kind }
    if ('fields' in type) return { ...head, fields: type.fields.map(({ name, type }) => ({ name, type: form(type) })) }
    return type.kind === 'enum' ? { ...head, symbols: type.symbols } : { ...head, size: type.size }
  }
  return JSON.stringify(form(root))
}
