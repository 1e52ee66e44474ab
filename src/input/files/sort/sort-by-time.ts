import { allocateDoubles } from '../../../kernels/buffer-pool'
import type { Matrix } from '../../../kernels/matrix'
import { rowNumberOf, type CellFault, type TableBatch } from '../../fields/table'
import { sortRows } from './external-sort'
import { TextStore } from './text-store'

// While it is sorted, a row is its time, its number, its faults, its values and then its labels. Text is kept aside.
const [TIME, ROW_NUMBER, FAULTS, VALUES] = [0, 1, 2, 3]
const NO_FAULTS = NaN

/** The same rows, with their numbers, faults and labels, in order of time. Rows with no time come first. */
export async function* sortByTime(
  batches: AsyncIterable<TableBatch>,
  width: number,
  rowsPerBatch: number,
): AsyncIterable<TableBatch> {
  const store = new TextStore()
  async function* packed(): AsyncIterable<Matrix> {
    for await (const batch of batches) {
      const matrix = pack(batch, width, store)
      await store.flush()
      yield matrix
    }
  }
  try {
    for await (const matrix of sortRows(packed(), 1, rowsPerBatch)) yield await unpack(matrix, width, store)
  } finally {
    await store.close()
  }
}

function pack(batch: TableBatch, width: number, store: TextStore): Matrix {
  const { rows, values, times, faults, labels = [] } = batch
  const labelCount = labels.length / rows
  const columns = VALUES + width + labelCount
  const data = allocateDoubles(rows * columns)
  for (let i = 0, at = 0, next = 0; i < rows; i++, at += columns) {
    const first = next
    while (next < faults.length && faults[next].index === i) next++
    data[at + TIME] = times ? times[i] : NaN
    data[at + ROW_NUMBER] = rowNumberOf(batch, i)
    data[at + FAULTS] = next === first ? NO_FAULTS : store.write(JSON.stringify(faults.slice(first, next)))
    for (let j = 0; j < width; j++) data[at + VALUES + j] = values[i * width + j]
    for (let j = 0; j < labelCount; j++) data[at + VALUES + width + j] = store.intern(labels[i * labelCount + j])
  }
  return { rows, columns, data }
}

async function unpack({ rows, columns, data }: Matrix, width: number, store: TextStore): Promise<TableBatch> {
  const [values, times, numbers] = [rows * width, rows, rows].map(allocateDoubles)
  const faults: CellFault[] = []
  const labels: string[] = []
  let consecutive = true
  for (let index = 0, at = 0; index < rows; index++, at += columns) {
    times[index] = data[at + TIME]
    numbers[index] = data[at + ROW_NUMBER]
    consecutive &&= numbers[index] === numbers[0] + index
    for (let j = 0; j < width; j++) values[index * width + j] = data[at + VALUES + j]
    for (let j = VALUES + width; j < columns; j++)
      labels.push(store.held(data[at + j]) ?? (await store.read(data[at + j])))
    if (Number.isNaN(data[at + FAULTS])) continue
    for (const fault of JSON.parse(await store.read(data[at + FAULTS])) as CellFault[]) faults.push({ ...fault, index })
  }
  const rowNumbers = consecutive ? numbers[0] : numbers
  return { rows, values, times, rowNumbers, faults, ...(labels.length > 0 && { labels }) }
}
