// A file's batches as records of a topic.
import type { ScoreModel } from '../../analysis/types'
import type { ResultOptions } from '../../config/options'
import { type InputShape, resolveSettings } from '../../config/resolve'
import { type TableBatch, rowNumberOf } from '../../input/fields/table'
import type { SampleRows } from '../../input/files/samples/table-samples'
import { sortByTime } from '../../input/files/sort/sort-by-time'
import type { Table } from '../../input/files/table/rows'
import { watched } from '../../input/files/table/suspects'
import { encodeFileRows } from '../../input/rows'
import { release } from '../../kernels/buffer-pool'
import { ReadingsBuilder } from '../../serde/records/readings'
import { describeBadRow } from '../../sinks/dead-letters'
import { untilAborted } from '../../support/clock'
import { UsageError, refuse } from '../../support/errors'
import { BLOCK_BYTES, type Settings } from '../../topology/settings'
import { isLeftOut } from '../../topology/time/panes'
import { JUDGED_ROWS, settleColumns } from './default-columns'
import type { InputContext } from './job-spec'

const RECORD_BYTES = 900_000
const MOST_SAMPLE_ROWS = 8192
const JUDGED_CELLS = 100_000

export interface FileRecords {
  readonly shape: InputShape
  readonly settings: Settings
  /** They hold all the numeric columns, in order of time, so that a replay can choose other columns or windows. */
  records(context: InputContext, maxValueBytes: number, mayBeUnsorted?: boolean): AsyncIterable<Buffer>
}

export async function tableRecords(
  table: Table,
  choices: ResultOptions,
  found: InputShape,
  baseline: ScoreModel | null,
): Promise<FileRecords> {
  const { columns } = table
  const timed = choices.time !== undefined
  // A record that is exactly a block is factored where it lies.
  const sizeFor = ({ blockRows }: Settings): number =>
    Math.min(blockRows, rowsPerRecord(columns.length, timed, BLOCK_BYTES))
  // A file is read once, so the batches that its columns are judged by are kept.
  const rest = table.batches(sizeFor(resolveSettings(choices, found, baseline)))[Symbol.asyncIterator]()
  const head: TableBatch[] = []
  const { shape, settings } = await settleColumns(choices, found, baseline, async ({ layout }) => {
    const places = layout.columns.map((name) => columns.indexOf(name))
    const rows: number[][] = []
    for (let read = 0; read < Math.min(JUDGED_ROWS, JUDGED_CELLS / places.length);) {
      const next = await rest.next()
      if (next.done) break
      const { values, rows: count } = next.value
      head.push(next.value)
      read += count
      // The rows are spread over the batch, so that a sensor which starts a little late is not judged by that.
      const step = Math.ceil(count / JUDGED_ROWS)
      for (let i = 0; i < count; i += step) rows.push(places.map((j) => values[i * columns.length + j]))
    }
    return rows
  })
  async function* batches(stopsAtBadRow: boolean): AsyncIterable<TableBatch> {
    for (const part of [head.splice(0), { [Symbol.asyncIterator]: () => rest }]) {
      for await (const batch of part) {
        if (stopsAtBadRow) refuseBadRow(batch, columns, settings)
        yield batch
      }
    }
  }
  const records: FileRecords['records'] = async function* (context, maxValueBytes, mayBeUnsorted) {
    const rows = { columns, width: columns.length, batches: () => batches(context.options.onBadRow === 'fail') }
    for await (const batch of inOrder(rows, sizeFor(settings), timed && !mayBeUnsorted, settings, context))
      yield* encodeBatch(columns, batch, maxValueBytes)
  }
  return { shape, settings, records }
}

/** A fleet's file as `Readings` records: in order of time if it is `timed`, and else in its own. */
export function readingRecords(rows: SampleRows, settings: Settings, timed: boolean): FileRecords['records'] {
  const size = Math.min(MOST_SAMPLE_ROWS, rowsPerRecord(rows.width, true))
  return async function* (context, maxValueBytes) {
    const builder = new ReadingsBuilder(maxValueBytes)
    for await (const batch of inOrder(rows, size, timed, settings, context)) {
      rows.emit(batch, builder)
      yield* builder.full.splice(0)
    }
    if (!context.signal.aborted) yield* builder.cut()
  }
}

/** The batches until the signal aborts. Each holds until the next is asked for. */
async function* inOrder(
  rows: Omit<SampleRows, 'emit'>,
  size: number,
  sorts: boolean,
  { layout }: Settings,
  { signal, logger }: InputContext,
): AsyncIterable<TableBatch> {
  const read = watched(untilAborted(rows.batches(size), signal), rows.columns, layout, logger)
  for await (const batch of sorts ? sortByTime(read, rows.width, size) : read) {
    if (signal.aborted) return
    yield batch
    release(batch.values)
  }
}

/** Room is left for each row's time and number. */
export function rowsPerRecord(width: number, timed: boolean, bytes = RECORD_BYTES): number {
  return Math.max(1, Math.floor(bytes / (8 * (width + (timed ? 2 : 0)))))
}

/** One record, unless names or faults make it too large for a message. */
export function encodeBatch(columns: readonly string[], batch: TableBatch, maxBytes: number): Buffer[] {
  const value = encodeFileRows(columns, batch)
  if (value.length <= maxBytes) return [value]
  refuse(
    batch.rows === 1,
    `One row of the file, with the column names, is over the ${maxBytes} bytes of a message. Shorten the names.`,
  )
  const half = batch.rows >> 1
  const halves = [sliceBatch(batch, columns.length, 0, half), sliceBatch(batch, columns.length, half, batch.rows)]
  return halves.flatMap((part) => encodeBatch(columns, part, maxBytes))
}

function sliceBatch(batch: TableBatch, width: number, start: number, end: number): TableBatch {
  const { values, times, rowNumbers, faults } = batch
  return {
    rows: end - start,
    values: values.subarray(start * width, end * width),
    times: times && times.subarray(start, end),
    rowNumbers: typeof rowNumbers === 'number' ? rowNumbers + start : rowNumbers.subarray(start, end),
    faults: faults
      .filter(({ index }) => index >= start && index < end)
      .map((fault) => ({ ...fault, index: fault.index - start })),
  }
}

/** Stops at the first bad row in the file's own order, which the stages cannot know. */
function refuseBadRow(batch: TableBatch, columns: readonly string[], settings: Settings): void {
  const { rows, values, times, faults } = batch
  const places = settings.layout.columns.map((name) => columns.indexOf(name))
  const counts = (index: number): boolean => !isLeftOut(times?.[index] ?? NaN, settings)
  const fault = faults.find(({ index, column }) => counts(index) && (column === null || places.includes(column)))
  for (let index = 0; index < rows; index++) {
    const place = places.find((column) => !Number.isFinite(values[index * columns.length + column]))
    if (!counts(index) || (place === undefined && index !== fault?.index)) continue
    const { column, reason, detail } =
      index === fault?.index ? fault : { column: place ?? null, reason: 'missing', detail: 'It has no finite value.' }
    const [row, name] = [rowNumberOf(batch, index), column === null ? null : columns[column]]
    throw new UsageError(describeBadRow({ partition: 0, offset: 0, index, row, column: name, reason, detail }))
  }
}
