import { allocateDoubles } from '../../../kernels/buffer-pool'
import { rowRange, type Matrix } from '../../../kernels/matrix'
import { bytesOf } from '../../../serde/binary/doubles'
import { ScratchFile } from '../io/scratch-file'

const MEMORY_BYTES = 32 << 20
/** Held rows are written out in this many pieces. */
const PAGES = 32
const INDEX_BYTES_PER_ROW = 24

/** Sorted rows in the scratch file, of which those from `position` to `end` are unread. The present one is at `page[at]`. */
interface Run {
  position: number
  readonly end: number
  page: Float64Array
  at: number
}

/**
 * Sorts rows by their first `keys` columns, NaN first, keeping the order of equal rows. Rows beyond
 * `memoryBytes` go through a temporary file. Each batch owns its data, and all but the last have `rowsPerBatch` rows.
 */
export async function* sortRows(
  batches: AsyncIterable<Matrix> | Iterable<Matrix>,
  keys: number,
  rowsPerBatch: number,
  memoryBytes: number = MEMORY_BYTES,
): AsyncIterable<Matrix> {
  let held = blank(0, 0)
  let heldRows = 0
  let file: ScratchFile | undefined
  let lastRow: Float64Array | undefined
  const runStarts: number[] = []

  // Rows that carry on from the last run extend it, so sorted input stays one run and needs no merging.
  const spill = async (): Promise<ScratchFile> => {
    file ??= await ScratchFile.create()
    for (const { data } of inOrder(rowRange(held, 0, heldRows), keys, Math.ceil(held.rows / PAGES))) {
      if (!lastRow || compare(lastRow, 0, data, 0, keys) > 0) runStarts.push(file.size)
      await file.append(bytesOf(data))
      lastRow = data.slice(-held.columns)
    }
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
    if (file) yield* merged(await spill(), runStarts, held, keys, rowsPerBatch)
    else yield* inOrder(rowRange(held, 0, heldRows), keys, rowsPerBatch)
  } finally {
    await file?.close()
  }
}

function* inOrder(matrix: Matrix, keys: number, rowsPerBatch: number): Iterable<Matrix> {
  const { rows, columns, data } = matrix
  const byKey = (a: number, b: number): number => compare(data, a * columns, data, b * columns, keys)
  let sorted = 1
  while (sorted < rows && byKey(sorted - 1, sorted) <= 0) sorted++
  const order = sorted < rows ? Array.from({ length: rows }, (_, row) => row).sort(byKey) : null
  for (let start = 0; start < rows; start += rowsPerBatch) {
    const batch = blank(Math.min(rowsPerBatch, rows - start), columns)
    if (!order) batch.data.set(rowRange(matrix, start, start + batch.rows).data)
    else for (let i = 0; i < batch.rows; i++) copyRow(data, order[start + i] * columns, batch, i)
    yield batch
  }
}

/** The runs share `memory` for their pages. */
async function* merged(
  file: ScratchFile,
  starts: readonly number[],
  memory: Matrix,
  keys: number,
  rowsPerBatch: number,
): AsyncIterable<Matrix> {
  const { columns } = memory
  const share = Math.floor(memory.rows / starts.length)
  const heap = starts.map((position, rank): Run => {
    const page = share > 0 ? rowRange(memory, rank * share, (rank + 1) * share) : blank(1, columns)
    return { position, end: starts.at(rank + 1) ?? file.size, page: page.data, at: 0 }
  })
  const load = async (run: Run): Promise<void> => {
    run.page = run.page.subarray((run.at = 0), (run.end - run.position) / 8)
    await file.read(bytesOf(run.page), run.position)
    run.position += run.page.byteLength
  }
  for (const run of heap) await load(run)
  const order = (a: Run, b: Run): number => compare(a.page, a.at, b.page, b.at, keys) || a.end - b.end
  heap.sort(order)
  for (let left = file.size / (8 * columns); left > 0; left -= rowsPerBatch) {
    const batch = blank(Math.min(left, rowsPerBatch), columns)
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
