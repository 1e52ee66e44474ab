// A Parquet file's columns, a span of rows at a time.
import { readSync } from 'node:fs'
import { createRequire } from 'node:module'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import type * as Parquet from 'hyparquet' with { 'resolution-mode': 'import' }
import { messageOf, UsageError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'
import { mebibytes } from '../../fields/limits'
import { DAY_MS } from '../../fields/zones'
import { type Fields, isFields, isList } from '../../fields/datum'
import { decimalIn } from '../../numbers/decimal'
import { type Input, seekable } from '../io/input'

/** With the first byte of a page's header or of the footer, so that a CSV's column may be named PAR1. */
export const PARQUET_MAGIC = 'PAR1\x15'

const SAMPLED_ROWS = 1000
/** One page, once decompressed. */
const MAX_PAGE_BYTES = 256 << 20

/** The same as the library's Dates would be, without an object for each. */
const TIMES_AS_MS = {
  timestampFromMilliseconds: Number,
  timestampFromMicroseconds: (count: bigint) => Math.floor(Number(count) / 1000),
  timestampFromNanoseconds: (count: bigint) => Math.floor(Number(count / 1000n) / 1000),
  dateFromDays: (days: number) => days * DAY_MS,
}

/** Successive rows of one row group. */
export interface Span {
  readonly group: Parquet.RowGroup
  readonly start: number
  readonly rows: number
}

export class ParquetFile {
  readonly groups = this.options.metadata.row_groups
  /** The columns at the top of the schema. */
  readonly columns = this.library.parquetSchema(this.options.metadata).children

  private constructor(
    private readonly name: string,
    private readonly library: typeof Parquet,
    private readonly options: Parquet.ParquetReadOptions & { metadata: Parquet.FileMetaData },
  ) {}

  static async open(input: Input): Promise<ParquetFile> {
    const [{ handle, size }, library] = [await seekable(input), await import('hyparquet')]
    const slice = (start: number, end = size): ArrayBuffer => {
      if (!(start >= 0 && start <= end && end <= size)) throw new Error('it ends too soon')
      const bytes = Buffer.allocUnsafeSlow(end - start)
      readSync(handle.fd, bytes, 0, bytes.length, start)
      return bytes.buffer
    }
    const file = { byteLength: size, slice }
    try {
      const metadata = await library.parquetMetadataAsync(file)
      return new ParquetFile(input.name, library, { file, metadata, compressors: await decompressors(metadata) })
    } catch (error) {
      unreadable(input.name, error)
    }
  }

  /** All the rows, by row group. A group that has more than `mostRows` comes in parts. */
  *spans(mostRows: number): Iterable<Span> {
    for (const group of this.groups) {
      for (let start = 0, rows = Number(group.num_rows); start < rows; start += mostRows)
        yield { group, start, rows: Math.min(mostRows, rows - start) }
    }
  }

  /** A flat column of numbers or times, with NaN for null. */
  async readNumbers(column: Parquet.SchemaTree, span: Span, into: Float64Array): Promise<void> {
    let at = 0
    for (const page of await this.pages(column, span, TIMES_AS_MS)) {
      if (page instanceof Float64Array || page instanceof Float32Array) into.set(page, at)
      else for (let row = 0; row < page.length; row++) into[at + row] = Number(page[row] ?? NaN)
      at += page.length
    }
  }

  /** Gives each row of the span as a record of these columns, in the values that JSON would have. */
  async readRecords(columns: readonly Parquet.SchemaTree[], span: Span): Promise<(row: number) => Fields> {
    const values = columns.map((): unknown[] => [])
    for (const [at, column] of columns.entries())
      for (const page of await this.pages(column, span, {}))
        for (const cell of page) values[at].push(plain(cell, column))
    return (row) => {
      const record: Record<string, unknown> = {}
      for (let at = 0; at < columns.length; at++) record[columns[at].element.name] = values[at][row]
      return record
    }
  }

  async firstRecords(columns: readonly Parquet.SchemaTree[]): Promise<Fields[]> {
    const [span] = this.spans(SAMPLED_ROWS)
    const recordAt = await this.readRecords(columns, span)
    return Array.from({ length: span.rows }, (_, row) => recordAt(row))
  }

  /** The span's cells of one column. */
  private async pages({ element }: Parquet.SchemaTree, span: Span, parsers: Partial<Parquet.ParquetParsers>) {
    const { group, start, rows } = span
    const { name, converted_type: type, repetition_type: repetition, precision = 0, scale = 0 } = element
    // The library rounds a long decimal twice, so it is asked for the unscaled integers.
    const isLong = type === 'DECIMAL' && precision > 15 && repetition !== 'REPEATED'
    const asked = isLong ? { ...element, converted_type: undefined } : element
    const schema = this.options.metadata.schema.map((each) => (each === element ? asked : each))
    const metadata = { ...this.options.metadata, schema, row_groups: [group], num_rows: group.num_rows }
    const choice = { metadata, parsers, utf8: !isLong, columns: [name], rowStart: start, rowEnd: start + rows }
    const pages: Parquet.DecodedArray[] = []
    const onChunk = ({ columnData: page, rowStart, rowEnd }: Parquet.ColumnData): void => {
      const isWithin = rowStart >= start && rowEnd <= start + rows
      pages.push(isWithin ? page : page.slice(Math.max(0, start - rowStart), Math.max(0, start + rows - rowStart)))
    }
    const fail = (error: unknown): never => unreadable(this.name, error)
    await this.library.parquetRead({ ...this.options, ...choice, onChunk }).catch(fail)
    if (pages.reduce((sum, { length }) => sum + length, 0) !== rows) fail(`the column ${name} lacks some of its rows`)
    return isLong ? pages.map((page) => Array.from(page, (cell) => scaled(cell, scale))) : pages
  }
}

function scaled(cell: unknown, scale: number): number | null {
  if (cell instanceof Uint8Array) return decimalIn(Buffer.from(cell), scale)
  return typeof cell === 'bigint' ? Number(`${cell}e${-scale}`) : null
}

/** Whether a column's times are a wall clock's, which `--timezone` places. */
export function isLocalTime({ converted_type: older, logical_type: type }: Parquet.SchemaElement): boolean {
  return older === 'DATE' || (type?.type === 'TIMESTAMP' && !type.isAdjustedToUTC)
}

/** How many of a time of day's units make a millisecond. Null for any other column. */
export function clockUnits({ converted_type: older, logical_type: type }: Parquet.SchemaElement): number | null {
  const unit = type?.type === 'TIME' ? type.unit : /^TIME_(\w+)/.exec(older ?? '')?.[1]
  return unit === undefined ? null : unit === 'NANOS' ? 1e6 : unit === 'MICROS' ? 1e3 : 1
}

function plain(value: unknown, column: Parquet.SchemaTree): unknown {
  if (value == null || value instanceof Uint8Array) return null
  if (typeof value === 'string') return value
  if (isList(value)) return value.map((item) => plain(item, column))
  const { element, children } = column
  if (isFields(value)) {
    const schemaOf = (key: string): Parquet.SchemaTree => children.find((child) => child.element.name === key) ?? column
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item, schemaOf(key))]))
  }
  if (value instanceof Date)
    return isoText(value).slice(0, element.converted_type === 'DATE' ? 10 : isLocalTime(element) ? -1 : undefined)
  const perMs = clockUnits(element)
  if (perMs !== null) return isoText(new Date(Number(value) / perMs)).slice(11, -1)
  // A 64-bit id keeps all its digits.
  return typeof value !== 'bigint' ? value : Number.isSafeInteger(Number(value)) ? Number(value) : String(value)
}

