import { ORIGIN_WIDTH } from '../../../serde/records/fleet'

/** In place of a cell's count of samples: its value is held, or it had only a counter's first sample. */
export const HELD = -1
export const UNRIPE = -2

/** Rows as they are built, with a cell for each of their device's columns. One serves a whole shard. */
export class Rows {
  count = 0
  width = 0
  /** NaN where a cell is missing. */
  values: Float64Array = new Float64Array(0)
  counts: Int32Array = new Int32Array(0)
  times: Float64Array = new Float64Array(0)
  origins: Float64Array = new Float64Array(0)
  /** How many cells are missing. */
  gaps = 0
  /** Samples that went into no cell. */
  superseded = 0
  skipped = 0
  /** A column that had two values for one time, or -1. */
  conflict = -1

  reset(width: number): void {
    this.width = width
    this.count = this.gaps = this.superseded = this.skipped = 0
    this.conflict = -1
  }

  /** Clears the cells of the next row, and returns where they begin. It counts only once `count` is raised. */
  prepare(): number {
    const { count, width } = this
    if ((count + 1) * width > this.values.length) {
      this.values = copyInto(new Float64Array(2 * (count + 1) * width), this.values)
      this.counts = copyInto(new Int32Array(this.values.length), this.counts)
    }
    if (count === this.times.length) {
      this.times = copyInto(new Float64Array(2 * count + 1), this.times)
      this.origins = copyInto(new Float64Array(this.times.length * ORIGIN_WIDTH), this.origins)
    }
    const { values, counts } = this
    for (let cell = count * width; cell < (count + 1) * width; cell++) {
      values[cell] = NaN
      counts[cell] = 0
    }
    return count * width
  }

  /** How many samples are in the cells of these rows. */
  samplesIn(from: number, to: number): number {
    let samples = 0
    for (let cell = from * this.width; cell < to * this.width; cell++) samples += Math.max(0, this.counts[cell])
    return samples
  }
}

function copyInto<T extends Float64Array | Int32Array>(larger: T, values: T): T {
  larger.set(values)
  return larger
}
