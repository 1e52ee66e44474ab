// A message as plain values. protobufjs parses the schema and reads the wire types. Its own decoders are not used: they
// are source text made from the user's schema, and they take a field of the wrong wire type for a number.
import type { Field, FieldBase, Long, MapField, Reader, Type } from 'protobufjs'
import { decimalIn } from '../../numbers/decimal'
import { asFields, type Fields } from '../../fields/datum'
import type { DatumReader } from '../../fields/input-format'
import { MAX_NESTING, MAX_RECORD_SAMPLES } from '../../fields/limits'
import { CorruptData, endsTooSoon } from '../avro/cursor'
import { protobuf } from './schema'

const [VARINT, FIXED_64, SIZED, FIXED_32] = [0, 1, 2, 5]

const SCALARS: Partial<Record<string, [wireType: number, zero: unknown, read: (reader: Reader) => unknown]>> = {
  double: [FIXED_64, 0, (reader) => reader.double()],
  float: [FIXED_32, 0, (reader) => reader.float()],
  int32: [VARINT, 0, (reader) => reader.int32()],
  uint32: [VARINT, 0, (reader) => reader.uint32()],
  sint32: [VARINT, 0, (reader) => reader.sint32()],
  fixed32: [FIXED_32, 0, (reader) => reader.fixed32()],
  sfixed32: [FIXED_32, 0, (reader) => reader.sfixed32()],
  int64: [VARINT, 0, (reader) => integerOf(reader.int64())],
  uint64: [VARINT, 0, (reader) => integerOf(reader.uint64())],
  sint64: [VARINT, 0, (reader) => integerOf(reader.sint64())],
  fixed64: [FIXED_64, 0, (reader) => integerOf(reader.fixed64())],
  sfixed64: [FIXED_64, 0, (reader) => integerOf(reader.sfixed64())],
  bool: [VARINT, false, (reader) => reader.bool()],
  string: [SIZED, '', (reader) => Buffer.from(reader.bytes()).toString()],
  bytes: [SIZED, '', (reader) => `0x${Buffer.from(reader.bytes()).toString('hex')}`],
}

export function protobufReader(type: Type): DatumReader {
  return (value, position) => {
    try {
      return asFields(new MessageReader(value.subarray(position)).message(type, value.length - position, 1))
    } catch (error) {
      if (error instanceof CorruptData) return error.message
      return error instanceof RangeError ? endsTooSoon().message : 'it is not in the wire format of Protobuf'
    }
  }
}

class MessageReader {
  private readonly reader: Reader
  private values = 0

  constructor(bytes: Buffer) {
    this.reader = protobuf().Reader.create(bytes)
  }

  message(type: Type, end: number, depth: number): unknown {
    if (depth > MAX_NESTING) throw new CorruptData(`it nests more than ${MAX_NESTING} deep`)
    // Fields that are left out take no bytes, so a short record can unfold into very many.
    this.values += type.fieldsArray.length
    if (this.values > MAX_RECORD_SAMPLES) throw new CorruptData(`it has more than ${MAX_RECORD_SAMPLES} values`)
    const fields: Record<string, unknown> = Object.fromEntries(type.fieldsArray.map((f) => [f.name, absentValue(f)]))
    this.eachField(end, (id, wireType) => {
      const field = type.fieldsById[id] as Field | undefined
      if (!field || field.delimited) this.reader.skipType(wireType)
      else if (isMap(field)) this.readEntry(field, wireType, fields[field.name] as Record<string, unknown>, depth)
      else if (field.repeated) this.readItems(field, wireType, fields[field.name] as unknown[], depth)
      else fields[field.name] = this.value(field, wireType, depth)
    })
    return wellKnown(type, fields)
  }

  private eachField(end: number, read: (id: number, wireType: number) => void): void {
    const { reader } = this
    while (reader.pos < end) {
      const tag = reader.uint32()
      if (tag >>> 3 === 0) throw new CorruptData('a field has the number 0')
      read(tag >>> 3, tag & 7)
    }
    if (reader.pos > end) throw endsTooSoon()
  }

