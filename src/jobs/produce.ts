// Putting rows on a user's topic, in our packed schema.
import { type Options, defaultOf } from '../config/options'
import type { Services } from '../drivers/services'
import { PACKED_ROWS, confluentHeader, encodePackedRows } from '../input/rows'
import { rowRange } from '../kernels/matrix'
import { refuse } from '../support/errors'
import { rowsPerRecord } from './sources/file-rows'
import { RowWriter } from './sources/row-writer'

type PackedRows = Parameters<typeof encodePackedRows>[0]

/** Makes the topic if there is none. One that exists is left as it is, and its message limit is kept to. */
export async function openWriter({ log, registry }: Services, topic: string, options: Options): Promise<RowWriter> {
  const existing = await log.partitionCount(topic)
  const partitions = existing ?? options.partitions ?? defaultOf('partitions')
  await log.ensureTopics([{ name: topic, partitions, retentionMs: options.retention ?? defaultOf('retention') }])
  const id = (await registry?.register(`${topic}-value`, PACKED_ROWS.schemaText)) ?? null
  return new RowWriter(log, topic, partitions, id === null ? undefined : confluentHeader(id))
}

export async function sendRows(to: RowWriter, { columns, matrix, times }: PackedRows): Promise<void> {
  // The rest of each message is for the names of the columns.
  const most = rowsPerRecord(matrix.columns, times !== null, (10 * to.maxValueBytes) / 11)
  for (let start = 0; start < matrix.rows; start += most) {
    const end = Math.min(matrix.rows, start + most)
    const rows = { columns, matrix: rowRange(matrix, start, end), times: times && times.subarray(start, end) }
    const value = encodePackedRows(rows, to.header)
    refuse(
      value.length > to.maxValueBytes,
      `The column names take too much of a message of ${to.maxValueBytes} bytes. Shorten them, or choose fewer columns.`,
    )
    await to.write(value)
  }
}
