import type { Kernels } from '../kernels/kernels'
import { type Matrix, transpose } from '../kernels/matrix'
import { sumOfProducts } from './compensated'
import { at, columnNorms, connectedGroups, leadingColumns, listOf, normOver, range, sumOver, tabulate } from './dense'
import { centredFactor, hasOnes, meanRemainder, uncentredFactor } from './summary'
import type { AnalysisOptions, Reduced, Regression } from './types'

/** Singular values below this share of the largest are rounding. TSQR's error does not grow with the rows, so nor does this. */
const RANK_TOLERANCE = 256 * Number.EPSILON
/** A column's unit is at least this share of its uncentred norm, which puts the data's own rounding below the rank tolerance. */
const OFFSET_SHARE = 1 / 64

/** Least squares of one column on the others, in the input's own units whether or not the window is centred. */
export async function regress(
  reduced: Reduced,
  response: number,
  options: AnalysisOptions,
  kernels: Kernels,
  warnings: string[],
): Promise<Regression | null> {
  const predictors = range(options.columns.length).filter((j) => j !== response)
  let factor = reduced.matrix
  if (hasOnes(reduced)) factor = options.intercept ? centredFactor(reduced) : uncentredFactor(reduced)
  const norms = columnNorms(factor)
  // From here on, arrays hold the predictors that are not zero and then the response, each in a power of two as its unit.
  const columns = [...predictors.filter((j) => norms[j] > 0), response]
  const n = columns.length - 1
  const offsetWeight = OFFSET_SHARE * Math.sqrt(reduced.weight)
  const units = columns.map((j) => powerOfTwoBelow(Math.max(norms[j], offsetWeight * Math.abs(reduced.mean[j]))))
  const system = tabulate(factor.rows, n + 1, (i, j) => at(factor, i, columns[j]) / units[j])
  const solution = await solveLeastSquares(system, units, kernels)
  const totalNorm = norms[response] / units[n]

  const inTermOrder = (intercept: number, slopes: number[]): number[] => {
    const byColumn = new Map(slopes.map((slope, i) => [columns[i], rescale(slope, units[n], units[i])]))
    return [...(options.intercept ? [intercept * units[n]] : []), ...predictors.map((j) => byColumn.get(j) ?? 0)]
  }

  // The intercept is the response's mean less the fit at the predictors' means. Each mean and slope is in two parts.
  const atMeans = (column: number, i: number): number[][] => {
    const mean = [reduced.mean[column], meanRemainder(reduced, column)]
    const slope = i < n ? [-solution.x[i], -solution.remainder[i]] : [1]
    return slope.flatMap((part) => mean.map((each) => [part, each / units[i]]))
  }
  const coefficients = inTermOrder(options.intercept ? sumOfProducts(columns.flatMap(atMeans)) : 0, solution.x)
  if (!coefficients.every(Number.isFinite)) {
    warnings.push('No regression: a coefficient is beyond the range of a double. Rescale the columns.')
    return null
  }
  const unique = solution.rank === predictors.length
  if (!unique) warnings.push(notUniqueWarning(solution.dependent, columns, predictors, options.columns))
  const freedom = reduced.weight - solution.rank - Number(options.intercept)
  if (freedom <= 0) warnings.push('No residual deviation or standard errors: they need more rows than terms.')
  if (totalNorm === 0) warnings.push(`No R²: ${options.columns[response]} does not vary.`)

  const noise = solution.residualNorm / Math.sqrt(freedom)
  const means = range(n).map((i) => reduced.mean[columns[i]] / units[i])
  const interceptError = noise * Math.hypot(1 / Math.sqrt(reduced.weight), solution.deviationOf(means))
  const slopeErrors = solution.deviations.map((deviation) => noise * deviation)
  const errors = inTermOrder(interceptError, slopeErrors)
  const residualStd = noise * units[n]
  const hasErrors = freedom > 0 && [residualStd, ...errors].every(Number.isFinite)
  if (freedom > 0 && !hasErrors) warnings.push('No standard errors: they are beyond the range of a double.')
  return {
    terms: [...(options.intercept ? ['intercept'] : []), ...predictors.map((j) => options.columns[j])],
    coefficients,
    standardErrors: unique && hasErrors ? errors : null,
    residualStd: Number.isFinite(residualStd) ? residualStd : null,
    rSquared: totalNorm > 0 ? Math.max(0, 1 - (solution.residualNorm / totalNorm) ** 2) : null,
  }
}

function powerOfTwoBelow(value: number): number {
  return value === 0 ? 1 : 2 ** Math.min(1023, Math.floor(Math.log2(value)))
}

/** value·times/over for two powers of two, whose ratio may be out of range though the result is not. */
function rescale(value: number, times: number, over: number): number {
  const exponent = Math.round(Math.log2(times) - Math.log2(over))
  const third = Math.trunc(exponent / 3)
  return value * 2 ** third * 2 ** third * 2 ** (exponent - 2 * third)
}

