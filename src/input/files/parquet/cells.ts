// What a Parquet column's type says of its cells, and how its pages are decompressed.
import { createRequire } from 'node:module'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import type * as Parquet from 'hyparquet' with { 'resolution-mode': 'import' }
import { isFields, isList } from '../../fields/datum'
import { mebibytes } from '../../fields/limits'
import type { SourceColumn } from '../../fields/table'

/** One page, once decompressed. */
const MAX_PAGE_BYTES = 256 << 20

/** Null where only the values can tell. */
export function declaredKind({ element, children }: Parquet.SchemaTree): SourceColumn['kind'] | null {
  const { name, type, converted_type: older = '', logical_type: logical } = element
  if (children.length > 0 || element.repetition_type === 'REPEATED') return null
  if (type === 'INT96' || /^(?:DATE|TIMESTAMP)/.test(logical?.type ?? older)) return 'time'
  if (type === 'BOOLEAN') return 'boolean'
  if (older === 'DECIMAL' || logical?.type === 'FLOAT16') return 'number'
  if (type === 'BYTE_ARRAY' && older !== 'BSON') return null
  // pandas stores the labels of its rows under such a name.
  return type?.endsWith('ARRAY') || clockUnits(element) || /^__index_level_\d+__$/.test(name) ? 'text' : 'number'
}

/** Whether a column's times are a wall clock's, which `--timezone` places. */
export function isLocalTime({ converted_type: older, logical_type: type }: Parquet.SchemaElement): boolean {
  return older === 'DATE' || (type?.type === 'TIMESTAMP' && !type.isAdjustedToUTC)
}

/** How many of a time of day's units make a millisecond. Null for any other column. */
function clockUnits({ converted_type: older, logical_type: type }: Parquet.SchemaElement): number | null {
  const unit = type?.type === 'TIME' ? type.unit : /^TIME_(\w+)/.exec(older ?? '')?.[1]
  return unit === undefined ? null : unit === 'NANOS' ? 1e6 : unit === 'MICROS' ? 1e3 : 1
}

/** A cell as the value that JSON would have. */
export function plain(value: unknown, column: Parquet.SchemaTree): unknown {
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

export async function decompressors({ row_groups: groups }: Parquet.FileMetaData): Promise<Parquet.Compressors> {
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
    for (let at = 0, filled = 0, blockEnd = 0, stored; filled < size; at += 4 + stored) {
      if (filled >= blockEnd) blockEnd = filled + bytes.readUInt32BE((at += 4) - 4)
      stored = bytes.readUInt32BE(at)
      const piece = lz4(bytes.subarray(at + 4, at + 4 + stored), Math.min(blockEnd, size) - filled)
      plain.set(piece, filled)
      filled += piece.length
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
