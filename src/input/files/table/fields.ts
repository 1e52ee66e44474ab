import { numericNames } from '../../fields/columns'
import type { Fields } from '../../fields/datum'
import type { FieldOutcome, FieldSelection } from '../../fields/field-reader'
import type { SourceColumn, TableOptions } from '../../fields/table'
import type { BatchBuilder } from './batch-builder'
import type { Roles } from './roles'

/** Gives the fields the kinds that their roles need. Only those that `--time` names are the time. */
export function withRoles(fields: readonly SourceColumn[], { time, labels, value, named }: Roles): SourceColumn[] {
  return fields.map((field, index) => {
    if (time.includes(index)) return { ...field, kind: 'time' }
    if (index === value || (field.kind === 'boolean' && named.includes(index))) return { ...field, kind: 'number' }
    return field.kind === 'time' || labels.includes(index) ? { ...field, kind: 'text' } : field
  })
}

/** What a record reader must take from each record to fill a batch, apart from its time. */
export function selectionOf(fields: readonly SourceColumn[], roles: Roles, options: TableOptions): FieldSelection {
  const columns = withRoles(fields, roles)
  const booleans = roles.named.filter((index) => fields[index].kind === 'boolean').map((index) => fields[index].name)
  const { timezone = null, timeUnit, timeFormat } = options
  const where = roles.where.map(({ column, value }) => ({ field: columns[column].name, value }))
  const { missing } = roles
  return { columns: numericNames(columns), booleans, time: null, timezone, timeUnit, timeFormat, missing, where }
}

export function addFaults(batch: BatchBuilder, { faults }: FieldOutcome, unit: 'line' | 'record', place: number): void {
  for (const { column, reason, detail, text } of faults)
    batch.fault(column, reason, `${unit} ${place}: ${detail}`, text)
}

/** The string, number or boolean at a dotted path, or '' if there is none. A key may itself hold dots. */
export function textAt(value: unknown, path: string): string {
  if (typeof value !== 'object' || value === null) return ''
  const record = value as Fields
  const found = record[path]
  if (typeof found === 'string' || typeof found === 'number' || typeof found === 'boolean') return String(found).trim()
  for (let dot = path.indexOf('.'); dot >= 0; dot = path.indexOf('.', dot + 1)) {
    const inner = textAt(record[path.slice(0, dot)], path.slice(dot + 1))
    if (inner !== '') return inner
  }
  return ''
}
