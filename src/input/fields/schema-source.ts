/** A number is an id of Confluent's API. Headers may hold Confluent's GUID or Apicurio's global id instead. */
export type SchemaId = number | `guid ${string}` | `globalId ${bigint}`

export interface RegisteredSchema {
  /** As the registry names it: AVRO, JSON or PROTOBUF. */
  readonly type: string
  readonly text: string
  /** The schemas that it refers to, directly or not, each after those that it refers to itself. */
  readonly references: readonly string[]
}

/** A schema registry, as decoding needs it. */
export interface SchemaSource {
  /**
   * @returns null only if the registry itself says that it has no such schema.
   * @throws UnavailableError if it cannot answer now, and TsqrError if it refuses to.
   */
  schemaById(id: SchemaId): Promise<RegisteredSchema | null>
}