function isoText(date: Date): string {
  return Number.isNaN(date.getTime()) ? '' : date.toISOString()
}

async function decompressors({ row_groups: groups }: Parquet.FileMetaData): Promise<Parquet.Compressors> {
  const bounded = (size: number): number => {
    if (size > MAX_PAGE_BYTES) throw new Error(`a page is over the limit of ${mebibytes(MAX_PAGE_BYTES)}`)
    return size
  }
  const hasZstd = groups.some(({ columns }) => columns.some(({ meta_data: chunk }) => chunk?.codec === 'ZSTD'))
  const zstd = hasZstd ? new (await import('zstddec')).ZSTDDecoder() : null
  await zstd?.init()
  const lz4 = (page: Uint8Array, size: number): Uint8Array => {
    const { uncompressSync } = createRequire(__filename)('lz4-napi') as typeof import('lz4-napi')
    return uncompressSync(Buffer.concat([new Uint8Array(Uint32Array.of(bounded(size)).buffer), page]))
  }
  // Hadoop's framing, as Spark writes it: the size of each block, and then its pieces, each after its own size.
  const framedLz4 = (page: Uint8Array, size: number): Uint8Array => {
    const [bytes, plain] = [Buffer.from(page), Buffer.alloc(bounded(size))]
    for (let at = 0, filled = 0; filled < size;) {
      const end = filled + bytes.readUInt32BE((at += 4) - 4)
      for (let stored; filled < end; at += 4 + stored) {
        stored = bytes.readUInt32BE(at)
        const piece = lz4(bytes.subarray(at + 4, at + 4 + stored), Math.min(end, size) - filled)
        plain.set(piece, filled)
        filled += piece.length
      }
    }
    return plain
  }
  return {
    LZ4: framedLz4,
    GZIP: (page, size) => gunzipSync(page, { maxOutputLength: bounded(size) || 1 }),
    BROTLI: (page, size) => brotliDecompressSync(page, { maxOutputLength: bounded(size) || 1 }),
    LZ4_RAW: lz4,
    ...(zstd && { ZSTD: (page: Uint8Array, size: number) => zstd.decode(page, bounded(size)) }),
  }
}

function unreadable(name: string, error: unknown): never {
  throw new UsageError(`${name} cannot be read as Parquet (${forTerminal(messageOf(error))}). Copy or export it again.`)
}
