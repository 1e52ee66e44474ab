import type * as Protobuf from 'protobufjs'
import { messageOf, UsageError } from '../../../support/errors'
import { excerpt, forTerminal } from '../../../support/text'
import { MAX_SCHEMA_BYTES } from '../../fields/limits'

/** A schema may import these without supplying them, as Confluent's registry allows. They come with protobufjs. */
const GOOGLE_FILES = ['any', 'duration', 'empty', 'field_mask', 'struct', 'timestamp', 'wrappers']

/** The others that it may, by package. */
const STANDARD_TYPES = {
  'confluent.type': 'message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }',
  'google.type': `
    message Date { int32 year = 1; int32 month = 2; int32 day = 3; }
    message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }
    message DateTime { int32 year = 1; int32 month = 2; int32 day = 3; int32 hours = 4; int32 minutes = 5; int32 seconds = 6; }
    message Interval { google.protobuf.Timestamp start_time = 1; google.protobuf.Timestamp end_time = 2; }
    message Decimal { string value = 1; }
    message Fraction { int64 numerator = 1; int64 denominator = 2; }
    message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }
    message LatLng { double latitude = 1; double longitude = 2; }
    message Quaternion { double x = 1; double y = 2; double z = 3; double w = 4; }
    message Color { float red = 1; float green = 2; float blue = 3; }
    message TimeZone { string id = 1; }
    message Expr {} message LocalizedText {} message PhoneNumber {} message PostalAddress {}
    enum DayOfWeek { DAY_OF_WEEK_UNSPECIFIED = 0; } enum Month { MONTH_UNSPECIFIED = 0; }
    enum CalendarPeriod { CALENDAR_PERIOD_UNSPECIFIED = 0; }`,
}

export function protobuf(): typeof Protobuf {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- most runs read no Protobuf, and start sooner without it
  return require('protobufjs') as typeof Protobuf
}

/**
 * The top-level messages of a `.proto` text, in its order. `imports` are the texts of the files that it needs.
 * @throws UsageError with the reason alone, for the caller to say which schema it was.
 */
export function parseProtoSchema(text: string, imports: readonly string[] = []): Protobuf.Type[] {
  const { Root, common } = protobuf()
  const root = new Root()
  for (const imported of new Set(imports)) parse(imported, root)
  const imported = new Set(messagesWithin(root))
  const packageName = parse(text, root).package
  const own = messagesIn(packageName ? root.define(packageName) : root).filter((type) => !imported.has(type))
  if (own.length === 0) throw new UsageError('it declares no message')
  return withReason(() => {
    const standard = new Root()
    for (const file of GOOGLE_FILES) standard.addJSON(common.get(`google/protobuf/${file}.proto`)?.nested ?? {})
    for (const [name, types] of Object.entries(STANDARD_TYPES))
      parse(`syntax = "proto3"; package ${name}; ${types}`, standard)
    for (const name of ['google.protobuf', ...Object.keys(STANDARD_TYPES)]) {
      const [given, supplied] = [root.define(name), standard.define(name).nestedArray]
      for (const type of [...supplied]) if (!given.get(type.name)) given.add(type)
    }
    messagesWithin(root).forEach(listMapsAsEntries)
    root.resolveAll()
    return own
  })
}

/** On the wire a map is a list of entries. Declared so, its keys and values are checked as any other field is. */
function listMapsAsEntries(type: Protobuf.Type): void {
  const { Field, MapField, Type } = protobuf()
  if (!type.fieldsArray.some(({ map }) => map)) return
  // All are added again, to keep their order.
  for (const field of [...type.fieldsArray]) {
    type.remove(field)
    if (field instanceof MapField) {
      const entry = new Type(`${field.name}_map_entry`, { map_entry: true })
      type.add(entry.add(new Field('key', 1, field.keyType)).add(new Field('value', 2, field.type)))
      type.add(new Field(field.name, field.id, entry.name, 'repeated'))
    } else type.add(field)
  }
}

/** The paths that a `.proto` text imports. */
export function importsOf(text: string): string[] {
  return parse(text, new (protobuf().Root)()).imports ?? []
}

export function messagesIn(namespace: Protobuf.NamespaceBase): Protobuf.Type[] {
  return namespace.nestedArray.filter((nested) => nested instanceof protobuf().Type)
}

export function messagesWithin(namespace: Protobuf.NamespaceBase): Protobuf.Type[] {
  const inner = namespace.nestedArray.filter((nested) => nested instanceof protobuf().Namespace)
  return [...messagesIn(namespace), ...inner.flatMap(messagesWithin)]
}

/**
 * The message of `--message`, by its full name or the end of it. Without one, the only message that no other one holds.
 * @throws UsageError
 */
export function messageNamed(messages: readonly Protobuf.Type[], name: string | null): Protobuf.Type {
  const isHeld = (type: Protobuf.Type): boolean =>
    messages.some((other) => other !== type && other.fieldsArray.some(({ resolvedType }) => resolvedType === type))
  const all = messagesWithin(messages[0].root)
  const named = (types: readonly Protobuf.Type[]): Protobuf.Type[] =>
    types.filter(({ fullName }) => fullName.endsWith(`.${name?.replace(/^\./, '')}`))
  const own = name === null ? messages.filter((type) => !isHeld(type)) : named(messages)
  const found = name === null || own.length > 0 ? own : named(all)
  if (found.length === 1) return found[0]
  const listed = (found.length > 1 ? found : messages).slice(0, 12).map(({ fullName }) => excerpt(fullName.slice(1)))
  const problem = name === null ? '--proto has several messages' : `--proto has no one message ${excerpt(name)}`
  throw new UsageError(`${problem}. Name the records' own with --message: ${listed.join(', ')}.`)
}

function parse(text: string, root: Protobuf.Root): Pick<Protobuf.IParserResult, 'package' | 'imports'> {
  if (text.length > MAX_SCHEMA_BYTES) throw new UsageError(`it is longer than ${MAX_SCHEMA_BYTES} characters`)
  const isDescriptor = /^[\w+/]+={0,2}$/.test(text)
  return withReason(() => (isDescriptor ? addDescriptor(text, root) : protobuf().parse(text, root, { keepCase: true })))
}

type FileDescriptor = Record<'package' | 'syntax', string> & Record<'messageType' | 'enumType', readonly object[]>
type FromDescriptor = { fromDescriptor(descriptor: object, edition: string): Protobuf.ReflectionObject }

/** Confluent's clients for Python and .NET register a compiled file, in base64, and a registry may hand it back so. */
function addDescriptor(base64: string, root: Protobuf.Root): ReturnType<typeof parse> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- loading it also adds `fromDescriptor` to the library's classes
  const { FileDescriptorProto } = require('protobufjs/ext/descriptor') as { FileDescriptorProto: Protobuf.Type }
  const file = FileDescriptorProto.decode(Buffer.from(base64, 'base64')) as unknown as FileDescriptor
  const { Type, Enum } = protobuf() as unknown as Record<'Type' | 'Enum', FromDescriptor>
  const namespace = file.package ? root.define(file.package) : root
  const edition = file.syntax === 'proto3' ? 'proto3' : 'proto2'
  for (const message of file.messageType) namespace.add(Type.fromDescriptor(message, edition))
  for (const choices of file.enumType) namespace.add(Enum.fromDescriptor(choices, edition))
  return { package: file.package, imports: [] }
}

function withReason<T>(use: () => T): T {
  try {
    return use()
  } catch (error) {
    throw new UsageError(forTerminal(messageOf(error).slice(0, 200)))
  }
}
