// Where a record names its schema: before its value, or in a header as Confluent's or Apicurio's serializers write it.
import { CONFLUENT_HEADER_BYTES, confluentId } from '../../serde/binary/confluent'
import type { LogRecord } from '../../serde/records/log-record'
import { headersOf } from './envelope'
import type { SchemaId } from './schema-source'

const GUID_VERSION = 1
const GUID_END = 17
/** Protobuf's short form for the first message of a schema. */
const FIRST_MESSAGE = Buffer.of(0)

export interface SchemaReference {
  readonly id: SchemaId
  /** Null if the id is in the value. Otherwise what follows it in the header, where Protobuf chooses its message. */
  readonly afterId: Buffer | null
}

/** A header wins, as it does in Confluent's own deserializer. */
export function schemaReferenceOf(record: LogRecord): SchemaReference | null {
  const { value, headers } = record
  if (value === null) return null
  for (const [name, bytes] of headers ? headersOf(record).reverse() : []) {
    const reference = bytes && referenceIn(name, bytes)
    if (reference) return reference
  }
  const id = confluentId(value)
  return id < 0 ? null : { id, afterId: null }
}

function referenceIn(name: string, bytes: Buffer): SchemaReference | null {
  const endingAt = (end: number, id: SchemaId): SchemaReference => ({
    id,
    afterId: bytes.length > end ? bytes.subarray(end) : FIRST_MESSAGE,
  })
  if (name === '__value_schema_id') {
    if (confluentId(bytes) >= 0) return endingAt(CONFLUENT_HEADER_BYTES, confluentId(bytes))
    if (bytes[0] !== GUID_VERSION || bytes.length < GUID_END) return null
    const guid = bytes.toString('hex', 1, GUID_END).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
    return endingAt(GUID_END, `guid ${guid}`)
  }
  if (bytes.length !== 8) return null
  // Apicurio serves its content ids as the ids of Confluent's API.
  if (name === 'apicurio.value.contentId') return endingAt(8, Number(bytes.readBigUInt64BE()))
  return name === 'apicurio.value.globalId' ? endingAt(8, `globalId ${bytes.readBigUInt64BE()}`) : null
}
