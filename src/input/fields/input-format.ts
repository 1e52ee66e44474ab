// What a record format provides. Each is one entry in formats/index.ts.
import type { BodyDecoder } from './body-decoder'
import type { Datum } from './datum'
import type { RowLayout } from './decoder'
import type { LogRecord } from '../../serde/records/log-record'
import type { ReadingBuilder } from './reading-builder'
import type { SchemaSource } from './schema-source'
import type { SourceColumn } from './table'

/** What the user has said of the records' format. */
export interface FormatOptions extends Pick<RowLayout, 'schema' | 'proto'> {
  readonly sampling?: { readonly source: string | null }
}

export interface InputFormat {
  /** Stored with a run, as its layout's `format`. */
  readonly name: string
  /** For messages: "The records are …". */
  readonly description: string
  /** Whether its schemas can only come from a registry. */
  readonly needsRegistry?: boolean
  /** Whether a new run with these options may be of this format. */
  suits(options: FormatOptions): boolean
  /** @throws UsageError if the options' schema cannot be used. */
  open(options: FormatOptions, schemas: SchemaSource | null): Framing
}

/** Tells how each record of a format is written. */
export interface Framing {
  /** As `RowDecoder.prepare`. Only the records that it was last prepared for are sure to be known. */
  prepare?(records: readonly LogRecord[]): Promise<void>
  /** A string says that the record lacks this format's framing. */
  frame(record: LogRecord, value: Buffer): Frame | string
  /** Sees each value that could not be read. @throws TsqrError if a later release wrote it. */
  refuseLater?(value: Buffer): void
}

export interface Frame {
  readonly encoding: Encoding
  /** Where the body starts. */
  readonly position: number
}

/** A record that can be read. */
export interface FramedRecord extends Frame {
  readonly record: LogRecord
  readonly value: Buffer
}

export interface RecordShape {
  readonly width: RowLayout['width']
  readonly sourceColumns: SourceColumn[]
}

/** A string says why the body cannot be read. */
export type DatumReader = (value: Buffer, position: number) => Datum | string

/** Hands a body's readings to a builder, or hands it nothing and says why the body cannot be read. */
export type ReadingDecoder = (record: LogRecord, value: Buffer, position: number) => string | null

/** How a record's body is written: in one schema, say. A body may hold any number of rows or readings. */
export interface Encoding {
  /** The versions of one schema share a family. */
  readonly family: string
  /** Null for rows of numbers that have no other structure. */
  readonly readDatum: DatumReader | null
  /** Whether later records may show numbers that these do not, as an array that is empty so far may. */
  readonly mayGainNumbers?: boolean
  /** Why a body cannot be read, or null if it can. */
  problemWith(value: Buffer, position: number): string | null
  /** The fields of records in this encoding. */
  describe(records: readonly FramedRecord[], options: Pick<RowLayout, 'time'>): RecordShape
  rowDecoder(layout: RowLayout): BodyDecoder
  readingDecoder(layout: RowLayout, builder: ReadingBuilder): ReadingDecoder
}
