// Batches of rows as records of a topic.
import type { TableBatch } from '../../input/fields/table'
import { encodeFileRows } from '../../input/rows'
import { refuse } from '../../support/errors'

const RECORD_BYTES = 900_000

/** Room is left for each row's time and number. */
export function rowsPerRecord(width: number, timed: boolean, bytes = RECORD_BYTES): number {
  return Math.max(1, Math.floor(bytes / (8 * (width + (timed ? 2 : 0)))))
}

/** One record, unless names or faults make it too large for a message. */
export function encodeBatch(columns: readonly string[], batch: TableBatch, maxBytes: number): Buffer[] {
  const value = encodeFileRows(columns, batch)
  if (value.length <= maxBytes) return [value]
  const problem = `One row of the file, with the column names, is over the ${maxBytes} bytes of a message.`
  refuse(batch.rows === 1, `${problem} Shorten the names.`)
  const { rows, values, times, rowNumbers, faults } = batch
  const slice = (start: number, end: number): TableBatch => ({
    rows: end - start,
    values: values.subarray(start * columns.length, end * columns.length),
    times: times && times.subarray(start, end),
    rowNumbers: typeof rowNumbers === 'number' ? rowNumbers + start : rowNumbers.subarray(start, end),
    faults: faults
      .filter(({ index }) => index >= start && index < end)
      .map((fault) => ({ ...fault, index: fault.index - start })),
  })
  return [slice(0, rows >> 1), slice(rows >> 1, rows)].flatMap((half) => encodeBatch(columns, half, maxBytes))
}
