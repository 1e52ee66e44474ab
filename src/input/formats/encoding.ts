// How records are written. A format's framing tells each record's encoding, and that reads the record's body.
import type { LogRecord } from '../../serde/records/log-record'
import { UsageError } from '../../support/errors'
import type { BodyReader, Datum } from '../fields/datum'
import type { RowLayout } from '../fields/decoder'
import type { FieldReader } from '../fields/field-reader'
import type { SourceColumn } from '../fields/table'
import { jsonReader } from './json/parse'
import { JsonScanner } from './json/scanner'
import type { OwnRecord } from './own/record'

/** A number is an id of Confluent's API. Headers may hold Confluent's GUID or Apicurio's global id instead. */
export type SchemaId = number | `guid ${string}` | `globalId ${bigint}`

export interface RegisteredSchema {
  /** As the registry names it: AVRO, JSON or PROTOBUF. */
  readonly type: string
  readonly text: string
  /** The schemas that it refers to, directly or not, each after those that it refers to itself. */
  readonly references: readonly string[]
}

export interface SchemaSource {
  /**
   * @returns null only if the registry itself says that it has no such schema.
   * @throws UnavailableError if it cannot answer now, and TsqrError if it refuses to.
   */
  schemaById(id: SchemaId): Promise<RegisteredSchema | null>
}

/** What the user has said of the records' format. */
export interface FormatOptions extends Pick<RowLayout, 'schema' | 'proto'> {
  readonly sampling?: { readonly source: string | null }
  readonly registry: SchemaSource | null
  /** That of the run which reads them. A sample is read without one. */
  readonly builder?: FieldReader
}

export interface Framing {
  /** As `RowDecoder.prepare`. Only the records that it was last prepared for are sure to be known. */
  prepare?(records: readonly LogRecord[]): Promise<void>
  /** A string says that the record lacks this format's framing. */
  frame(record: LogRecord, value: Buffer): Frame | string
  /** Whether the records should be ours, so that one which cannot be read may be a later release's. */
  readonly isOurs?: boolean
}

/** `position` is where the body starts. */
export type Frame = { readonly encoding: Encoding; readonly position: number }

/** One schema, say. A body may hold any number of rows or readings. */
export interface Encoding {
  /** The versions of one schema share a family. */
  readonly family: string
  readonly read: BodyReader<Datum | OwnRecord>
  /** A faster way that begins a record of the builder's and sets its fields. False leaves the record to `read`. */
  readonly scanner?: { scan(value: Buffer, position: number): boolean } | null
  /** Whether later records may show numbers that these do not, as an array that is empty so far may. */
  readonly mayGainNumbers?: boolean
  /** A faster way to tell why a body cannot be read. Null if it can. */
  problemWith?(body: Buffer): string | null
  /** The fields of these bodies, where a schema says more of them than their values do. */
  list?(bodies: readonly Buffer[]): SourceColumn[]
}

export function jsonEncoding({ builder }: FormatOptions): Encoding {
  // A device may be named by a 64-bit id.
  const read = jsonReader(!!(builder?.layout.sampling ?? builder?.layout.where))
  return { family: 'json', read, scanner: builder?.takesFields ? new JsonScanner(builder) : null }
}

/** For records whose framing is sound, but whose schema cannot be used. */
export function unreadable(problem: string): Encoding {
  return { family: 'unreadable', read: () => problem }
}

/** A schema's parser refuses it with the reason alone. This says which schema it was, and what to do. */
export function rephrasing(subject: string, remedy = ''): <T>(use: () => T) => T {
  return (use) => {
    try {
      return use()
    } catch (error) {
      throw error instanceof UsageError ? new UsageError(`${subject}: ${error.message}. ${remedy}`.trim()) : error
    }
  }
}
