import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Type } from 'avsc'
import { release } from '../../kernels/buffer-pool'
import { TsqrError } from '../../support/errors'
import { compileSchema, decodeFrom, encodeAfter } from './block-codec'
import { confluentHeader } from './confluent'

const SCHEMA_FOLDER = join(__dirname, '../../../schemas')
const SINGLE_OBJECT_MAGIC = Buffer.from([0xc3, 0x01])
export const SINGLE_OBJECT_HEADER_BYTES = 10
/** The first field of every record. A version below 64 is a single zigzag byte. */
const VERSION_FIELD = { name: 'version', type: 'int' }

/** The types that the build makes from schemas/ are read-only throughout. This is one that is changed in place. */
export type Mutable<T> = T extends ArrayBufferView ? T : { -readonly [Field in keyof T]: Mutable<T[Field]> }

/** A registry's id for each of our schemas, by name. Empty for a run without a registry. */
export type SchemaIds = Readonly<Record<string, number>>

interface FormatOptions {
  /** The run format that last changed this record. It is every record's first field, so any release can name it. */
  readonly version?: number
  /** The schema's path under `schemas/`, without its ending, if that is not the record's name. */
  readonly file?: string
  /** For records that hold blocks: their large fields are decoded into pooled memory, for the reader to release. */
  readonly pooled?: boolean
}

/** One version of a record type, framed as an Avro single object: C3 01, the schema's fingerprint, the body. */
export class RecordFormat<T extends object> {
  readonly version = this.options.version ?? 1
  /** Made on first use, since a command needs few of the formats. */
  private loaded?: { readonly afterVersion: Type; readonly header: Buffer }

  constructor(
    readonly name: string,
    private readonly options: FormatOptions = {},
  ) {}

  get schemaText(): string {
    return readFileSync(join(SCHEMA_FOLDER, `${this.options.file ?? this.name}.avsc`), 'utf8')
  }

  get header(): Buffer {
    return this.load().header
  }

  matches(bytes: Buffer, ids?: SchemaIds): boolean {
    return hasHeader(bytes, this.headerFor(ids))
  }

  /** The bytes may share a block's memory, so the value's numbers must not change afterward. */
  encode(value: T, header: Buffer = this.header): Buffer {
    return encodeAfter(header, this.version, this.load().afterVersion, value)
  }

  /** For a record that users read. With an id in the run's registry, it is framed the Confluent way. */
  write(value: T, ids: SchemaIds): Buffer {
    return this.encode(value, this.headerFor(ids))
  }

  /** As `encode`, in memory that is not pooled, for bytes that are kept or go inside another record. */
  encodeToKeep(value: T): Buffer {
    const pooled = this.encode(value)
    const bytes = Buffer.from(pooled)
    release(pooled)
    return bytes
  }

  /** avsc trusts array counts, so bytes from users must not come this way. */
  decode(bytes: Buffer, ids?: SchemaIds): T {
    return decodeFrom(bytes, this.startOf(bytes, ids), this.load().afterVersion, this.options.pooled) as T
  }

  /** Where the fields after the version begin. It refuses a foreign record, and one of a later version. */
  startOf(bytes: Buffer, ids?: SchemaIds): number {
    const header = isSingleObject(bytes) ? this.header : this.headerFor(ids)
    if (!hasHeader(bytes, header)) throw unknownFormat(bytes, this.name, this.version)
    const version = bytes[header.length] / 2
    if (version > this.version) throw newerFormat(this.name, version, this.version)
    return header.length + 1
  }

  private headerFor(ids?: SchemaIds): Buffer {
    return ids && this.name in ids ? confluentHeader(ids[this.name]) : this.header
  }

  /** The version is kept from avsc, since adding it to a value and taking it out again would copy the value. */
  private load(): NonNullable<RecordFormat<T>['loaded']> {
    if (this.loaded) return this.loaded
    const schema = JSON.parse(this.schemaText) as { fields: unknown[] }
    const afterVersion = compileSchema({ ...schema, fields: schema.fields.slice(1) })
    const canonical = afterVersion.schema() as { fields: unknown[] }
    canonical.fields.unshift(VERSION_FIELD)
    const header = Buffer.concat([SINGLE_OBJECT_MAGIC, fingerprint(JSON.stringify(canonical))])
    return (this.loaded = { afterVersion, header })
  }
}

/** A loop, since `Buffer.compare` costs more than that for so few bytes. */
export function hasHeader(bytes: Buffer, header: Buffer): boolean {
  if (bytes.length <= header.length) return false
  for (let i = 0; i < header.length; i++) if (bytes[i] !== header[i]) return false
  return true
}

export function isSingleObject(bytes: Buffer): boolean {
  return bytes.length > SINGLE_OBJECT_HEADER_BYTES && bytes[0] === 0xc3 && bytes[1] === 0x01
}

/** 0 for a record that is none of ours. */
export function versionOf(bytes: Buffer): number {
  const version = isSingleObject(bytes) ? bytes[SINGLE_OBJECT_HEADER_BYTES] / 2 : 0
  return Number.isInteger(version) ? version : 0
}

export function unknownFormat(bytes: Buffer, expected: string, latest = 1): TsqrError {
  if (versionOf(bytes) > latest) return newerFormat(expected, versionOf(bytes), latest)
  return new TsqrError(
    `Found a foreign record in place of a ${expected} record. Only kafka-tsqr may write to a run's topics: ` +
      'stop the other producer, then replay the job.',
  )
}

function newerFormat(name: string, version: number, latest: number): TsqrError {
  return new TsqrError(
    `Found a ${name} record of format version ${version}, but this release reads up to version ${latest}. ` +
      'Upgrade kafka-tsqr.',
  )
}

const POLYNOMIAL = 0xc15d213aa4d7a795n
const REMAINDERS = BigUint64Array.from({ length: 256 }, (_, byte) => {
  let crc = BigInt(byte)
  for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? POLYNOMIAL : 0n)
  return crc
})

/** CRC-64-AVRO of a schema's canonical form, little-endian. */
export function fingerprint(canonicalSchema: string): Buffer {
  let crc = POLYNOMIAL
  for (const byte of Buffer.from(canonicalSchema)) crc = (crc >> 8n) ^ REMAINDERS[Number(crc & 255n) ^ byte]
  const bytes = Buffer.alloc(8)
  bytes.writeBigUInt64LE(crc)
  return bytes
}
