import { readSync } from 'node:fs'
import { createRequire } from 'node:module'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import type * as Parquet from 'hyparquet' with { 'resolution-mode': 'import' }
import { refuse } from '../../../support/errors'
import { isoTime } from '../../../support/iso-time'
import { selectColumns } from '../../fields/columns'
import { type Fields, isFields, isList } from '../../fields/datum'
import { listFields } from '../../fields/field-tree'
import { epochUnitOf, isTimeName } from '../../fields/cells'
import { mebibytes } from '../../fields/limits'
import type { SourceColumn, TableOptions } from '../../fields/table'
import { DAY_MS } from '../../fields/zones'
import { decimalIn } from '../../numbers/decimal'
import { explained, type Input, seekable } from '../io/input'
import { RecordRow } from '../table/record-row'
import type { TablePlan } from '../table/rows'
import { plainTimes, TimeSurvey } from '../table/time-reader'

/** With the first byte of a page's header or of the footer, so that a CSV's column may be named PAR1. */
export const PARQUET_MAGIC = 'PAR1\x15'

const SAMPLED_ROWS = 1000
/** A row group with more values than this in the columns that are read is read in parts, to bound the memory. */
const MOST_SPAN_VALUES = 1 << 24
/** Rows are turned from columns in tiles that stay in the cache. */
const TILE_ROWS = 512
/** One page, once decompressed. */
const MAX_PAGE_BYTES = 256 << 20

/** The same as the library's Dates would be, without an object for each. */
const TIMES_AS_MS = {
  timestampFromMilliseconds: Number,
  timestampFromMicroseconds: (count: bigint) => Math.floor(Number(count) / 1000),
  timestampFromNanoseconds: (count: bigint) => Math.floor(Number(count / 1000n) / 1000),
  dateFromDays: (days: number) => days * DAY_MS,
}

/** At the top of the schema. */
type Column = Parquet.SchemaTree
/** Successive rows of one row group. */
type Span = { readonly group: Parquet.RowGroup; readonly start: number; readonly rows: number }

/** Flat numbers and timestamps go from column to batch directly. Only the other fields are made into records. */
export async function openParquet(input: Input, options: TableOptions): Promise<TablePlan> {
  const { metadata, schema, pagesOf } = await openPages(input)
  const groups = metadata.row_groups
  const longest = groups.reduce((most, group) => Math.max(most, Number(group.num_rows)), 0)
  refuse(longest === 0, `${input.name} has no rows.`)

  /** Gives each row of the span as a record of these columns. */
  async function recordsOf(columns: readonly Column[], span: Span): Promise<(row: number) => Fields> {
    const values = columns.map((): unknown[] => [])
    for (const [at, column] of columns.entries())
      for (const page of await pagesOf(column, span, {})) for (const cell of page) values[at].push(plain(cell, column))
    return (row) => {
      const record: Record<string, unknown> = {}
      for (let at = 0; at < columns.length; at++) record[columns[at].element.name] = values[at][row]
      return record
    }
  }

  async function firstRecords(columns: readonly Column[]): Promise<Fields[]> {
    const [span] = spansOf(groups, SAMPLED_ROWS)
    return [...Array(span.rows).keys()].map(await recordsOf(columns, span))
  }

  // The schema says what a flat column of numbers or times holds, and the first rows show the rest.
  const all: { field: SourceColumn; column: Column; isFlat: boolean }[] = []
  for (const column of schema.children) {
    const [{ name }, kind] = [column.element, declaredKind(column)]
    const sample = kind === null || (kind === 'number' && isTimeName(name)) ? await firstRecords([column]) : []
    const epochUnit = kind === 'number' ? epochUnitOf(Number(sample.at(0)?.[name])) : undefined
    const isAllNull = ({ columns: chunks, num_rows: rows }: Parquet.RowGroup): boolean =>
      chunks.find((chunk) => chunk.meta_data?.path_in_schema[0] === name)?.meta_data?.statistics?.null_count === rows
    const own = kind === 'number' && groups.every(isAllNull) ? 'empty' : kind
    for (const field of own ? [{ name, kind: own, epochUnit }] : listFields(sample, options))
      all.push({ field: { ...field, position: all.length + 1 }, column, isFlat: kind === 'number' || kind === 'time' })
  }
  const fields = all.map(({ field }) => field)
  const row = new RecordRow(withChoices(fields, options), options)
  const { columns, roles } = row.plan
  const timeColumns = roles.time.map((index) => all[index].column)
  const [time] = timeColumns
  // These are times as they stand, with no zone to apply.
  const hasStamps =
    timeColumns.length === 1 && declaredKind(time) === 'time' && !(options.timezone && isLocalTime(time.element))
  const survey = timeColumns.length > 0 && !hasStamps ? new TimeSurvey(roles) : null
  if (survey) for (const record of await firstRecords(timeColumns)) survey.add(row.timeCellsOf(record))

  const numbers = all.filter((_, index) => columns[index].kind === 'number')
  const flat = numbers.flatMap(({ column, isFlat }, place) => (isFlat ? { column, place } : []))
  const cellFields = [...(survey ? roles.time : []), ...roles.labels, ...roles.where]
  const inRecords = [...numbers.filter(({ isFlat }) => !isFlat), ...cellFields.map((index) => all[index])]
  const recordColumns = [...new Set(inRecords.map(({ column }) => column))]
  const mostRows = Math.min(longest, Math.ceil(MOST_SPAN_VALUES / (1 + flat.length + 4 * inRecords.length)))

  return {
    ...row.plan,
    unit: 'record',
    notes: [...input.notes, 'The file is Parquet.'],
    times: survey?.reader(input.name) ?? plainTimes(roles),
    async *read(rows) {
      const [timesMs, ...cells] = [null, ...flat].map(() => new Float64Array(mostRows))
      const kept = new Int32Array(TILE_ROWS)
      for (const span of spansOf(groups, mostRows)) {
        if (hasStamps) copyNumbers(await pagesOf(time, span, TIMES_AS_MS), timesMs)
        for (const [at, { column }] of flat.entries()) copyNumbers(await pagesOf(column, span, TIMES_AS_MS), cells[at])
        const recordAt = await recordsOf(recordColumns, span)
        for (let index = 0, count = 0; index < span.rows; count = 0) {
          const { offset } = rows
          for (; index < span.rows && count < TILE_ROWS && !rows.isFull; index++) {
            row.aimAt(rows)
            if (recordColumns.length > 0) row.setAll(recordAt(index))
            if (row.addTo(rows, rows.rowNumber + 1, hasStamps ? timesMs[index] : null)) kept[count++] = index
          }
          const tile = kept.subarray(0, count)
          flat.forEach(({ place }, at) => scatter(cells[at], tile, rows.values, offset + place, numbers.length))
          if (rows.isFull) yield rows.take()
        }
      }
    },
  }
}

