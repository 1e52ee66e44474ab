// A Parquet file's fields. The schema says what a flat column of numbers holds, and the first rows show the rest.
import type { SchemaTree } from 'hyparquet' with { 'resolution-mode': 'import' }
import { selectColumns } from '../../fields/column-lists'
import { listFields } from '../../fields/field-tree'
import { epochUnitOf, isTimeName } from '../../fields/kinds'
import type { SourceColumn, TableOptions } from '../../fields/table'
import { clockUnits, type ParquetFile } from './file'

export interface ParquetField {
  readonly field: SourceColumn
  /** The column at the top of the schema that is it, or holds it. */
  readonly column: SchemaTree
  /** Whether `readNumbers` can read it. */
  readonly isFlat: boolean
}

export async function listParquetFields(file: ParquetFile, options: TableOptions): Promise<ParquetField[]> {
  const fields: ParquetField[] = []
  for (const column of file.columns) {
    const { name } = column.element
    const kind = declaredKind(column)
    const sample = kind === null || (kind === 'number' && isTimeName(name)) ? await file.firstRecords([column]) : []
    const epochUnit = kind === 'number' ? epochUnitOf(Number(sample.at(0)?.[name])) : undefined
    const own =
      kind && ({ name, kind: kind === 'number' && isAllNull(file, name) ? 'empty' : kind, epochUnit } as const)
    for (const field of own ? [own] : listFields(sample, options))
      fields.push({
        field: { ...field, position: fields.length + 1 },
        column,
        isFlat: kind === 'number' || kind === 'time',
      })
  }
  return fields
}

/** The numbers that the run does not use are not read, which is what a columnar file is for. */
export function withChoices(fields: readonly SourceColumn[], options: TableOptions): SourceColumn[] {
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
