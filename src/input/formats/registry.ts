// Records that name their schemas in a registry: before the value, or in a header as Confluent and Apicurio write it.
import assert from 'node:assert'
import { CONFLUENT_HEADER_BYTES, confluentId } from '../../serde/binary/confluent'
import type { LogRecord } from '../../serde/records/log-record'
import { UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'
import { headersOf } from '../fields/envelope'
import { avroEncoding, namesUsed } from './avro-format'
import { parseAvroSchema } from './avro/schema'
import type { Encoding, FormatOptions, Framing, RegisteredSchema, SchemaId } from './encoding'
import { jsonEncoding, unreadable } from './encoding'
import { type Chooser, messageChooser } from './protobuf-format'

/** `afterId` is what follows an id in a header, where Protobuf chooses its message. */
type SchemaReference = { readonly id: SchemaId; readonly afterId?: Buffer }

const MAX_COMPILED_SCHEMAS = 256
const GUID_VERSION = 1
const GUID_END = 17
/** Protobuf's short form for the first message of a schema. */
const FIRST_MESSAGE = Buffer.of(0)
const NO_REGISTRY = "This run reads records whose schemas are in a registry. Give the registry's URL with --registry."

export function registryFraming(options: FormatOptions): Framing {
  const [{ registry, builder }, compiled] = [options, new Map<SchemaId, Encoding | Chooser>()]
  if (registry === null) throw new UsageError(NO_REGISTRY)
  const json = jsonEncoding(options)

  function compile(id: SchemaId, schema: RegisteredSchema | null): Encoding | Chooser {
    if (schema === null) return unreadable(`the registry has no schema with id ${id}`)
    const { type, text, references } = schema
    try {
      if (type === 'JSON') return json
      if (type === 'PROTOBUF') return messageChooser(text, references)
      if (type !== 'AVRO') return unreadable(`schema ${id} is of the unknown type ${excerpt(type)}`)
      return avroEncoding(parseAvroSchema(text, references, namesUsed(builder)), builder, references.length === 0)
    } catch (error) {
      if (!(error instanceof UsageError)) throw error
      const language = type === 'AVRO' ? 'Avro' : 'Protobuf'
      return unreadable(`schema ${id} is not a usable ${language} schema: ${error.message}`)
    }
  }

  return {
    async prepare(records) {
      const ids = new Set(records.map((record) => schemaReferenceOf(record)?.id))
      for (const id of compiled.keys()) if (compiled.size > MAX_COMPILED_SCHEMAS && !ids.has(id)) compiled.delete(id)
      for (const id of ids)
        if (id !== undefined && !compiled.has(id)) compiled.set(id, compile(id, await registry.schemaById(id)))
    },
    frame(record, value) {
      const reference = schemaReferenceOf(record)
      if (reference === null) return 'it lacks Confluent framing'
      const { id, afterId } = reference
      const found = compiled.get(id) ?? assert.fail(`A record with schema ${id} was decoded without being prepared`)
      if (typeof found !== 'function') return { encoding: found, position: afterId ? 0 : CONFLUENT_HEADER_BYTES }
      if (!afterId) return found(value, CONFLUENT_HEADER_BYTES)
      return { ...found(afterId.length > 0 ? afterId : FIRST_MESSAGE, 0), position: 0 }
    },
  }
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
  return id < 0 ? null : { id }
}

function referenceIn(name: string, bytes: Buffer): SchemaReference | null {
  const endingAt = (end: number, id: SchemaId): SchemaReference => ({ id, afterId: bytes.subarray(end) })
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