/** `pagesOf` gives a span's cells of one column. */
async function openPages(input: Input) {
  const [{ handle, size }, library] = [await seekable(input), await import('hyparquet')]
  const fail = (error: unknown): never => {
    throw explained(error, (cause) => `${input.name} cannot be read as Parquet (${cause}). Copy or export it again.`)
  }
  // The library may ask for bytes and never wait for them, which must not count as an unhandled rejection.
  const pastTheEnd = Promise.reject(new Error('it ends too soon'))
  pastTheEnd.catch(() => {})
  const slice = (start: number, end = size): ArrayBuffer | Promise<never> => {
    if (!(start >= 0 && start <= end && end <= size)) return pastTheEnd
    const bytes = Buffer.allocUnsafeSlow(end - start)
    readSync(handle.fd, bytes, 0, bytes.length, start)
    return bytes.buffer
  }
  const file = { byteLength: size, slice }
  const metadata = await library.parquetMetadataAsync(file).catch(fail)
  const schema = await Promise.resolve(metadata).then(library.parquetSchema).catch(fail)
  const lacksCount = metadata.row_groups.some(({ num_rows: rows }) => !(rows >= 0))
  if (lacksCount || metadata.schema.some(({ name }) => typeof name !== 'string')) fail('its footer is damaged')
  const compressors = await decompressors(metadata).catch(fail)

  async function pagesOf({ element }: Column, { group, start, rows }: Span, parsers: Partial<Parquet.ParquetParsers>) {
    const { name, converted_type: type, repetition_type: repetition, precision = 0, scale = 0 } = element
    // The library rounds a long decimal twice, so it is asked for the unscaled integers.
    const isLong = type === 'DECIMAL' && precision > 15 && repetition !== 'REPEATED'
    const asked = isLong ? { ...element, converted_type: undefined } : element
    const elements = metadata.schema.map((each) => (each === element ? asked : each))
    const ofGroup = { ...metadata, schema: elements, row_groups: [group], num_rows: group.num_rows }
    const choice = { metadata: ofGroup, parsers, utf8: !isLong, columns: [name], rowStart: start, rowEnd: start + rows }
    const pages: Parquet.DecodedArray[] = []
    const onChunk = ({ columnData: page, rowStart, rowEnd }: Parquet.ColumnData): void => {
      const isWithin = rowStart >= start && rowEnd <= start + rows
      pages.push(isWithin ? page : page.slice(Math.max(0, start - rowStart), Math.max(0, start + rows - rowStart)))
    }
    await library.parquetRead({ file, compressors, ...choice, onChunk }).catch(fail)
    if (pages.reduce((sum, { length }) => sum + length, 0) !== rows) fail(`the column ${name} lacks some of its rows`)
    return isLong ? pages.map((page) => Array.from(page, (cell) => scaled(cell, scale))) : pages
  }
  return { metadata, schema, pagesOf }
}