  private readItems(field: Field, wireType: number, items: unknown[], depth: number): void {
    const own = wireTypeOf(field)
    if (wireType !== SIZED || own === SIZED) return void items.push(this.value(field, wireType, depth))
    const end = this.endOfSized()
    while (this.reader.pos < end) items.push(this.value(field, own, depth))
    if (this.reader.pos > end) throw endsTooSoon()
  }

  private readEntry(field: Field, wireType: number, entries: Record<string, unknown>, depth: number): void {
    if (wireType !== SIZED) throw wrongType(field)
    const [keyField, valueField] = partsOfEntry(field)
    let [key, value] = [zeroOf(keyField), zeroOf(valueField)]
    this.eachField(this.endOfSized(), (id, inner) => {
      if (id === 1) key = this.value(keyField, inner, depth)
      else if (id === 2) value = this.value(valueField, inner, depth)
      else this.reader.skipType(inner)
    })
    entries[String(key)] = value
  }

  private value(field: Typed, wireType: number, depth: number): unknown {
    if (wireType !== wireTypeOf(field)) throw wrongType(field)
    const { resolvedType } = field
    if (resolvedType === null) return SCALARS[field.type]?.[2](this.reader)
    if ('fields' in resolvedType) return this.message(resolvedType, this.endOfSized(), depth + 1)
    const number = this.reader.int32()
    return number in resolvedType.valuesById ? resolvedType.valuesById[number] : `#${number}`
  }

  private endOfSized(): number {
    const end = this.reader.uint32() + this.reader.pos
    if (end > this.reader.len) throw endsTooSoon()
    return end
  }
}

type Typed = Pick<FieldBase, 'name' | 'type' | 'resolvedType'>

/** A compiled schema declares a map as a list of entries. */
function isMap({ map, repeated, resolvedType }: Field): boolean {
  return map || (repeated && !!resolvedType?.options?.map_entry)
}

function partsOfEntry(field: Field): Typed[] {
  if (!field.map) return (field.resolvedType as Type).fieldsArray
  return [{ name: field.name, type: (field as Field & Pick<MapField, 'keyType'>).keyType, resolvedType: null }, field]
}

function wireTypeOf({ type, resolvedType }: Typed): number {
  return resolvedType === null ? (SCALARS[type]?.[0] ?? SIZED) : 'fields' in resolvedType ? SIZED : VARINT
}

/** In proto3 a scalar that is left out is zero, unless it is `optional` or in a `oneof`. */
function absentValue(field: Field): unknown {
  if (isMap(field)) return Object.create(null)
  return field.repeated ? [] : field.hasPresence ? null : zeroOf(field)
}

function zeroOf({ type, resolvedType }: Typed): unknown {
  if (resolvedType === null) return SCALARS[type]?.[1]
  return 'fields' in resolvedType ? null : resolvedType.valuesById[0]
}

/** The standard messages that stand for one value. */
function wellKnown({ fullName }: Type, fields: Fields): unknown {
  const [seconds, nanos] = [Number(fields.seconds), Number(fields.nanos)]
  if (fullName === '.google.protobuf.Timestamp') return new Date(1e3 * seconds + Math.floor(nanos / 1e6))
  if (fullName === '.google.protobuf.Duration') return seconds + nanos / 1e9
  if (/^\.google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String)Value$/.test(fullName)) return fields.value
  if (fullName !== '.confluent.type.Decimal') return fields
  const bytes = Buffer.from(String(fields.value).slice(2), 'hex')
  return decimalIn(bytes, 0, bytes.length, Number(fields.scale))
}

function integerOf({ low, high, unsigned }: Long): number | string {
  const value = (unsigned ? high >>> 0 : high) * 2 ** 32 + (low >>> 0)
  return Number.isSafeInteger(value) ? value : String((BigInt(unsigned ? high >>> 0 : high) << 32n) + BigInt(low >>> 0))
}

function wrongType({ name }: Typed): CorruptData {
  return new CorruptData(`its field ${name} is not of the schema's type`)
}
