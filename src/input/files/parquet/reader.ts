import { refuse } from '../../../support/errors'
import { MissingMarkers } from '../../fields/cells'
import type { TableContent, TableOptions } from '../../fields/table'
import type { Seekable } from '../io/seekable'
import { BatchBuilder } from '../table/batch-builder'
import { eraseMarkers } from '../table/cells'
import { textAt, withRoles } from '../table/fields'
import { RecordRows } from '../table/record-rows'
import { rolesOf } from '../table/roles'
import { TimeSurvey, type TimeReader } from '../table/time-reader'
import { firstRecords, listParquetFields, type ParquetField, readRecords, withChoices } from './fields'
import { isLocalTime, ParquetFile } from './file'

/** A row group with more values than this in the columns that are read is read in parts, to bound the memory. */
const MOST_SPAN_VALUES = 1 << 24
/** Rows are turned from columns in tiles that stay in the cache. */
const TILE_ROWS = 512
const NO_TEXTS: readonly string[] = []

/** Flat numbers and timestamps go from column to batch directly. Only the other fields are made into records. */
export async function openParquet(source: Seekable, name: string, options: TableOptions): Promise<TableContent> {
  const file = await ParquetFile.open(source, name)
  refuse(
    file.groups.every((group) => group.num_rows === 0n),
    `${name} has no rows.`,
  )
  const all = await listParquetFields(file, options)
  const fields = withChoices(
    all.map(({ field }) => field),
    options,
  )
  const roles = rolesOf(fields, options)
  const sourceColumns = withRoles(fields, roles)
  const timeFields = roles.time.map((index) => all[index])
  const stamps = timeFields.length === 1 && isInstant(timeFields[0], options) ? timeFields[0].column : null
  const times = timeFields.length > 0 && !stamps ? await timeReader(file, name, timeFields, options) : null
  const rows = new RecordRows(fields, roles, options, times, 'record')

  const numbers = all.filter((_, index) => sourceColumns[index].kind === 'number')
  const flat = numbers.flatMap(({ column, isFlat }, place) => (isFlat ? { column, place } : []))
  const inRecords = [
    ...numbers.filter(({ isFlat }) => !isFlat),
    ...(times ? timeFields : []),
    ...[...roles.labels, ...roles.where.map(({ column }) => column)].map((index) => all[index]),
  ]
  const recordColumns = [...new Set(inRecords.map(({ column }) => column))]
  const width = numbers.length
  const markers = rows.selection.columns.map((column) => new MissingMarkers(rows.selection, column).numbers)
  const mostRows = Math.ceil(MOST_SPAN_VALUES / (1 + flat.length + 4 * inRecords.length))

  async function* builders(rowsPerBatch: number): AsyncIterable<BatchBuilder> {
    const fresh = (): BatchBuilder => new BatchBuilder(rowsPerBatch, width, timeFields.length > 0)
    const longest = file.groups.reduce((most, group) => Math.max(most, Number(group.num_rows)), 0)
    const [timesMs, ...cells] = [null, ...flat].map(() => new Float64Array(Math.min(mostRows, longest)))
    const kept = new Int32Array(TILE_ROWS)
    let [batch, rowNumber] = [fresh(), 0]
    for (const span of file.spans(mostRows)) {
      if (stamps) await file.readNumbers(stamps, span, timesMs)
      for (const [at, { column }] of flat.entries()) await file.readNumbers(column, span, cells[at])
      const recordAt = inRecords.length > 0 ? await readRecords(file, recordColumns, span) : null
      for (let row = 0; row < span.rows;) {
        const { offset } = batch
        let count = 0
        for (; row < span.rows && count < TILE_ROWS && !batch.isFull; row++) {
          rowNumber++
          if (!recordAt) rows.finish(NO_TEXTS, rowNumber, rowNumber, batch, timesMs[row])
          else if (!rows.add(recordAt(row), rowNumber, rowNumber, batch, timesMs[row])) continue
          kept[count++] = row
        }
        for (let at = 0; at < flat.length; at++)
          scatter(cells[at], kept, count, batch.values, offset + flat[at].place, width)
        if (!batch.isFull) continue
        yield batch
        batch = fresh()
      }
    }
    if (!batch.isEmpty) yield batch
  }

  return {
    sourceColumns,
    notes: ['The file is Parquet.', ...(times ? [times.note] : [])],
    skipped: () => rows.skipped,
    async *batches(rowsPerBatch) {
      for await (const builder of builders(rowsPerBatch)) {
        const batch = builder.finish()
        eraseMarkers(batch.values, markers)
        yield batch
      }
    },
  }
}

function scatter(
  column: Float64Array,
  rows: Int32Array,
  count: number,
  into: Float64Array,
  at: number,
  width: number,
): void {
  for (let i = 0; i < count; i++, at += width) into[at] = column[rows[i]]
}

/** Whether a field's values are times as they stand, with no zone to apply. */
function isInstant({ field, column, isFlat }: ParquetField, { timezone }: TableOptions): boolean {
  return isFlat && field.kind === 'time' && !(timezone && isLocalTime(column.element))
}

async function timeReader(
  file: ParquetFile,
  name: string,
  fields: readonly ParquetField[],
  options: TableOptions,
): Promise<TimeReader> {
  const names = fields.map(({ field }) => field.name)
  const survey = new TimeSurvey(names, options)
  for (const record of await firstRecords(
    file,
    fields.map(({ column }) => column),
  )) {
    const cells = names.map((path) => textAt(record, path))
    if (cells[0] !== '') survey.add(cells)
  }
  return survey.reader(name, '.', false)
}
