import { readSync } from 'node:fs'
import type * as Parquet from 'hyparquet' with { 'resolution-mode': 'import' }
import { refuse } from '../../../support/errors'
import { selectColumns } from '../../fields/columns'
import type { Fields } from '../../fields/datum'
import { listFields } from '../../fields/field-tree'
import { epochUnitOf, isTimeName } from '../../fields/cells'
import type { SourceColumn, TableOptions } from '../../fields/table'
import { DAY_MS } from '../../fields/zones'
import { decimalIn } from '../../numbers/decimal'
import { explained, type Input, seekable } from '../io/input'
import { RecordRow } from '../table/record-row'
import type { TablePlan } from '../table/rows'
import { plainTimes, TimeSurvey } from '../table/time-reader'
import { declaredKind, decompressors, isLocalTime, plain } from './cells'

/** With the first byte of a page's header or of the footer, so that a CSV's column may be named PAR1. */
export const PARQUET_MAGIC = 'PAR1\x15'

const SAMPLED_ROWS = 1000
/** A row group with more values than this in the columns that are read is read in parts, to bound the memory. */
const MOST_SPAN_VALUES = 1 << 24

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
    const own = kind === 'number' && groups.every((group) => isAllNull(group, name)) ? 'empty' : kind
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
      // Columns that lay a power of two apart would all compete for the same few places in the cache.
      const stride = mostRows | 8
      const [cells, timesMs] = [new Float64Array(flat.length * stride), new Float64Array(mostRows)]
      const places = Int32Array.from(flat, ({ place }) => place)
      for (const span of spansOf(groups, mostRows)) {
        if (hasStamps) copyNumbers(await pagesOf(time, span, TIMES_AS_MS), timesMs, 0)
        for (const [at, { column }] of flat.entries())
          copyNumbers(await pagesOf(column, span, TIMES_AS_MS), cells, at * stride)
        const recordAt = await recordsOf(recordColumns, span)
        for (let index = 0; index < span.rows; index++) {
          const { values, offset } = rows
          row.aimAt(rows)
          if (recordColumns.length > 0) row.setAll(recordAt(index))
          for (let at = 0; at < places.length; at++) values[offset + places[at]] = cells[at * stride + index]
          row.addTo(rows, rows.rowNumber + 1, hasStamps ? timesMs[index] : null)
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

/** With NaN for null. */
function copyNumbers(pages: readonly ArrayLike<unknown>[], into: Float64Array, at: number): void {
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
  return fields.map((field) => {
    const isUsed = response.includes(field) || (chosen.includes(field) && !excluded.includes(field))
    return field.kind === 'number' && !isUsed ? { ...field, kind: 'unchosen' } : field
  })
}

function isAllNull({ columns, num_rows: rows }: Parquet.RowGroup, name: string): boolean {
  const chunk = columns.find(({ meta_data: meta }) => meta?.path_in_schema[0] === name)
  return chunk?.meta_data?.statistics?.null_count === rows
}