function notUniqueWarning(dependent: number[][], used: number[], all: number[], names: readonly string[]): string {
  const groups = dependent.map((group) => group.map((i) => used[i]))
  const flat = [...all.filter((j) => !used.includes(j)), ...groups.filter((group) => group.length === 1).flat()]
  const list = (group: number[]): string => group.map((j) => names[j]).join(', ')
  const causes = groups.filter((group) => group.length > 1).map((group) => `collinear: ${list(group)}`)
  if (flat.length > 0) causes.push(`constant: ${list(flat)}`)
  return `The regression has no unique answer (${causes.join('; ')}). This is the minimum-norm one, with no standard errors.`
}

/**
 * Minimizes ‖X·x − y‖, given [X, y] with each column divided by its entry of `units`, so that rounding is of one size
 * in all. Among equally good answers it takes the one that is shortest in the original units.
 */
async function solveLeastSquares(system: Matrix, units: number[], kernels: Kernels) {
  const n = system.columns - 1
  const r = await kernels.rFactor(system)
  const { u, v, singularValues } = await kernels.svd(leadingColumns(r, n))
  const tolerance = RANK_TOLERANCE * Math.max(1, singularValues[0])
  const rank = singularValues.filter((value) => value > tolerance).length
  // √(cᵀ(XᵀX)⁻¹c) is the deviation of cᵀx for unit noise. It is only meaningful at full rank.
  const deviationOf = (c: readonly number[]): number =>
    normOver(rank, (k) => sumOver(n, (j) => c[j] * at(v, j, k)) / singularValues[k])
  const deviations = range(n).map((j) => normOver(rank, (k) => at(v, j, k) / singularValues[k]))
  const spread = { rank, deviationOf, deviations }
  if (rank === n) return { ...backSubstitute(r), ...spread, residualNorm: r.rows > n ? at(r, n, n) : 0, dependent: [] }

  const along = range(rank).map((k) => sumOver(r.rows, (i) => at(u, i, k) * at(r, i, n)))
  const x = range(n).map((j) => sumOver(rank, (k) => (at(v, j, k) * along[k]) / singularValues[k]))
  const residualNorm = normOver(r.rows, (i) => at(r, i, n) - sumOver(rank, (k) => at(u, i, k) * along[k]))
  const determined = leadingColumns(v, rank)
  const dependent = await dependentColumns(determined, tolerance / singularValues[rank - 1], kernels)
  for (const group of dependent) await shorten(x, group, determined, units, kernels)
  return { x, remainder: x.map(() => 0), ...spread, residualNorm, dependent }
}

/**
 * Solves in twice the precision, since an intercept is a small difference of large multiples of these unknowns.
 * `remainder` is what rounding left out of `x`.
 */
function backSubstitute(r: Matrix): { x: number[]; remainder: number[] } {
  const n = r.columns - 1
  const [x, remainder] = [listOf(n, 0), listOf(n, 0)]
  for (let i = n - 1; i >= 0; i--) {
    const rest = [[at(r, i, n), 1]]
    for (let j = i + 1; j < n; j++) rest.push([-at(r, i, j), x[j]], [-at(r, i, j), remainder[j]])
    x[i] = sumOfProducts(rest) / at(r, i, i)
    remainder[i] = sumOfProducts([...rest, [-at(r, i, i), x[i]]]) / at(r, i, i)
  }
  return { x, remainder }
}

/**
 * The sets of columns that depend on each other. A lone column is one that is lost in rounding. `determined` holds the
 * right singular vectors within the rank, and `error` is how far rounding may have turned them.
 */
async function dependentColumns(determined: Matrix, error: number, kernels: Kernels): Promise<number[][]> {
  if (determined.columns === 0) return range(determined.rows).map((j) => [j])
  const projector = await kernels.multiply(determined, transpose(determined))
  const groups = connectedGroups(projector.rows, (i, j) => Math.abs(at(projector, i, j)) > Math.min(error, 1e-3))
  // A group's block of the projector has its rank as its trace.
  return groups.filter((group) => sumOver(group.length, (i) => 1 - at(projector, group[i], group[i])) > 0.5)
}

/**
 * Makes one group's part of `x` the shortest in the original units that fits as well. Taking groups one at a time keeps
 * the rounding of large columns out of the coefficients of unrelated small ones.
 */
async function shorten(x: number[], group: number[], v: Matrix, units: number[], kernels: Kernels): Promise<void> {
  if (group.length === 1) return
  // Householder QR needs rows of very different sizes to come largest first.
  const order = group.toSorted((a, b) => units[b] - units[a])
  const relative = order.map((j) => units[j] / units[order[0]])
  const { u, singularValues } = await kernels.svd(tabulate(order.length, v.columns, (i, k) => at(v, order[i], k)))
  const rank = singularValues.filter((value) => value > 0.5).length
  const { q, r } = await kernels.qr(tabulate(order.length, rank, (i, k) => relative[i] * at(u, i, k)))
  const weights: number[] = []
  for (let k = 0; k < rank; k++) {
    const target = sumOver(order.length, (i) => at(u, i, k) * x[order[i]])
    weights.push((target - sumOver(k, (i) => at(r, i, k) * weights[i])) / at(r, k, k))
  }
  order.forEach((j, i) => (x[j] = relative[i] * sumOver(rank, (k) => at(q, i, k) * weights[k])))
}
