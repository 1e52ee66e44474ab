import { allocateDoubles, exchange } from '../../../kernels/buffer-pool'
import type { CellFault, TableBatch } from '../../fields/table'

/** The batch being filled. A reader writes the next row's values from `offset` on, and then calls `push`. */
export class BatchBuilder {
  values: Float64Array
  private labels: string[] = []
  private rows = 0
  private times: Float64Array | null
  private readonly rowNumbers: Float64Array
  private faults: CellFault[] = []

  constructor(
    readonly capacity: number,
    readonly width: number,
    timed: boolean,
  ) {
    this.values = allocateDoubles(capacity * width)
    this.times = timed ? allocateDoubles(capacity) : null
    this.rowNumbers = new Float64Array(capacity)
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

  /** Gives the next label of the row that is about to be added. */
  label(text: string): void {
    this.labels.push(text)
  }

  push(rowNumber: number, timeMs: number): void {
    if (this.times) this.times[this.rows] = timeMs
    this.rowNumbers[this.rows++] = rowNumber
  }

  /** Hands the rows over, and begins the next batch. */
  take(): TableBatch {
    const { rows, rowNumbers, faults, labels, capacity } = this
    const areConsecutive = rowNumbers[rows - 1] - rowNumbers[0] === rows - 1
    const batch = {
      rows,
      values: exchange(this.values, this.values.subarray(0, this.offset)),
      times: this.times?.subarray(0, rows) ?? null,
      rowNumbers: areConsecutive ? rowNumbers[0] : rowNumbers.slice(0, rows),
      faults,
      ...(labels.length > 0 && { labels }),
    }
    this.values = allocateDoubles(capacity * this.width)
    this.times &&= allocateDoubles(capacity)
    this.faults = []
    this.labels = []
    this.rows = 0
    return batch
  }
}