/** All the rows, by row group. A group that has more than `mostRows` comes in parts. */
function* spansOf(groups: readonly Parquet.RowGroup[], mostRows: number): Iterable<Span> {
  for (const group of groups) {
    for (let start = 0, rows = Number(group.num_rows); start < rows; start += mostRows)
      yield { group, start, rows: Math.min(mostRows, rows - start) }
  }
}

function scatter(column: Float64Array, rows: Int32Array, into: Float64Array, at: number, width: number): void {
  for (let i = 0; i < rows.length; i++, at += width) into[at] = column[rows[i]]
}

/** With NaN for null. */
function copyNumbers(pages: readonly ArrayLike<unknown>[], into: Float64Array): void {
  let at = 0
  for (const page of pages) {
    if (page instanceof Float64Array || page instanceof Float32Array) into.set(page, at)
    else for (let row = 0; row < page.length; row++) into[at + row] = Number(page[row] ?? NaN)
    at += page.length
  }
}

function scaled(cell: unknown, scale: number): number | null {
  if (cell instanceof Uint8Array) return decimalIn(Buffer.from(cell), scale)
  return typeof cell === 'bigint' ? Number(`${cell}e${-scale}`) : null
}

/** The numbers that the run does not use are not read, which is what a columnar file is for. */
function withChoices(fields: readonly SourceColumn[], options: TableOptions): SourceColumn[] {
  const { columns, exclude = [], regress, value, pivot = [] } = options
  const named = (list: readonly string[], flag: string): SourceColumn[] => selectColumns(fields, list, flag)
  const isLong = pivot.length > 0
  const chosen = isLong ? (value ? named([value], '--value') : fields) : columns ? named(columns, '--columns') : fields
  const excluded = isLong ? [] : named(exclude, '--exclude')
  const response = regress && !isLong ? named([regress], '--regress') : []
  const used = new Set([...chosen.filter((field) => !excluded.includes(field)), ...response])
  return fields.map((field) => (field.kind === 'number' && !used.has(field) ? { ...field, kind: 'unchosen' } : field))
}

/** Null where only the values can tell. */
function declaredKind({ element, children }: Column): SourceColumn['kind'] | null {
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
function isLocalTime({ converted_type: older, logical_type: type }: Parquet.SchemaElement): boolean {
  return older === 'DATE' || (type?.type === 'TIMESTAMP' && !type.isAdjustedToUTC)
}

/** How many of a time of day's units make a millisecond. Null for any other column. */
function clockUnits({ converted_type: older, logical_type: type }: Parquet.SchemaElement): number | null {
  const unit = type?.type === 'TIME' ? type.unit : /^TIME_(\w+)/.exec(older ?? '')?.[1]
  return unit === undefined ? null : unit === 'NANOS' ? 1e6 : unit === 'MICROS' ? 1e3 : 1
}

/** A cell as the value that JSON would have. */
function plain(value: unknown, column: Column): unknown {
  if (value == null || value instanceof Uint8Array) return null
  if (typeof value === 'string') return value
  if (isList(value)) return value.map((item) => plain(item, column))
  const { element, children } = column
  if (isFields(value)) {
    const schemaOf = (key: string): Column => children.find((child) => child.element.name === key) ?? column
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item, schemaOf(key))]))
  }
  const timeEnd = element.converted_type === 'DATE' ? 10 : isLocalTime(element) ? -1 : undefined
  if (value instanceof Date) return isoTime(value.getTime())?.slice(0, timeEnd) ?? ''
  const perMs = clockUnits(element)
  if (perMs !== null) return isoTime(Number(value) / perMs)?.slice(11, -1) ?? ''
  // A 64-bit id keeps all its digits.
  return typeof value !== 'bigint' ? value : Number.isSafeInteger(Number(value)) ? Number(value) : String(value)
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
