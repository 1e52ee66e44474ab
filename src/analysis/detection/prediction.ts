// What a group's R factor says of one row, from the cells that the row and its predecessors have.
import type { GroupState } from '../../serde/records/monitor-state'
import { keepColumns, whiten } from './triangle'

/** A model's state and work grow with the square of its terms. These serve 64 sensors and one row of their past. */
export const MOST_TERMS = 129
/** Differences below this share of a sensor's largest value are rounding error. */
const RESOLUTION = 1e-11
/** A past that is further out is no excuse, or a lasting fault would score no more for being larger. */
const MOST_LEVERAGE = 2

const rounding = new Float64Array(MOST_TERMS)
const response = new Float64Array(MOST_TERMS)

/** For each column of the group's R, the size of its rounding error. It lasts until the next call. */
export function noiseOf({ magnitudes, known }: GroupState, into = rounding): Float64Array {
  for (let i = 1; i < known.length;) for (let j = 0; j < magnitudes.length; j++) into[i++] = RESOLUTION * magnitudes[j]
  return into
}

/** One serves row after row, of any group. */
export class Prediction {
  group!: GroupState
  /** [1, the rows before, this row], with NaN for what is not to be used. */
  cells!: Float64Array
  /** How many sensors the row has. */
  count = 0
  /** The sum of their squared errors. */
  error = 0
  /** How many of the errors are free: constant and copied sensors add none. */
  freedom = 0
  /** The rows that are left to judge the errors' size by, once the coefficients are paid for. */
  spareRows = 0
  /** The columns of the group's R that have a cell. */
  private readonly kept = new Int32Array(MOST_TERMS)
  private readonly noise = new Float64Array(MOST_TERMS)
  private readonly solution = new Float64Array(MOST_TERMS)
  private r!: Float64Array
  private predictors = 0
  /** What turns a solution with R into errors of variance 1. */
  private gain = 0

  predict(group: GroupState, cells: Float64Array): this {
    const { kept, noise, solution } = this
    const current = cells.length - group.sensors.length
    noiseOf(group, noise)
    let size = 0
    for (let i = 0; i < cells.length; i++) {
      if (i === current) this.predictors = size
      if (Number.isNaN(cells[i])) continue
      noise[size] = noise[i]
      solution[size] = cells[i]
      kept[size++] = i
    }
    this.group = group
    this.cells = cells
    this.count = size - this.predictors
    this.r = size === cells.length ? group.factor : keepColumns(group.factor, cells.length, kept, size, noise)
    this.spareRows = Math.max(1, group.weight - size - 1)
    this.freedom = Math.max(1, this.solve(solution, 0))
    // The further the past lies from what was learnt, the less sure the prediction: its variance grows by the leverage.
    let leverage = 0
    for (let i = 0; i < this.predictors; i++) leverage += solution[i] * solution[i]
    this.gain = Math.sqrt(this.spareRows / (1 + Math.min(leverage, MOST_LEVERAGE)))
    this.error = 0
    for (let k = 0; k < this.count; k++) this.error += this.errorOf(k) * this.errorOf(k)
    return this
  }

  /** The place in the group of the row's kth sensor. */
  placeOf(k: number): number {
    return this.kept[this.predictors + k] - this.cells.length + this.group.sensors.length
  }

  /** Its whitened error. In a healthy row these are uncorrelated, with variance 1. */
  errorOf(k: number): number {
    return this.solution[this.predictors + k] * this.gain
  }

  /** How the errors change if it reads one unit more: in this row alone, or in the rows before it too. */
  responseTo(k: number, lasting: boolean): number[] {
    const { predictors, count, kept, group } = this
    const from = lasting ? 0 : predictors + k
    for (let i = 0; i < predictors + count; i++) {
      response[i] = Number(i >= from && (kept[i] - 1) % group.sensors.length === this.placeOf(k))
    }
    this.solve(response, from)
    return Array.from({ length: count }, (_, j) => response[predictors + j] * this.gain)
  }

  /** By the device's columns, writes its reading that would best fit the other cells, and how far the error would fall. */
  fit(k: number, expected: number[], gains: number[]): void {
    const { solution, group } = this
    const from = this.predictors + k
    const size = this.predictors + this.count
    response[from] = 1
    for (let i = from + 1; i < size; i++) response[i] = 0
    this.solve(response, from)
    let along = 0
    let squares = 0
    for (let i = from; i < size; i++) {
      along += response[i] * solution[i]
      squares += response[i] * response[i]
    }
    const place = this.placeOf(k)
    const excess = along / squares
    expected[group.sensors[place]] = group.origins[place] + (this.cells[this.kept[from]] - excess) * group.units[place]
    gains[group.sensors[place]] = along * excess * this.gain * this.gain
  }

  private solve(row: Float64Array, from: number): number {
    const { r, noise, predictors, count, group } = this
    return whiten(r, row, predictors + count, noise, Math.sqrt(group.weight), predictors, from)
  }
}
