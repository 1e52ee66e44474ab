import { refuse } from '../../../support/errors'
import type { TableOptions } from '../../fields/table'
import type { Seekable } from '../io/input'
import { RecordRow } from '../table/record-row'
import type { TablePlan } from '../table/rows'
import { plainTimes, TimeSurvey } from '../table/time-reader'
import { listParquetFields, withChoices } from './fields'
import { isLocalTime, ParquetFile } from './file'

/** A row group with more values than this in the columns that are read is read in parts, to bound the memory. */
const MOST_SPAN_VALUES = 1 << 24
/** Rows are turned from columns in tiles that stay in the cache. */
const TILE_ROWS = 512

/** Flat numbers and timestamps go from column to batch directly. Only the other fields are made into records. */
export async function openParquet(source: Seekable, name: string, options: TableOptions): Promise<TablePlan> {
  const file = await ParquetFile.open(source, name)
  const longest = file.groups.reduce((most, group) => Math.max(most, Number(group.num_rows)), 0)
  refuse(longest === 0, `${name} has no rows.`)
  const all = await listParquetFields(file, options)
  const row = new RecordRow(
    withChoices(
      all.map(({ field }) => field),
      options,
    ),
    options,
  )
  const { columns, roles } = row.plan
  const timeColumns = roles.time.map((index) => all[index].column)
  const [time] = roles.time.map((index) => all[index])
  // These are times as they stand, with no zone to apply.
  const hasStamps =
    roles.time.length === 1 &&
    time.isFlat &&
    time.field.kind === 'time' &&
    !(options.timezone && isLocalTime(time.column.element))
  const survey = timeColumns.length > 0 && !hasStamps ? new TimeSurvey(row.timeNames, options) : null
  if (survey) for (const record of await file.firstRecords(timeColumns)) survey.add(row.timeCellsOf(record))

  const numbers = all.filter((_, index) => columns[index].kind === 'number')
  const flat = numbers.flatMap(({ column, isFlat }, place) => (isFlat ? { column, place } : []))
  const cellFields = [...(survey ? roles.time : []), ...roles.labels, ...roles.where.map(({ column }) => column)]
  const inRecords = [...numbers.filter(({ isFlat }) => !isFlat), ...cellFields.map((index) => all[index])]
  const recordColumns = [...new Set(inRecords.map(({ column }) => column))]
  const mostRows = Math.min(longest, Math.ceil(MOST_SPAN_VALUES / (1 + flat.length + 4 * inRecords.length)))

  return {
    ...row.plan,
    unit: 'record',
    notes: ['The file is Parquet.'],
    times: survey?.reader(name) ?? plainTimes(roles.time.length, options),
    async *read(rows) {
      const [timesMs, ...cells] = [null, ...flat].map(() => new Float64Array(mostRows))
      const kept = new Int32Array(TILE_ROWS)
      for (const span of file.spans(mostRows)) {
        if (hasStamps) await file.readNumbers(time.column, span, timesMs)
        for (const [at, { column }] of flat.entries()) await file.readNumbers(column, span, cells[at])
        const recordAt = await file.readRecords(recordColumns, span)
        for (let index = 0; index < span.rows;) {
          const { offset } = rows
          let count = 0
          for (; index < span.rows && count < TILE_ROWS && !rows.isFull; index++) {
            if (recordColumns.length > 0) {
              row.aimAt(rows)
              row.setAll(recordAt(index))
            }
            if (row.addTo(rows, rows.rowNumber + 1, hasStamps ? timesMs[index] : null)) kept[count++] = index
          }
          const tile = kept.subarray(0, count)
          flat.forEach(({ place }, at) => scatter(cells[at], tile, rows.values, offset + place, rows.width))
          if (rows.isFull) yield rows.take()
        }
      }
    },
  }
}

function scatter(column: Float64Array, rows: Int32Array, into: Float64Array, at: number, width: number): void {
  for (let i = 0; i < rows.length; i++, at += width) into[at] = column[rows[i]]
}
