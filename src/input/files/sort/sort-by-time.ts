import { allocateDoubles } from '../../../kernels/buffer-pool'
import type { Matrix } from '../../../kernels/matrix'
import { groupBy } from '../../../support/groups'
import { rowNumberOf, type CellFault, type TableBatch } from '../../fields/table'
import { Spool } from '../io/spool'
import { sortRows } from './external-sort'

// While it is sorted, a row is its time, its number, its faults, its values and then its labels.
const [TIME, ROW_NUMBER, FAULTS, VALUES] = [0, 1, 2, 3]
const NO_FAULTS = NaN
const LABEL_MEMORY_BYTES = 16 << 20
/** Roughly what an entry of a Map and a string cost beyond the characters. */
const ENTRY_BYTES = 80

/** The same rows, with their numbers, faults and labels, in order of time. Rows with no time come first. */
export async function* sortByTime(
  batches: AsyncIterable<TableBatch>,
  width: number,
  rowsPerBatch: number,
): AsyncIterable<TableBatch> {
  // A text stands in a row as its place in the spool, or if it is one of the first labels, as a negative number.
  const [spool, firstLabels, numbers] = [new Spool(), [] as string[], new Map<string, number>()]
  const textAt = (number: number): string => (number < 0 ? firstLabels[-number - 1] : String(spool.bytesAt(number)))
  let roomBytes = LABEL_MEMORY_BYTES

  function keep(label: string): number {
    if ((roomBytes -= ENTRY_BYTES + 2 * label.length) < 0) return spool.putBytes(Buffer.from(label))
    numbers.set(label, -firstLabels.push(label))
    return -firstLabels.length
  }

  async function* packed(): AsyncIterable<Matrix> {
    for await (const batch of batches) {
      const { faults, labels = [] } = batch
      const matrix = pack(batch, width)
      const { rows, columns, data } = matrix
      for (const [row, own] of groupBy(faults, ({ index }) => index))
        data[row * columns + FAULTS] = spool.putBytes(Buffer.from(JSON.stringify(own)))
      for (let row = 0, next = 0; row < rows && next < labels.length; row++) {
        for (let j = VALUES + width; j < columns; j++, next++)
          data[row * columns + j] = numbers.get(labels[next]) ?? keep(labels[next])
      }
      yield matrix
    }
  }

  try {
    for await (const matrix of sortRows(packed(), 1, rowsPerBatch)) yield unpack(matrix, width, textAt)
  } finally {
    spool.close()
  }
}

/** It leaves room for the faults and labels. */
function pack(batch: TableBatch, width: number): Matrix {
  const { rows, values, times, labels = [] } = batch
  const columns = VALUES + width + labels.length / rows
  const data = allocateDoubles(rows * columns)
  for (let i = 0, at = 0; i < rows; i++, at += columns) {
    data[at + TIME] = times ? times[i] : NaN
    data[at + ROW_NUMBER] = rowNumberOf(batch, i)
    data[at + FAULTS] = NO_FAULTS
    for (let j = 0; j < width; j++) data[at + VALUES + j] = values[i * width + j]
  }
  return { rows, columns, data }
}

function unpack({ rows, columns, data }: Matrix, width: number, textAt: (number: number) => string): TableBatch {
  const [values, times, numbers] = [rows * width, rows, rows].map(allocateDoubles)
  const faults: CellFault[] = []
  const labels: string[] = []
  let consecutive = true
  for (let index = 0, at = 0; index < rows; index++, at += columns) {
    times[index] = data[at + TIME]
    numbers[index] = data[at + ROW_NUMBER]
    consecutive &&= numbers[index] === numbers[0] + index
    for (let j = 0; j < width; j++) values[index * width + j] = data[at + VALUES + j]
    for (let j = VALUES + width; j < columns; j++) labels.push(textAt(data[at + j]))
    if (Number.isNaN(data[at + FAULTS])) continue
    for (const fault of JSON.parse(textAt(data[at + FAULTS])) as CellFault[]) faults.push({ ...fault, index })
  }
  const rowNumbers = consecutive ? numbers[0] : numbers
  return { rows, values, times, rowNumbers, faults, ...(labels.length > 0 && { labels }) }
}
