// The flags that say how the input is read, as each of its readers takes them.
import { findColumn, splitNames } from '../input/fields/columns'
import type { SourceColumn, TableOptions } from '../input/fields/table'
import type { ProtoSchema } from '../input/fields/decoder'
import type { DiscoveryOptions, RowLayout, Sampling } from '../input/rows'
import { refuse } from '../support/errors'
import type { Logger } from '../support/logger'
import { excerpt } from '../support/text'
import { conditionsIn } from './columns'
import { fleetFlag, sourceOf } from './fleet'
import type { Options, ResultOptions } from './options'

/** What the input turned out to be. */
export interface InputShape extends Pick<RowLayout, 'format' | 'width'> {
  readonly origin: 'topic' | 'file' | 'simulator'
  readonly sourceColumns: readonly SourceColumn[]
  readonly partitions: number
}

/** A table's other options have the flags' own names. */
export function tableOptionsOf(options: Options, logger: Logger): TableOptions {
  const isFleet = fleetFlag(options) !== null
  return { ...options, where: conditionsIn(options), isFleet, warn: (message) => logger.warn(message) }
}

export function discoveryOptionsOf(choices: ResultOptions): DiscoveryOptions {
  const [schema, time, where] = [choices.schemaText ?? null, timeFieldOf(choices), conditionsIn(choices)]
  const [by, pivot] = [choices.by, choices.pivot].map((entries = []) => splitNames(entries, []))
  const sampling = fleetFlag(choices) ? { source: sourceOf(choices), each: choices.each ?? null, by, pivot } : undefined
  return { schema, proto: protoOf(choices), time, where: where.length > 0 ? where : null, sampling }
}

export function protoOf({ protoText: text, protoImports: imports = [], message }: ResultOptions): ProtoSchema | null {
  refuse(message !== undefined && text === undefined, '--message needs --proto FILE.')
  return text === undefined ? null : { text, imports, message: message ?? null }
}

/** The one field that holds a record's time, as the user spelt it. */
function timeFieldOf({ time }: ResultOptions): string | null {
  refuse(time && time.length > 1, '--time takes one field for a topic. A date and a time in two columns are for files.')
  return time?.[0] ?? null
}

export function layoutOf(choices: ResultOptions, input: InputShape, columns: string[], sampling?: Sampling): RowLayout {
  const { origin, format, width, sourceColumns } = input
  const [schema, missing] = [choices.schemaText ?? null, choices.missing ?? []]
  const layout = { format, width, columns, schema, missing, ...(sampling && { sampling }) }
  if (origin !== 'file') return { ...layout, ...recordLayoutOf(choices, sourceColumns) }
  for (const { name, kind } of sourceColumns.filter(({ name }) => columns.includes(name))) {
    const isRead = kind === 'number' || (sampling && kind === 'boolean')
    refuse(!isRead, `The column ${excerpt(name)} is ${kind}, and its values were not read. Leave it out.`)
  }
  // The time and the filters were applied as the file was read.
  return { ...layout, time: null, timezone: null, where: null }
}

type RecordLayout = Omit<RowLayout, 'format' | 'width' | 'columns' | 'schema' | 'missing' | 'sampling'>

/** How a record's time is read, and which records are kept. */
export function recordLayoutOf(choices: ResultOptions, sourceColumns: readonly SourceColumn[]): RecordLayout {
  const { timeUnit, timeFormat } = choices
  const [time, proto] = [timeFieldOf(choices), protoOf(choices)]
  const where = conditionsIn(choices).map(({ field, value }) => {
    return { field: findColumn(sourceColumns, field, '--where').name, value }
  })
  const timeColumn = time === null ? null : findColumn(sourceColumns, time, '--time')
  const booleans = sourceColumns.filter(({ kind }) => kind === 'boolean').map(({ name }) => name)
  return {
    ...(choices.columns && booleans.length > 0 && { booleans }),
    time: timeColumn?.name ?? null,
    ...(timeColumn?.epochUnit && { epochUnit: timeColumn.epochUnit }),
    timezone: choices.timezone ?? null,
    where: where.length > 0 ? where : null,
    ...(proto && { proto }),
    ...(timeUnit && { timeUnit }),
    ...(timeFormat && { timeFormat }),
  }
}
