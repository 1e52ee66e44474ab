// A single matrix fills nothing in, so by default it has the columns that keep the most cells of a sample.
import { columnsOfRows } from '../../analysis/most-cells'
import type { ScoreModel } from '../../analysis/types'
import type { ResultOptions } from '../../config/options'
import { type InputShape, resolveSettings } from '../../config/resolve'
import type { SourceColumn, Table, TableBatch } from '../../input/fields/table'
import { type SchemaSource, createRowDecoder } from '../../input/rows'
import { fromRows } from '../../kernels/matrix'
import type { Settings } from '../../topology/settings'
import type { Sample } from './topic-input'

const SAMPLE_ROWS = 2000

/** Whether the user has left the choice open. */
export function hasDefaultColumns({ columns }: ResultOptions, { baseline, fleet }: Settings): boolean {
  return columns === undefined && baseline === null && fleet === undefined
}

/** `rows` have a number for each of the settings' columns. Those that cost more than they bring become `sparse`. */
function markSparse(
  all: readonly SourceColumn[],
  rows: ArrayLike<number>[],
  { layout, regress }: Settings,
): SourceColumn[] {
  const names = layout.columns
  const { columns } = columnsOfRows(fromRows(rows, names.length), (j) => names[j] === regress)
  const dropped = new Set(names.filter((_, j) => !columns.includes(j)))
  return all.map((column) => (dropped.has(column.name) ? { ...column, kind: 'sparse' } : column))
}

/** The settings of a run on a topic, and its columns as they were judged. */
export async function settleTopic(
  choices: ResultOptions,
  shape: InputShape,
  baseline: ScoreModel | null,
  sample: () => Promise<readonly Sample[]>,
  schemas: SchemaSource | null,
): Promise<{ sourceColumns: readonly SourceColumn[]; settings: Settings }> {
  const settings = resolveSettings(choices, shape, baseline)
  if (!hasDefaultColumns(choices, settings)) return { sourceColumns: shape.sourceColumns, settings }
  const decoder = createRowDecoder(settings.layout, schemas)
  const width = settings.layout.columns.length
  const rows: Float64Array[] = []
  for (const { records } of await sample()) {
    await decoder.prepare(records)
    for (const record of records) {
      const { rows: count, values, faults, skipped, skippedRows } = decoder.decode(record)
      for (let i = 0; !skipped && i < Math.min(count, SAMPLE_ROWS / records.length); i++)
        if (!skippedRows?.[i] && faults?.get(i)?.column !== null) rows.push(values.slice(i * width, (i + 1) * width))
    }
  }
  const sourceColumns = markSparse(shape.sourceColumns, rows, settings)
  return { sourceColumns, settings: resolveSettings(choices, { ...shape, sourceColumns }, baseline) }
}

/** The same table with its columns judged. A file is read once, so its batches then have `batchRows` rows. */
export async function judgeFileColumns(table: Table, settings: Settings, batchRows: number): Promise<Table> {
  const rest = table.batches(batchRows)[Symbol.asyncIterator]()
  const head: TableBatch[] = []
  const places = settings.layout.columns.map((name) => table.columns.indexOf(name))
  const rows: number[][] = []
  while (rows.length < Math.min(SAMPLE_ROWS, 100_000 / places.length)) {
    const next = await rest.next()
    if (next.done) break
    const { values, rows: count } = next.value
    head.push(next.value)
    // The rows are spread over the batch, so that a sensor which starts a little late is not judged by that.
    const step = Math.ceil(count / SAMPLE_ROWS)
    for (let i = 0; i < count; i += step) rows.push(places.map((j) => values[i * table.columns.length + j]))
    if (count > SAMPLE_ROWS) break
  }
  return {
    sourceColumns: markSparse(table.sourceColumns, rows, settings),
    columns: table.columns,
    notes: table.notes,
    get skipped() {
      return table.skipped
    },
    async *batches() {
      yield* head.splice(0)
      yield* { [Symbol.asyncIterator]: () => rest }
    },
    close: () => table.close(),
  }
}
