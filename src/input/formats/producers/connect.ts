// Kafka Connect's JsonConverter, which wraps each value as {schema, payload}, and Debezium's events in it or without.
import { decimalIn } from '../../numbers/decimal'
import { asFields, type Fields, isFields, isList, objectsIn } from '../../fields/datum'
import { DAY_MS } from '../../fields/zones'
import { numberOf, type Producer, textOf } from './producer'

const instant = (perMs: number) => (value: unknown) => new Date(Math.floor(numberOf(value) / perMs))
const day = (value: unknown): Date => new Date(numberOf(value) * DAY_MS)
const timeOfDay = (perMs: number) => (value: unknown) => textOf(instant(perMs)(value)).slice(12, -2)

/** Connect's logical types, and Debezium's, by their schemas' names. */
const CONVERSIONS = new Map<unknown, (value: unknown, schema: Fields) => unknown>([
  ['org.apache.kafka.connect.data.Decimal', (value, { parameters }) => decimal(value, asFields(parameters).scale)],
  ['org.apache.kafka.connect.data.Timestamp', instant(1)],
  ['org.apache.kafka.connect.data.Date', day],
  ['org.apache.kafka.connect.data.Time', timeOfDay(1)],
  ['io.debezium.data.VariableScaleDecimal', (value) => decimal(asFields(value).value, asFields(value).scale)],
  ['io.debezium.time.Timestamp', instant(1)],
  ['io.debezium.time.MicroTimestamp', instant(1e3)],
  ['io.debezium.time.NanoTimestamp', instant(1e6)],
  ['io.debezium.time.Date', day],
  ['io.debezium.time.Time', timeOfDay(1)],
  ['io.debezium.time.MicroTime', timeOfDay(1e3)],
  ['io.debezium.time.NanoTime', timeOfDay(1e6)],
])
/** A struct's, by name. They are kept, since the items of an array share one schema. */
const fieldSchemas = new WeakMap<Fields, Map<unknown, Fields>>()

export const connect: Producer = {
  name: 'connect',
  description: "Kafka Connect's, each with its schema",
  skipsTombstones: true,
  recognises: isWrapped,
  unpacker: () => (datum) => {
    const payload = payloadOf(datum)
    return [payload === null ? null : { fields: asFields(payload) }]
  },
}

/** The row after the change is the record. */
export const debezium: Producer = {
  name: 'debezium',
  description: "Debezium's change events",
  skipsTombstones: true,
  recognises: (datum) => isChange(payloadOf(datum)),
  unpacker: () => (datum) => {
    const change = payloadOf(datum)
    if (change === null) return [null]
    if (!isChange(change)) return 'it is not a change event of Debezium'
    // A delete or a truncation leaves no row.
    return [isFields(change.after) ? { fields: change.after } : null]
  },
}

function isChange(value: unknown): value is Fields {
  if (!isFields(value) || typeof value.op !== 'string' || !/^[cudrt]$/.test(value.op)) return false
  return 'after' in value || 'before' in value || 'source' in value
}

/** The value within the wrapper, with its decimals as numbers and its times as times. Any other datum stays as it is. */
function payloadOf(datum: unknown): unknown {
  return isWrapped(datum) ? converted(datum.payload, datum.schema) : datum
}

function isWrapped(datum: unknown): datum is Fields {
  if (!isFields(datum) || !('payload' in datum) || Object.keys(datum).length !== 2) return false
  return datum.schema === null || (isFields(datum.schema) && typeof datum.schema.type === 'string')
}

function converted(value: unknown, schema: unknown): unknown {
  if (value === null || !isFields(schema)) return value
  const convert = CONVERSIONS.get(schema.name)
  if (convert) return convert(value, schema)
  if (isList(value)) return value.map((item) => converted(item, schema.items))
  if (!isFields(value)) return value
  const schemas = fieldSchemas.get(schema) ?? new Map(objectsIn(schema.fields).map((field) => [field.field, field]))
  fieldSchemas.set(schema, schemas)
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [name, converted(item, schemas.get(name) ?? schema.values)]),
  )
}

/** Base64 of the unscaled integer, or with `decimal.format=NUMERIC` a plain number. */
function decimal(value: unknown, scale: unknown): unknown {
  // A NUMERIC integer too long for a double comes as its digits.
  if (typeof value !== 'string' || /^-?\d{16,}$/.test(value)) return value
  const number = decimalIn(Buffer.from(value, 'base64'), numberOf(scale))
  return Number.isNaN(number) ? 'an unreadable decimal' : number
}
