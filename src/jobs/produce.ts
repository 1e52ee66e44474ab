// Putting rows on a user's topic, in our packed schema.
import { type Options, defaultOf } from '../config/options'
import type { Services } from '../drivers/services'
import { PACKED_ROWS, confluentHeader, encodePackedRows } from '../input/rows'
import { type Matrix, rowRange } from '../kernels/matrix'
import { refuse } from '../support/errors'
import { rowsPerRecord } from './sources/file-rows'
import { RowWriter } from './sources/row-writer'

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
    const rows = { columns, matrix: rowRange(matrix, start, end), times: times && times.subarray(start, end) }
    const value = encodePackedRows(rows, to.header)
    refuse(
      value.length > maxValueBytes,
      `The column names take too much of a message of ${maxValueBytes} bytes. Shorten them, or choose fewer columns.`,
    )
    await to.writer.write(value)
  }
}
