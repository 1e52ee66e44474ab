// How unlike a reference some rows are, and which sensors make them so, from the two summaries alone.
import type { Kernels } from '../kernels/kernels'
import { type Matrix, toRows } from '../kernels/matrix'
import type { Summary } from '../serde/records/pipeline'
import { at, columnNorms, divideColumns, dot, listOf, normOver, range, tabulate, withoutPart } from './dense'
import { centredFactor, meanRemainder } from './summary'

/** In deviations of the reference. A direction in which it varies less, as a copied column makes, counts as varying this much. */
const LEAST_SPREAD = 1e-6
/** How many deviations it counts as to move in a sensor that is constant in the reference. */
const MOVED = 1000
/** The mean square of a sensor's error, given the other sensors, is 1 in the reference. From this on it is blamed. */
const BLAMED = 2
const MOST_BLAMED = 5

export interface Blame extends Readonly<Record<'column' | 'mean' | 'spread' | 'usualMean' | 'usualSpread', number>> {
  /** The root mean square of its error, given the other sensors, against the reference's. */
  readonly error: number
}

/** The root mean square of the rows' Mahalanobis distances, over the root of the reference's rank. */
export async function distanceFrom(
  reference: Summary,
  device: Summary,
  kernels: Kernels,
): Promise<{ distance: number; blame: () => Blame[] }> {
  const n = reference.mean.length
  const [usual, own] = [momentsOf(reference, Math.max(1, reference.rows - 1)), momentsOf(device, device.rows)]
  const shift = range(n).map((j) => {
    const step = device.mean[j] - reference.mean[j] + (meanRemainder(device, j) - meanRemainder(reference, j))
    return usual.spreads[j] === 0 && Math.abs(step) <= 4 * Number.EPSILON * Math.abs(device.mean[j]) ? 0 : step
  })
  const units = usual.spreads.map(
    (spread, j) => spread || Math.hypot(shift[j], own.spreads[j]) / (MOVED * LEAST_SPREAD) || 1,
  )
  const square = tabulate(n, n, (i, j) => (i < usual.factor.rows ? at(usual.factor, i, j) / units[j] : 0))
  const { singularValues, v } = await kernels.rightSvd(square)
  const whiten = tabulate(n, n, (j, k) => at(v, j, k) / Math.max(singularValues[k], LEAST_SPREAD))
  // These few rows have the same mean squares and products about the reference's mean as all the device's rows.
  const rows = tabulate(own.factor.rows + 1, n, (i, j) => (i === 0 ? shift[j] : at(own.factor, i - 1, j)) / units[j])
  const errors = await kernels.multiply(rows, whiten)
  const rank = singularValues.filter((value) => value > LEAST_SPREAD).length
  return {
    distance: normOver(errors.data.length, (cell) => errors.data[cell]) / Math.sqrt(Math.max(1, rank)),
    blame: () =>
      blameInTurn(errors, whiten).map(({ column: j, error }) => {
        const usualSide = { usualMean: reference.mean[j], usualSpread: usual.spreads[j] }
        return { column: j, error, mean: device.mean[j], spread: own.spreads[j], ...usualSide }
      }),
  }
}

/** The centred R over the root of `divisor`, and its columns' norms. */
function momentsOf(summary: Summary, divisor: number): { factor: Matrix; spreads: number[] } {
  const factor = divideColumns(centredFactor(summary), listOf(summary.mean.length, Math.sqrt(divisor)))
  return { factor, spreads: columnNorms(factor) }
}

/**
 * Takes the sensor whose misreading would explain most of the errors, and then looks again without it, so that sensors
 * which merely move with a faulty one are not blamed. There is always a first.
 */
function blameInTurn(errors: Matrix, whiten: Matrix): { column: number; error: number }[] {
  const rows = toRows(errors)
  const left = toRows(whiten).map((direction, column) => ({ column, direction }))
  const blamed: { column: number; error: number }[] = []
  while (left.length > 0 && blamed.length < MOST_BLAMED) {
    const sizes = left.map(
      ({ direction }) => normOver(rows.length, (i) => dot(rows[i], direction)) / Math.hypot(...direction) || 0,
    )
    const error = Math.max(...sizes)
    if (blamed.length > 0 && error ** 2 < BLAMED) break
    const [{ column, direction: worst }] = left.splice(sizes.indexOf(error), 1)
    blamed.push({ column, error })
    for (const other of left) other.direction = withoutPart(other.direction, worst)
  }
  return blamed
}
