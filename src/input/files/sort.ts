// Sorts more rows than memory holds.
import { allocateDoubles } from '../../kernels/buffer-pool'
import { rowRange, type Matrix } from '../../kernels/matrix'
import { bytesOf } from '../../serde/binary/doubles'
import { groupBy } from '../../support/groups'
import { rowNumberOf, type CellFault, type TableBatch } from '../fields/table'
import { ScratchFile } from './io/scratch-file'
import { Spool } from './io/spool'
import type { Batches } from './table/rows'

const MEMORY_BYTES = 32 << 20
/** Held rows are written out in this many pieces. */
const PAGES = 32
const INDEX_BYTES_PER_ROW = 24

type Matrices = AsyncIterable<Matrix>
type Rows = Matrices | Iterable<Matrix>
/** Sorted rows in the scratch file, of which those from `position` to `end` are unread. The present one is at `page[at]`. */
type Run = { position: number; readonly end: number; page: Float64Array; at: number }

/**
 * Sorts rows by their first `keys` columns, NaN first, keeping the order of equal rows. Rows beyond
 * `memoryBytes` go through a temporary file. Each batch owns its data, and all but the last have `size` rows.
 */
export async function* sortRows(batches: Rows, keys: number, size: number, memoryBytes = MEMORY_BYTES): Matrices {
  let [held, heldRows] = [blank(0, 0), 0]
  let file: ScratchFile | undefined
  const runs: Run[] = []
  const spill = async (): Promise<ScratchFile> => {
    file ??= await ScratchFile.create()
    const position = file.size
    for (const { data } of inOrder(rowRange(held, 0, heldRows), keys, Math.ceil(held.rows / PAGES)))
      await file.append(bytesOf(data))
    runs.push({ position, end: file.size, page: held.data, at: 0 })
    heldRows = 0
    return file
  }
  try {
    for await (const batch of batches) {
      const { rows, columns } = batch
      for (let row = 0, count; row < rows; row += count, heldRows += count) {
        if (held.rows === 0) held = blank(Math.ceil(memoryBytes / (columns * 8 + INDEX_BYTES_PER_ROW)), columns)
        if (heldRows === held.rows) await spill()
        count = Math.min(rows - row, held.rows - heldRows)
        held.data.set(rowRange(batch, row, row + count).data, heldRows * columns)
      }
    }
    if (file) yield* merged(await spill(), runs, held, keys, size)
    else yield* inOrder(rowRange(held, 0, heldRows), keys, size)
  } finally {
    await file?.close()
  }
}

function* inOrder(matrix: Matrix, keys: number, batchRows: number): Iterable<Matrix> {
  const { rows, columns, data } = matrix
  const byKey = (a: number, b: number): number => compare(data, a * columns, data, b * columns, keys)
  let sorted = 1
  while (sorted < rows && byKey(sorted - 1, sorted) <= 0) sorted++
  const order = sorted < rows ? Array.from({ length: rows }, (_, row) => row).sort(byKey) : null
  for (let start = 0; start < rows; start += batchRows) {
    const batch = blank(Math.min(batchRows, rows - start), columns)
    if (!order) batch.data.set(rowRange(matrix, start, start + batch.rows).data)
    else for (let i = 0; i < batch.rows; i++) copyRow(data, order[start + i] * columns, batch, i)
    yield batch
  }
}

/** The runs share `memory` for their pages. */
async function* merged(file: ScratchFile, heap: Run[], memory: Matrix, keys: number, batchRows: number): Matrices {
  const [{ columns }, share] = [memory, Math.floor(memory.rows / heap.length)]
  const load = async (run: Run): Promise<void> => {
    run.page = run.page.subarray((run.at = 0), (run.end - run.position) / 8)
    await file.read(bytesOf(run.page), run.position)
    run.position += run.page.byteLength
  }
  for (const [rank, run] of heap.entries()) {
    run.page = (share > 0 ? rowRange(memory, rank * share, (rank + 1) * share) : blank(1, columns)).data
    await load(run)
  }
  const order = (a: Run, b: Run): number => compare(a.page, a.at, b.page, b.at, keys) || a.end - b.end
  heap.sort(order)
  for (let left = file.size / (8 * columns); left > 0; left -= batchRows) {
    const batch = blank(Math.min(left, batchRows), columns)
    for (let row = 0; row < batch.rows; row++) {
      const least = heap[0]
      copyRow(least.page, least.at, batch, row)
      if ((least.at += columns) === least.page.length) await load(least)
      if (least.page.length === 0) heap.copyWithin(0, -1).pop()
      siftDown(heap, order)
    }
    yield batch
  }
}

