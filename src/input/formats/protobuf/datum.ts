// A message as plain values: protobufjs decodes it, and its fields are given the meaning that they have in any format.
import type { Field, Long, Type } from 'protobufjs'
import { asFields, type BodyReader, type Fields } from '../../fields/datum'
import { MAX_RECORD_SAMPLES } from '../../fields/limits'
import { CorruptData, endsTooSoon } from '../../fields/cursor'
import { decimalIn } from '../../numbers/decimal'
import { messagesWithin, protobuf } from './schema'

type Decoded = Fields & { readonly $unknowns?: readonly Uint8Array[] }

const WRAPPERS = ['Double', 'Float', 'Int32', 'Int64', 'UInt32', 'UInt64', 'Bool', 'String']

/** The messages that stand for one value, by full name. */
const STANDARD_VALUES: Partial<Record<string, (fields: Fields) => unknown>> = {
  ...Object.fromEntries(WRAPPERS.map((name) => [`.google.protobuf.${name}Value`, ({ value }: Fields) => value])),
  '.google.protobuf.Timestamp': ({ seconds, nanos }) =>
    new Date(1e3 * Number(seconds) + Math.floor(Number(nanos) / 1e6)),
  '.google.protobuf.Duration': ({ seconds, nanos }) => Number(seconds) + Number(nanos) / 1e9,
  '.google.type.Date': ({ year, month, day }) =>
    new Date(`${padded([year], 4)}-${padded([month, day], 2, '-')}T00:00Z`),
  '.google.type.TimeOfDay': ({ hours, minutes, seconds }) => padded([hours, minutes, seconds], 2, ':'),
  '.google.type.Decimal': ({ value }) => value,
  '.confluent.type.Decimal': ({ value, scale }) => decimalIn(Buffer.from(String(value).slice(2), 'hex'), Number(scale)),
}

/** Of the record that is being decoded. Fields that are left out take no bytes, so a short one can hold very many. */
let values = 0
const counted = new WeakSet<object>()

export function protobufReader(type: Type): BodyReader {
  if (!counted.has(type.root)) messagesWithin(type.root).forEach(countValuesOf)
  counted.add(type.root)
  const { Reader } = protobuf()
  return (value, position) => {
    const reader = Reader.create(value.subarray(position))
    reader.discardUnknown = false
    // A stray byte in a name should not cost the record its numbers.
    reader.stringVerify = () => reader.string()
    values = 0
    try {
      return asFields(messageValue(type, type.decode(reader)))
    } catch (error) {
      if (error instanceof CorruptData) return error.message
      return error instanceof RangeError ? endsTooSoon().message : 'it is not in the wire format of its schema'
    }
  }
}

function countValuesOf(type: Type): void {
  type.ctor = class extends protobuf().Message {
    constructor() {
      super()
      values += type.fieldsArray.length
      if (values > MAX_RECORD_SAMPLES) throw new CorruptData(`it has more than ${MAX_RECORD_SAMPLES} values`)
    }
  }
}

function messageValue(type: Type, message: Decoded): unknown {
  for (const bytes of message.$unknowns ?? []) refuseMistyped(type, protobuf().Reader.create(bytes).uint32())
  const fields: Record<string, unknown> = {}
  for (const field of type.fieldsArray) fields[field.name] = fieldValue(field, message)
  const standard = STANDARD_VALUES[type.fullName]
  return standard ? standard(fields) : fields
}

/** The library sets aside a field of the wrong wire type, which would then read as zero. */
function refuseMistyped(type: Type, tag: number): void {
  const field = type.fieldsById[tag >>> 3] as Field | undefined
  const isNewSymbol = field?.resolvedType instanceof protobuf().Enum && (tag & 7) === 0
  if (field && !isNewSymbol) throw new CorruptData(`its field ${field.name} is not of the schema's type`)
}

function fieldValue(field: Field, message: Decoded): unknown {
  const found = message[field.name]
  if (!field.repeated) {
    // In proto3 a scalar that is left out is zero, unless it is `optional` or in a `oneof`. So is a map's key or value.
    const isAbsent = field.hasPresence && !Object.hasOwn(message, field.name) && !field.parent?.options?.map_entry
    return isAbsent ? null : itemValue(field, found)
  }
  const items = (found as unknown[]).map((item) => itemValue(field, item))
  if (!field.resolvedType?.options?.map_entry) return items
  return Object.fromEntries((items as Fields[]).map(({ key, value }) => [String(key), value]))
}

function itemValue({ type, resolvedType }: Field, value: unknown): unknown {
  if (value === null) return null
  if (resolvedType && 'fields' in resolvedType) return messageValue(resolvedType, value as Decoded)
  if (resolvedType) return resolvedType.valuesById[value as number] ?? `#${value as number}`
  if (type === 'bytes') return `0x${Buffer.from(value as Uint8Array).toString('hex')}`
  return typeof value === 'object' ? integerOf(value as Long) : value
}

function integerOf({ low, high, unsigned }: Long): number | string {
  const value = (unsigned ? high >>> 0 : high) * 2 ** 32 + (low >>> 0)
  return Number.isSafeInteger(value) ? value : String((BigInt(unsigned ? high >>> 0 : high) << 32n) + BigInt(low >>> 0))
}

function padded(numbers: readonly unknown[], digits: number, separator = ''): string {
  return numbers.map((number) => String(number).padStart(digits, '0')).join(separator)
}
