// How records are written. A format's framing tells each record's encoding, and that reads the record's body.
import type { LogRecord } from '../../serde/records/log-record'
import { UsageError } from '../../support/errors'
import type { BodyReader, Datum } from '../fields/datum'
import type { FieldSelection } from '../fields/decoder'
import type { FieldReader } from '../fields/field-reader'
import type { SourceColumn } from '../fields/table'
import { OwnRecord } from './own/record'

export interface Framing {
  /** As `RowDecoder.prepare`. Only the records that it was last prepared for are sure to be known. */
  prepare?(records: readonly LogRecord[]): Promise<void>
  /** A string says that the record lacks this format's framing. */
  frame(record: LogRecord, value: Buffer): Frame | string
  /** Whether the records should be ours, so that one which cannot be read may be a later release's. */
  readonly isOurs?: boolean
}

export interface Frame {
  readonly encoding: Encoding
  /** Where the body starts. */
  readonly position: number
}

/** For a registry's schema: frames a value whose id ends at `position`. */
export type SchemaFraming = (value: Buffer, position: number) => Frame

/** One schema, say. A body may hold any number of rows or readings. */
export interface Encoding {
  /** The versions of one schema share a family. */
  readonly family: string
  /** Whether later records may show numbers that these do not, as an array that is empty so far may. */
  readonly mayGainNumbers?: boolean
  /** It is given the run's layout, once there is one. */
  reader(layout?: FieldSelection): BodyReader<Datum | OwnRecord>
  /** A faster way that begins a record and sets its fields. False leaves the record to the reader. */
  scanner?(builder: FieldReader): { scan(value: Buffer, position: number): boolean } | null
  /** A faster way to tell why a body cannot be read. Null if it can. */
  problemWith?(body: Buffer): string | null
  /** The fields of these bodies, where a schema says more of them than their values do. */
  list?(bodies: readonly Buffer[]): SourceColumn[]
}

/** Null means that the builder has taken the record. Rows of ours are left to the caller. */
export type BodyDecoder = (record: LogRecord, value: Buffer, position: number) => OwnRecord | string | null

export function bodyDecoder(encoding: Encoding, builder: FieldReader): BodyDecoder {
  const [read, scanner] = [encoding.reader(builder.layout), builder.takesFields ? encoding.scanner?.(builder) : null]
  return (record, value, position) => {
    if (scanner?.scan(value, position)) {
      builder.end(record)
      return null
    }
    const body = read(value, position)
    return typeof body === 'string' || body instanceof OwnRecord ? body : builder.addDatum(record, body)
  }
}

/** For records whose framing is sound, but whose schema cannot be used. */
export function unreadableEncoding(problem: string): Encoding {
  return { family: 'unreadable', reader: () => () => problem }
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
