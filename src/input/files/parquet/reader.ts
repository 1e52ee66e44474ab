import type { SchemaTree } from 'hyparquet' with { 'resolution-mode': 'import' }
import { refuse } from '../../../support/errors'
import { selectColumns } from '../../fields/columns'
import { listFields } from '../../fields/field-tree'
import { epochUnitOf, isTimeName } from '../../fields/kinds'
import type { SourceColumn, TableOptions } from '../../fields/table'
import type { Input } from '../io/input'
import { RecordRow } from '../table/record-row'
import type { TablePlan } from '../table/rows'
import { plainTimes, TimeSurvey } from '../table/time-reader'
import { clockUnits, isLocalTime, ParquetFile } from './file'

/** A row group with more values than this in the columns that are read is read in parts, to bound the memory. */
const MOST_SPAN_VALUES = 1 << 24
/** Rows are turned from columns in tiles that stay in the cache. */
const TILE_ROWS = 512

/** Flat numbers and timestamps go from column to batch directly. Only the other fields are made into records. */
export async function openParquet(input: Input, options: TableOptions): Promise<TablePlan> {
  const file = await ParquetFile.open(input)
  const longest = file.groups.reduce((most, group) => Math.max(most, Number(group.num_rows)), 0)
  refuse(longest === 0, `${input.name} has no rows.`)
  const all = await listParquetFields(file, options)
  const fields = all.map(({ field }, index) => ({ ...field, position: index + 1 }))
  const row = new RecordRow(withChoices(fields, options), options)
  const { columns, roles } = row.plan
  const timeColumns = roles.time.map((index) => all[index].column)
  const [time] = timeColumns
  // These are times as they stand, with no zone to apply.
  const hasStamps =
    timeColumns.length === 1 && declaredKind(time) === 'time' && !(options.timezone && isLocalTime(time.element))
  const survey = timeColumns.length > 0 && !hasStamps ? new TimeSurvey(roles) : null
  if (survey) for (const record of await file.firstRecords(timeColumns)) survey.add(row.timeCellsOf(record))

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
      for (const span of file.spans(mostRows)) {
        if (hasStamps) await file.readNumbers(time, span, timesMs)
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
          flat.forEach(({ place }, at) => scatter(cells[at], tile, rows.values, offset + place, numbers.length))
          if (rows.isFull) yield rows.take()
        }
      }
    },
  }
}

function scatter(column: Float64Array, rows: Int32Array, into: Float64Array, at: number, width: number): void {
  for (let i = 0; i < rows.length; i++, at += width) into[at] = column[rows[i]]
}

/**
 * Each field, with the column at the top of the schema that is it or holds it. The schema says what a flat column of
 * numbers or times holds, and the first rows show the rest.
 */
async function listParquetFields(file: ParquetFile, options: TableOptions) {
  const found: { field: SourceColumn; column: SchemaTree; isFlat: boolean }[] = []
  for (const column of file.columns) {
    const [{ name }, kind] = [column.element, declaredKind(column)]
    const sample = kind === null || (kind === 'number' && isTimeName(name)) ? await file.firstRecords([column]) : []
    const epochUnit = kind === 'number' ? epochUnitOf(Number(sample.at(0)?.[name])) : undefined
    const own = kind === 'number' && isAllNull(file, name) ? 'empty' : kind
    for (const field of own ? [{ name, kind: own, epochUnit, position: 1 }] : listFields(sample, options))
      found.push({ field, column, isFlat: kind === 'number' || kind === 'time' })
  }
  return found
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

/** Null where only the values can tell. */
function declaredKind({ element, children }: SchemaTree): SourceColumn['kind'] | null {
  const { name, type, converted_type: older = '', logical_type: logical } = element
  if (children.length > 0 || element.repetition_type === 'REPEATED') return null
  if (type === 'INT96' || /^(?:DATE|TIMESTAMP)/.test(logical?.type ?? older)) return 'time'
  if (type === 'BOOLEAN') return 'boolean'
  if (older === 'DECIMAL' || logical?.type === 'FLOAT16') return 'number'
  if (type === 'BYTE_ARRAY' && older !== 'BSON') return null
  // pandas stores the labels of its rows under such a name.
  return type?.endsWith('ARRAY') || clockUnits(element) || /^__index_level_\d+__$/.test(name) ? 'text' : 'number'
}

function isAllNull({ groups }: ParquetFile, name: string): boolean {
  return groups.every(({ columns, num_rows: rows }) => {
    const chunk = columns.find(({ meta_data: meta }) => meta?.path_in_schema[0] === name)
    return chunk?.meta_data?.statistics?.null_count === rows
  })
}
