// Confluent framing: each record names its schema in a registry.
import assert from 'node:assert'
import { messageOf, UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'
import { CONFLUENT_HEADER_BYTES } from '../../serde/binary/confluent'
import type { LogRecord } from '../../serde/records/log-record'
import type { Encoding, Frame, Framing, InputFormat } from '../fields/input-format'
import { schemaReferenceOf } from '../fields/schema-reference'
import type { RegisteredSchema, SchemaId, SchemaSource } from '../fields/schema-source'
import { avroEncoding, encodingOfSchema } from './avro-format'
import { parseAvroSchema } from './avro/schema'
import { unreadableEncoding } from './datum-encoding'
import { JSON_ENCODING } from './text-formats'
import { indexedFraming } from './protobuf-format'

const MAX_COMPILED_SCHEMAS = 256

/** Frames a value whose schema's id ends at `position`. */
type SchemaFraming = (value: Buffer, position: number) => Frame

export const registryFormat: InputFormat = {
  name: 'registry',
  description: 'written by the schemas of the registry',
  needsRegistry: true,
  suits: () => true,
  open(_, schemas) {
    if (schemas) return new RegistryFraming(schemas)
    throw new UsageError(
      "This run reads records whose schemas are in a registry. Give the registry's URL with --registry.",
    )
  },
}

export class RegistryFraming implements Framing {
  private readonly registered = new Map<SchemaId, SchemaFraming>()

  constructor(private readonly schemas: SchemaSource) {}

  async prepare(records: readonly LogRecord[]): Promise<void> {
    const ids = new Set<SchemaId>()
    for (const record of records) {
      const reference = schemaReferenceOf(record)
      if (reference) ids.add(reference.id)
    }
    for (const id of this.registered.keys()) {
      if (this.registered.size > MAX_COMPILED_SCHEMAS && !ids.has(id)) this.registered.delete(id)
    }
    for (const id of ids) {
      if (!this.registered.has(id)) this.registered.set(id, framingOf(id, await this.schemas.schemaById(id)))
    }
  }

  frame(record: LogRecord, value: Buffer): Frame | string {
    const reference = schemaReferenceOf(record)
    if (reference === null) return 'it lacks Confluent framing'
    const { id, afterId } = reference
    const framing = this.registered.get(id)
    if (!framing) assert.fail(`A record with schema ${id} was decoded without being prepared`)
    return afterId ? { ...framing(afterId, 0), position: 0 } : framing(value, CONFLUENT_HEADER_BYTES)
  }
}

function framingOf(id: SchemaId, schema: RegisteredSchema | null): SchemaFraming {
  const always = (encoding: Encoding): SchemaFraming => {
    return (_, position) => ({ encoding, position })
  }
  if (schema === null) return always(unreadableEncoding(`the registry has no schema with id ${id}`))
  const { type, text, references } = schema
  try {
    if (type === 'JSON') return always(JSON_ENCODING)
    if (type === 'PROTOBUF') return indexedFraming(text, references)
    if (type !== 'AVRO') return always(unreadableEncoding(`schema ${id} is of the unknown type ${excerpt(type)}`))
    const avro = parseAvroSchema(text, references)
    return always(references.length === 0 ? encodingOfSchema(avro) : avroEncoding(avro))
  } catch (error) {
    if (!(error instanceof UsageError)) throw error
    const language = type === 'AVRO' ? 'Avro' : 'Protobuf'
    return always(unreadableEncoding(`schema ${id} is not a usable ${language} schema: ${messageOf(error)}`))
  }
}