function siftDown(heap: Run[], order: (a: Run, b: Run) => number): void {
  for (let parent = 0, child = 1; child < heap.length; parent = child, child = 2 * child + 1) {
    if (child + 1 < heap.length && order(heap[child + 1], heap[child]) < 0) child++
    const above = heap[parent]
    if (order(above, heap[child]) < 0) return
    heap[parent] = heap[child]
    heap[child] = above
  }
}

function compare(a: Float64Array, aStart: number, b: Float64Array, bStart: number, keys: number): number {
  for (let k = 0; k < keys; k++) {
    const x = a[aStart + k]
    const y = b[bStart + k]
    if (x < y) return -1
    if (x > y) return 1
    if (Number.isNaN(x) !== Number.isNaN(y)) return Number.isNaN(x) ? -1 : 1
  }
  return 0
}

function copyRow(source: Float64Array, start: number, { data, columns }: Matrix, row: number): void {
  for (let j = 0; j < columns; j++) data[row * columns + j] = source[start + j]
}

function blank(rows: number, columns: number): Matrix {
  return { rows, columns, data: allocateDoubles(rows * columns) }
}

// While it is sorted, a row is its time, its number, its faults, its values and then its labels.
const [TIME, ROW_NUMBER, FAULTS, VALUES] = [0, 1, 2, 3]
const NO_FAULTS = NaN
const TEXT_MEMORY_BYTES = 16 << 20
/** Roughly what an entry of a Map and a string cost beyond the characters. */
const ENTRY_BYTES = 80

/** The same rows, with their numbers, faults and labels, in order of time. Rows with no time come first. */
export async function* sortByTime(batches: Batches, width: number, batchRows: number): Batches {
  // A text stands in a row as its place in the spool, or if it is one of the first, as a negative number.
  const [spool, firstTexts, numbers] = [new Spool(), [] as string[], new Map<string, number>()]
  const textAt = (number: number): string => (number < 0 ? firstTexts[-number - 1] : String(spool.bytesAt(number)))
  let roomBytes = TEXT_MEMORY_BYTES

  function numberOf(text: string): number {
    const known = numbers.get(text)
    if (known !== undefined) return known
    if ((roomBytes -= ENTRY_BYTES + 2 * text.length) < 0) return spool.putBytes(Buffer.from(text))
    numbers.set(text, -firstTexts.push(text))
    return -firstTexts.length
  }

  async function* packed(): Matrices {
    for await (const batch of batches) yield pack(batch, width, numberOf)
  }

  try {
    for await (const matrix of sortRows(packed(), 1, batchRows)) yield unpack(matrix, width, textAt)
  } finally {
    spool.close()
  }
}

function pack(batch: TableBatch, width: number, numberOf: (text: string) => number): Matrix {
  const { rows, values, times, faults, labels = [] } = batch
  const columns = VALUES + width + labels.length / rows
  const data = allocateDoubles(rows * columns)
  for (let i = 0, at = 0, label = 0; i < rows; i++, at += columns) {
    data[at + TIME] = times ? times[i] : NaN
    data[at + ROW_NUMBER] = rowNumberOf(batch, i)
    data[at + FAULTS] = NO_FAULTS
    for (let j = 0; j < width; j++) data[at + VALUES + j] = values[i * width + j]
    for (let j = VALUES + width; j < columns; j++) data[at + j] = numberOf(labels[label++])
  }
  for (const [i, own] of groupBy(faults, ({ index }) => index))
    data[i * columns + FAULTS] = numberOf(JSON.stringify(own))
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
  return { rows, values, times, rowNumbers: consecutive ? numbers[0] : numbers, faults, labels }
}
