// Putting rows on a user's topic, in our packed schema or, where they have labels, as JSON.
import { type Options, defaultOf } from '../../config/options'
import type { Services } from '../../drivers/services'
import { type Matrix, rowRange, zeros } from '../../kernels/matrix'
import { selectColumns } from '../../input/fields/column-lists'
import { uniqueNames } from '../../input/fields/columns'
import type { SourceColumn, Table, TableBatch } from '../../input/fields/table'
import { sortByTime } from '../../input/files/sort/sort-by-time'
import { PACKED_ROWS, confluentHeader, encodePackedRows } from '../../input/rows'
import { sleep, systemClock, untilAborted } from '../../support/clock'
import { UsageError } from '../../support/errors'
import { isoTime } from '../../support/iso-time'
import { rowsPerRecord } from '../sources/file-rows'
import { RowWriter } from '../sources/row-writer'

/** Paced rows that are due within this time go in one record. */
const PACE_STEP_MS = 20

export interface Destination {
  readonly writer: RowWriter
  /** Confluent framing, where there is a registry. */
  readonly header: Buffer | undefined
}

/** Makes the topic if there is none. One that exists is left as it is, and its message limit is kept to. */
export async function openDestination(
  { log, registry }: Services,
  topic: string,
  options: Options,
): Promise<Destination> {
  const existing = await log.partitionCount(topic)
  const partitions = existing ?? options.partitions ?? defaultOf('partitions')
  await log.ensureTopics([{ name: topic, partitions, retentionMs: options.retention ?? defaultOf('retention') }])
  const id = (await registry?.register(`${topic}-value`, PACKED_ROWS.schemaText)) ?? null
  const header = id === null ? undefined : confluentHeader(id)
  return { writer: new RowWriter(log, topic, partitions), header }
}

export async function sendRows(
  to: Destination,
  columns: readonly string[] | null,
  matrix: Matrix,
  times: Float64Array | null,
): Promise<void> {
  const { maxValueBytes } = to.writer
  // The rest of each message is for the names of the columns.
  const most = rowsPerRecord(matrix.columns, times !== null, (10 * maxValueBytes) / 11)
  for (let start = 0; start < matrix.rows; start += most) {
    const end = Math.min(matrix.rows, start + most)
    const value = encodePackedRows(
      { columns, matrix: rowRange(matrix, start, end), times: times && times.subarray(start, end) },
      to.header,
    )
    if (value.length > maxValueBytes)
      throw new UsageError(
        `The column names take too much of a message of ${maxValueBytes} bytes. Shorten them, or choose fewer columns.`,
      )
    await to.writer.write(value)
  }
}

export interface TableSending {
  readonly columns: readonly string[]
  /** The name that the time goes under, if the rows have one. */
  readonly time: string | null
  /** The table's `by` and `pivot` columns. Packed rows hold no text, so with any of these each row is a JSON record. */
  readonly by: readonly string[]
  readonly pivot: readonly string[]
  readonly pace: boolean
  readonly signal: AbortSignal
}

/** The names in a record. A time that was read from several columns goes under `time`. */
export function sentFields(
  all: readonly SourceColumn[],
  options: Options,
): Pick<TableSending, 'by' | 'pivot' | 'time'> {
  const namesOf = (flag: 'by' | 'pivot'): string[] =>
    [...new Set(selectColumns(all, options[flag] ?? [], `--${flag}`))].map(({ name }) => name)
  const times = all.filter(({ kind }) => kind === 'time')
  const time =
    times.length > 1
      ? uniqueNames([...all.filter((column) => !times.includes(column)).map(({ name }) => name), 'time']).at(-1)
      : times.at(0)?.name
  return { by: namesOf('by'), pivot: namesOf('pivot'), time: time ?? null }
}

/** Rows with a time go in order of it, so that none is late. A bad row goes too, with NaN, for jobs to account for. */
export async function sendTable(table: Table, sending: TableSending, to: Destination): Promise<number> {
  const { columns, pace, signal } = sending
  const timed = sending.time !== null
  const size = rowsPerRecord(table.columns.length, timed)
  const places = columns.map((name) => table.columns.indexOf(name))
  let rows = 0
  let lagMs: number | undefined
  const batches = timed ? sortByTime(table.batches(size), table.columns.length, size) : table.batches(size)
  for await (const batch of untilAborted(batches, signal)) {
    const matrix = chosenCells(batch, table.columns.length, places)
    const { times } = batch
    for (let start = 0, end = batch.rows; start < batch.rows; start = end) {
      if (pace && times) {
        // Rows with no time sort first, and are due at once.
        const firstMs = times[start]
        for (end = start + 1; end < batch.rows && times[end] < firstMs + PACE_STEP_MS;) end++
        await to.writer.flush()
        if (!Number.isNaN(firstMs))
          await sleep(systemClock, firstMs + (lagMs ??= Date.now() - firstMs) - Date.now(), signal)
        if (signal.aborted) break
      }
      if (batch.labels) for (let row = start; row < end; row++) await sendJson(to, sending, batch, matrix, row)
      else await sendRows(to, columns, rowRange(matrix, start, end), times && times.subarray(start, end))
      rows += end - start
    }
  }
  await to.writer.flush()
  return rows
}

/** The record's key is its device, so that each device's rows stay in order. What is missing or bad is null. */
async function sendJson(
  to: Destination,
  { columns, time, by, pivot }: TableSending,
  { labels = [], times }: TableBatch,
  matrix: Matrix,
  row: number,
): Promise<void> {
  const names = [...by, ...pivot]
  const own = labels.slice(row * names.length, (row + 1) * names.length)
  const record = Object.fromEntries<string | number | null>([
    ...(time === null || times === null ? [] : [[time, isoTime(times[row])] as const]),
    ...names.map((name, j) => [name, own[j] || null] as const),
    ...columns.map((name, j) => [name, matrix.data[row * matrix.columns + j]] as const),
  ])
  await to.writer.write(Buffer.from(JSON.stringify(record)), Buffer.from(own.slice(0, by.length).join('/')))
}

function chosenCells({ rows, values, faults }: TableBatch, width: number, places: readonly number[]): Matrix {
  const chosen = zeros(rows, places.length)
  for (let i = 0, at = 0; i < rows; i++) for (const place of places) chosen.data[at++] = values[i * width + place]
  for (const { index, column } of faults) if (column === null) rowRange(chosen, index, index + 1).data.fill(NaN)
  return chosen
}
