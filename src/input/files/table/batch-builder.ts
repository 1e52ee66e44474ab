import { allocateDoubles, exchange, release } from '../../../kernels/buffer-pool'
import type { CellFault, TableBatch } from '../../fields/table'

/** A batch being filled. A reader writes the next row's values from `offset` on, and then calls `add`. */
export class BatchBuilder {
  readonly values: Float64Array
  private rows = 0
  private readonly times: Float64Array | null
  private readonly rowNumbers: Float64Array
  private readonly faults: CellFault[] = []
  private readonly labels: string[] = []

  constructor(
    private readonly capacity: number,
    private readonly width: number,
    timed: boolean,
  ) {
    this.values = allocateDoubles(capacity * width)
    this.times = timed ? allocateDoubles(capacity) : null
    this.rowNumbers = allocateDoubles(capacity)
  }

  get offset(): number {
    return this.rows * this.width
  }

  get isFull(): boolean {
    return this.rows === this.capacity
  }

  get isEmpty(): boolean {
    return this.rows === 0
  }

  /** Notes a fault in the row that is about to be added. */
  fault(column: number | null, reason: CellFault['reason'], detail: string, text?: string): void {
    this.faults.push({ index: this.rows, column, reason, detail, ...(text !== undefined && { text }) })
  }

  /** Gives the labels of the row that is about to be added. */
  label(texts: readonly string[]): void {
    for (const text of texts) this.labels.push(text)
  }

  add(rowNumber: number, timeMs: number): void {
    if (this.times) this.times[this.rows] = timeMs
    this.rowNumbers[this.rows++] = rowNumber
  }

  addMalformed(rowNumber: number, timeMs: number, detail: string): void {
    this.values.fill(NaN, this.offset, this.offset + this.width)
    this.fault(null, 'malformed', detail)
    this.add(rowNumber, timeMs)
  }

  finish(): TableBatch {
    const { rows, rowNumbers, faults } = this
    const [first] = rowNumbers
    const consecutive = rowNumbers[rows - 1] - first === rows - 1
    if (consecutive) release(rowNumbers)
    return {
      rows,
      values: exchange(this.values, this.values.subarray(0, this.offset)),
      times: this.times?.subarray(0, rows) ?? null,
      rowNumbers: consecutive ? first : rowNumbers.subarray(0, rows),
      faults,
      ...(this.labels.length > 0 && { labels: this.labels }),
    }
  }
}
