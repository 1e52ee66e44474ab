import type { Origin } from '../../../serde/records/fleet-state'
import { CODES } from '../../../serde/records/routed'

// A fleet holds millions of samples, so the small integers of each share two of its five numbers.
const TIME = 0
const VALUE = 1
const OFFSET = 2
const LABEL = 3
const PLACE = 4
const WIDTH = 5
const CODE_MASK = CODES - 1
const PARTITIONS = 2 ** 20
const FIRST_CAPACITY = 96 * WIDTH
const NONE = new Float64Array(0)

/** An input partition and a file's row, as one number. */
export function placeOf(partition: number, row: number): number {
  return row * PARTITIONS + partition
}

/** One device's samples that are in no row yet. Once sorted, they are in order of time, and then of arrival. */
export class SampleBuffer {
  size: number
  private data: Float64Array
  /** So many of the first are in order. */
  private sorted: number

  constructor(saved: Float64Array = NONE) {
    this.data = saved.length > 0 ? saved.slice() : NONE
    this.size = this.sorted = saved.length / WIDTH
  }

  /** `label` is as in a routed sample, but with the column's place among the device's own. */
  add(timeMs: number, value: number, offset: number, label: number, place: number): void {
    const at = this.size * WIDTH
    if (at === this.data.length) this.resize(Math.max(FIRST_CAPACITY, 2 * at))
    const { data } = this
    data[at + TIME] = timeMs
    data[at + VALUE] = value
    data[at + OFFSET] = offset
    data[at + LABEL] = label
    data[at + PLACE] = place
    // A file without times keeps its own order, hence the negation.
    if (this.sorted === this.size++ && (at === 0 || !(timeMs < data[at - WIDTH + TIME]))) this.sorted++
  }

  /** Reads a number from each cache line that the next dozen samples will fill. */
  prefetch(): number {
    const end = Math.min(this.data.length, (this.size + 12) * WIDTH)
    let sum = 0
    for (let at = this.size * WIDTH; at < end; at += 8) sum += this.data[at]
    return sum
  }

  /** Merges the later arrivals into those that are in order, from the back. */
  sort(): void {
    const { data, size, sorted } = this
    if (sorted === size) return
    const tail = data.slice(sorted * WIDTH, size * WIDTH)
    const order = Array.from({ length: size - sorted }, (_, i) => i * WIDTH)
    order.sort((a, b) => tail[a + TIME] - tail[b + TIME])
    let kept = sorted * WIDTH
    for (let next = order.length - 1; next >= 0; next--) {
      const from = order[next]
      const end = kept
      while (kept > 0 && data[kept - WIDTH + TIME] > tail[from + TIME]) kept -= WIDTH
      if (kept < end) data.copyWithin(kept + (next + 1) * WIDTH, kept, end)
      for (let k = 0; k < WIDTH; k++) data[kept + next * WIDTH + k] = tail[from + k]
    }
    this.sorted = size
  }

  /** How many are earlier than this time. It sorts them. */
  countBefore(timeMs: number): number {
    this.sort()
    if (this.size === 0 || !(this.timeMs(0) < timeMs)) return 0
    let low = 0
    let high = this.size
    while (low < high) {
      const middle = (low + high) >> 1
      if (this.timeMs(middle) < timeMs) low = middle + 1
      else high = middle
    }
    return low
  }

  /** After a sort. */
  remove(from: number, to: number): void {
    this.data.copyWithin(from * WIDTH, to * WIDTH, this.size * WIDTH)
    this.sorted = this.size -= to - from
  }

  /** Gives back the memory that a burst took, or all of it. */
  shrink(): void {
    if (this.size === 0) this.data = NONE
    else if (this.data.length > FIRST_CAPACITY && this.data.length > 4 * this.size * WIDTH)
      this.resize(2 * this.size * WIDTH)
  }

  timeMs(i: number): number {
    return this.data[i * WIDTH + TIME]
  }

  value(i: number): number {
    return this.data[i * WIDTH + VALUE]
  }

  /** Four times its column, plus its kind. */
  code(i: number): number {
    return this.data[i * WIDTH + LABEL] & CODE_MASK
  }

  /** Takes the sample out of its row, since a later one stands for it. */
  supersede(i: number): void {
    this.data[i * WIDTH + VALUE] = NaN
  }

  hasColumn(column: number): boolean {
    for (let i = 0; i < this.size; i++) if (this.code(i) >> 2 === column) return true
    return false
  }

  /** Writes the numbers of its `Origin`, in their order. */
  writeOrigin(i: number, origins: Float64Array, at: number): void {
    const { data } = this
    const row = Math.floor(data[i * WIDTH + PLACE] / PARTITIONS)
    origins[at] = data[i * WIDTH + PLACE] - row * PARTITIONS
    origins[at + 1] = data[i * WIDTH + OFFSET]
    origins[at + 2] = Math.floor(data[i * WIDTH + LABEL] / CODES)
    origins[at + 3] = row
  }

  inSameReading(i: number, j: number): boolean {
    const { data } = this
    return (
      data[i * WIDTH + OFFSET] === data[j * WIDTH + OFFSET] &&
      data[i * WIDTH + PLACE] === data[j * WIDTH + PLACE] &&
      data[i * WIDTH + LABEL] - this.code(i) === data[j * WIDTH + LABEL] - this.code(j)
    )
  }

  /** A view, which is good until the buffer next changes. */
  snapshot(): Float64Array {
    this.sort()
    return this.data.subarray(0, this.size * WIDTH)
  }

  private resize(capacity: number): void {
    const data = new Float64Array(capacity)
    data.set(capacity < this.data.length ? this.data.subarray(0, capacity) : this.data)
    this.data = data
  }
}

export function originAt(origins: Float64Array, at: number): Origin {
  return { partition: origins[at], offset: origins[at + 1], index: origins[at + 2], row: origins[at + 3] }
}
