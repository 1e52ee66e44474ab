import assert from 'node:assert'
import { allocateDoubles } from '../../../kernels/buffer-pool'
import { rowRange, type Matrix } from '../../../kernels/matrix'
import { bytesOf } from '../../../serde/binary/doubles'
import { ScratchFile } from '../io/scratch-file'

const MEMORY_BYTES = 32 << 20
/** Held rows are written out in this many pieces. */
const PAGES = 32
const INDEX_BYTES_PER_ROW = 24

/** Sorted rows that lie together in the scratch file. */
interface Run {
  readonly position: number
  rows: number
}

/**
 * Sorts rows by their first `keyColumns` columns, NaN first, keeping the order of equal rows. Rows beyond
 * `memoryBytes` go through a temporary file. Each batch owns its data, and all but the last have `rowsPerBatch` rows.
 */
export async function* sortRows(
  batches: AsyncIterable<Matrix>,
  keyColumns: number,
  rowsPerBatch: number,
  memoryBytes: number = MEMORY_BYTES,
): AsyncIterable<Matrix> {
  let sorter: Sorter | undefined
  try {
    for await (const batch of batches) {
      if (batch.rows === 0) continue
      sorter ??= new Sorter(batch.columns, keyColumns, memoryBytes)
      await sorter.add(batch)
    }
    if (sorter) yield* sorter.sorted(rowsPerBatch)
  } finally {
    await sorter?.close()
  }
}

class Sorter {
  private readonly held: Matrix
  private heldRows = 0
  private file: ScratchFile | undefined
  private readonly runs: Run[] = []
  private lastKey: Float64Array | undefined

  constructor(
    private readonly columns: number,
    private readonly keys: number,
    memoryBytes: number,
  ) {
    this.held = blank(Math.ceil(memoryBytes / (columns * 8 + INDEX_BYTES_PER_ROW)), columns)
  }

  async add(batch: Matrix): Promise<void> {
    if (batch.columns !== this.columns) assert.fail(`${batch.columns} columns, expected ${this.columns}`)
    for (let row = 0; row < batch.rows;) {
      if (this.heldRows === this.held.rows) await this.spill()
      const count = Math.min(batch.rows - row, this.held.rows - this.heldRows)
      this.held.data.set(rowRange(batch, row, row + count).data, this.heldRows * this.columns)
      this.heldRows += count
      row += count
    }
  }

  async close(): Promise<void> {
    await this.file?.close()
  }

  private *heldInOrder(rowsPerBatch: number): Iterable<Matrix> {
    const { columns, keys, heldRows } = this
    const { data } = this.held
    const byKey = (a: number, b: number): number => compare(data, a * columns, data, b * columns, keys)
    let inOrder = 1
    while (inOrder < heldRows && byKey(inOrder - 1, inOrder) <= 0) inOrder++
    const order = inOrder < heldRows ? Array.from({ length: heldRows }, (_, row) => row).sort(byKey) : null
    for (let start = 0; start < heldRows; start += rowsPerBatch) {
      const batch = blank(Math.min(rowsPerBatch, heldRows - start), columns)
      if (!order) batch.data.set(rowRange(this.held, start, start + batch.rows).data)
      else for (let i = 0; i < batch.rows; i++) copyRow(data, order[start + i] * columns, batch, i)
      yield batch
    }
  }

  /** Rows that carry on from the last run extend it, so sorted input stays one run and needs no merging. */
  private async spill(): Promise<void> {
    this.file ??= await ScratchFile.create()
    for (const page of this.heldInOrder(Math.ceil(this.held.rows / PAGES))) {
      const position = await this.file.append(bytesOf(page.data))
      if (this.lastKey && compare(this.lastKey, 0, page.data, 0, this.keys) <= 0)
        this.runs[this.runs.length - 1].rows += page.rows
      else this.runs.push({ position, rows: page.rows })
      this.lastKey = page.data.slice(-this.columns)
    }
    this.heldRows = 0
  }

  async *sorted(rowsPerBatch: number): AsyncIterable<Matrix> {
    const { file, runs } = this
    if (!file) return yield* this.heldInOrder(rowsPerBatch)
    await this.spill()
    // The held rows are all on disk by now, so their memory serves for the pages.
    const share = Math.floor(this.held.rows / runs.length)
    const pageOf = (i: number): Matrix =>
      share > 0 ? rowRange(this.held, i * share, (i + 1) * share) : blank(1, this.columns)
    const heap = runs.map((run, rank) => new SortedRunReader(file, run, rank, pageOf(rank).data, this.columns))
    for (const cursor of heap) await cursor.load()
    const order = (a: SortedRunReader, b: SortedRunReader): number =>
      compare(a.page, a.at, b.page, b.at, this.keys) || a.rank - b.rank
    heap.sort(order)
    for (let left = runs.reduce((sum, run) => sum + run.rows, 0); left > 0; left -= rowsPerBatch) {
      const batch = blank(Math.min(left, rowsPerBatch), this.columns)
      for (let row = 0; row < batch.rows; row++) {
        const least = heap[0]
        copyRow(least.page, least.at, batch, row)
        least.at += this.columns
        if (least.at === least.end && !(await least.load())) {
          heap[0] = heap[heap.length - 1]
          heap.pop()
        }
        siftDown(heap, order)
      }
      yield batch
    }
  }
}

/** Reads one run a page at a time. Its present row starts at `page[at]`. */
class SortedRunReader {
  at = 0
  end = 0
  private done = 0

  constructor(
    private readonly file: ScratchFile,
    private readonly run: Run,
    readonly rank: number,
    readonly page: Float64Array,
    private readonly columns: number,
  ) {}

  /** @returns false at the end of the run. */
  async load(): Promise<boolean> {
    this.at = 0
    this.end = Math.min(this.page.length, this.run.rows * this.columns - this.done)
    await this.file.read(bytesOf(this.page.subarray(0, this.end)), this.run.position + this.done * 8)
    this.done += this.end
    return this.end > 0
  }
}

function siftDown(heap: SortedRunReader[], order: (a: SortedRunReader, b: SortedRunReader) => number): void {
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
