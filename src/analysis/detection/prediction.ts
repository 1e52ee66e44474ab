// What a group's R factor says of one row, from the cells that the row and its predecessors have.
import type { GroupState } from '../../serde/records/monitor-state'
import { NONE } from './model'
import { keepColumns, startOf } from './triangle'

/** A model's state and work grow with the square of its terms. These serve 64 sensors and one row of their past. */
export const MOST_TERMS = 129
/** Differences below this share of a sensor's largest value are rounding error. */
export const RESOLUTION = 1e-11
/** A past that is further out is no excuse, or a lasting fault would score no more for being larger. */
const MOST_LEVERAGE = 2

const response = new Float64Array(MOST_TERMS)

/** By the device's places: the reading that would best fit the other cells, and how far the error would then fall. */
export type Fits = Readonly<Record<'expected' | 'gains', number[]>>

/** One serves row after row, of any group. */
export class Prediction {
  group!: GroupState
  /** The places in the group of the sensors that are left out, with their past. */
  distrusted: readonly number[] = NONE
  /** How many sensors the row has besides, and the place of each. */
  count = 0
  readonly places = new Int32Array(MOST_TERMS)
  /** Their whitened errors. In a healthy row these are uncorrelated, with variance 1. */
  readonly errors = new Float64Array(MOST_TERMS)
  /** The sum of their squares. */
  error = 0
  /** How many of the errors are free: constant and copied sensors add none. */
  freedom = 0
  /** The rows that are left to judge the errors' size by, once the coefficients are paid for. */
  spareRows = 0
  /** The columns of the group's R that have a cell, and those cells. */
  private readonly kept = new Int32Array(MOST_TERMS)
  private readonly cells = new Float64Array(MOST_TERMS)
  private readonly noise = new Float64Array(MOST_TERMS)
  private readonly solution = new Float64Array(MOST_TERMS)
  private r!: Float64Array
  private predictors = 0
  /** What turns a solution with R into errors of variance 1. */
  private gain = 0

  /** The sensor in the place `asked` counts as present, so that `fit` can say what it should have read. */
  predict(group: GroupState, distrusted: readonly number[], asked = -1): this {
    const { kept, noise, solution, errors } = this
    const { known, magnitudes, factor } = group
    const current = known.length - magnitudes.length
    let size = (solution[0] = 1)
    let count = 0
    for (let i = 1; i < known.length;) {
      for (let place = 0; place < magnitudes.length; place++, i++) {
        const isAsked = place === asked && i >= current
        if (!isAsked && (Number.isNaN(known[i]) || (distrusted.length > 0 && distrusted.includes(place)))) continue
        if (i >= current) this.places[count++] = place
        noise[size] = RESOLUTION * magnitudes[place]
        this.cells[size] = solution[size] = isAsked ? 0 : known[i]
        kept[size++] = i
      }
    }
    this.group = group
    this.distrusted = distrusted
    this.count = count
    this.predictors = size - count
    this.r = size === known.length ? factor : keepColumns(factor, known.length, kept.subarray(0, size), noise)
    this.spareRows = Math.max(1, group.weight - size - 1)
    this.freedom = Math.max(1, this.solve(solution, 0))
    // The further the past lies from what was learnt, the less sure the prediction: its variance grows by the leverage.
    let leverage = 0
    for (let i = 0; i < this.predictors; i++) leverage += solution[i] * solution[i]
    this.gain = Math.sqrt(this.spareRows / (1 + Math.min(leverage, MOST_LEVERAGE)))
    this.error = 0
    for (let k = 0; k < count; k++) this.error += (errors[k] = solution[this.predictors + k] * this.gain) * errors[k]
    return this
  }

  /** How the errors change if the kth sensor reads one unit more: in this row alone, or in the rows before it too. */
  responseTo(k: number, lasting: boolean): number[] {
    const { predictors, count, kept, group } = this
    const from = lasting ? 0 : predictors + k
    for (let i = 0; i < predictors + count; i++)
      response[i] = Number(i >= from && (kept[i] - 1) % group.sensors.length === this.places[k])
    this.solve(response, from)
    return Array.from({ length: count }, (_, j) => response[predictors + j] * this.gain)
  }

  /** Writes the fit of the kth sensor. */
  fit(k: number, { expected, gains }: Fits): void {
    const { solution, group } = this
    const from = this.predictors + k
    const size = this.predictors + this.count
    for (let i = from; i < size; i++) response[i] = i === from ? 1 : 0
    this.solve(response, from)
    let along = 0
    let squares = 0
    for (let i = from; i < size; i++) {
      along += response[i] * solution[i]
      squares += response[i] * response[i]
    }
    const place = this.places[k]
    const excess = along / squares
    expected[group.sensors[place]] = group.origins[place] + (this.cells[from] - excess) * group.units[place]
    gains[group.sensors[place]] = along * excess * this.gain * this.gain
  }

  /**
   * Solves Rᵀz = row in place, for a row that is zero before `from`. The predictors' entries of z then give the row's
   * leverage, and the rest are its errors, uncorrelated and of one size. Returns how many of those have a pivot.
   */
  private solve(row: Float64Array, from: number): number {
    const { r, noise, predictors } = this
    const size = predictors + this.count
    const rootWeight = Math.sqrt(this.group.weight)
    let pivots = 0
    for (let i = from, at = startOf(from, size); i < size; at += size - i, i++) {
      const floor = noise[i] * rootWeight
      if (r[at] <= floor) {
        // It predicts nothing, but any error in it is news.
        row[i] = i < predictors ? 0 : row[i] / floor
        continue
      }
      if (i >= predictors) pivots++
      const z = (row[i] /= r[at])
      for (let j = i + 1, k = at + 1; j < size; j++, k++) row[j] -= z * r[k]
    }
    return pivots
  }
}
