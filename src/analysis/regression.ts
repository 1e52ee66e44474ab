import type { Kernels } from '../kernels/kernels'
import { CompensatedSum } from './compensated'
import { at, columnNorms, range, tabulate } from './dense'
import { centredFactor, meanRemainder, uncentredFactor } from './factors'
import { type Solution, solveLeastSquares } from './least-squares'
import { hasOnes } from './summary'
import type { AnalysisOptions, Reduced, Regression } from './types'

/** A column's unit is at least this share of its uncentred norm, which puts the data's own rounding below the rank tolerance. */
const OFFSET_SHARE = 1 / 64

/** A solved problem. Its arrays hold the predictors that are not zero, then the response. */
interface Fit {
  readonly solution: Solution
  readonly columns: number[]
  /** The powers of two that the columns were divided by. */
  readonly units: number[]
}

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
  const columns = [...predictors.filter((j) => norms[j] > 0), response]
  const n = columns.length - 1
  const offsetWeight = OFFSET_SHARE * Math.sqrt(reduced.weight)
  const units = columns.map((j) => powerOfTwoBelow(Math.max(norms[j], offsetWeight * Math.abs(reduced.mean[j]))))
  const system = tabulate(factor.rows, n + 1, (i, j) => at(factor, i, columns[j]) / units[j])
  const solution = await solveLeastSquares(system, units, kernels)
  const fit = { solution, columns, units }
  const totalNorm = norms[response] / units[n]

  const inTermOrder = (intercept: number, slopes: number[]): number[] => {
    const byColumn = new Map(slopes.map((slope, i) => [columns[i], rescale(slope, units[n], units[i])]))
    return [...(options.intercept ? [intercept * units[n]] : []), ...predictors.map((j) => byColumn.get(j) ?? 0)]
  }

  const coefficients = inTermOrder(options.intercept ? interceptOf(reduced, fit) : 0, solution.x)
  if (!coefficients.every(Number.isFinite)) {
    warnings.push('No regression: a coefficient is beyond the range of a double. Rescale the columns.')
    return null
  }
  const unique = solution.rank === predictors.length
  if (!unique) warnings.push(notUniqueWarning(fit, predictors, options.columns))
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

/** The response's mean less the fit at the predictors' means, in the response's unit. */
function interceptOf(reduced: Reduced, { solution, columns, units }: Fit): number {
  const intercept = new CompensatedSum(0)
  columns.forEach((column, i) => {
    const slope = i < solution.x.length ? [-solution.x[i], -solution.remainder[i]] : [1]
    for (const part of slope) {
      intercept.addProduct(part, reduced.mean[column] / units[i])
      intercept.addProduct(part, meanRemainder(reduced, column) / units[i])
    }
  })
  return intercept.value
}

function notUniqueWarning({ solution, columns }: Fit, predictors: number[], names: readonly string[]): string {
  const groups = solution.dependent.map((group) => group.map((i) => columns[i]))
  const flat = [
    ...predictors.filter((j) => !columns.includes(j)),
    ...groups.filter((group) => group.length === 1).flat(),
  ]
  const list = (group: number[]): string => group.map((j) => names[j]).join(', ')
  const causes = groups.filter((group) => group.length > 1).map((group) => `collinear: ${list(group)}`)
  if (flat.length > 0) causes.push(`constant: ${list(flat)}`)
  return `The regression has no unique answer (${causes.join('; ')}). This is the minimum-norm one, with no standard errors.`
}
