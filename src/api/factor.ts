import { analyze } from '../analysis/analyze'
import { needsOnesColumn } from '../analysis/summary'
import { at, tabulate } from '../analysis/dense'
import type { AnalysisOptions, Regression } from '../analysis/types'
import type { Kernels } from '../kernels/kernels'
import { type Matrix, toRows } from '../kernels/matrix'
import { loadKernels } from '../kernels/variants'
import { findColumn, numberedColumns } from '../input/fields/columns'
import { UsageError, refuse } from '../support/errors'
import { nearestName } from '../support/nearest-name'
import { excerpt } from '../support/text'
import { direct } from '../topology/methods/direct'
import { type Rows, checkNames, toMatrix } from './rows'

export interface FactorOptions {
  /** Give U in place of Q, and V. */
  readonly svd?: boolean
  /** As `svd`, with all n right singular vectors. Those past the rank span the null space. */
  readonly fullV?: boolean
  /** Give no tall factor. */
  readonly rOnly?: boolean
  /** Take the column means out first. */
  readonly center?: boolean
  /** As `center`, and divide by the sample deviations. */
  readonly standardize?: boolean
  /** The column to fit on the others by least squares: its name, or its number from 1. */
  readonly regress?: string | number
  /** With `regress`: false fits through the origin. */
  readonly intercept?: boolean
  /** With `regress`: the names of the columns. Without them, they are c1, c2, … */
  readonly columns?: readonly string[]
}

const KNOWN = ['svd', 'fullV', 'rOnly', 'center', 'standardize', 'regress', 'intercept', 'columns']

/** With k = min(m, n), or min(m − 1, n) once centred. Matrices are arrays of rows, which `new Matrix()` of ml-matrix takes. */
export interface Factorization {
  /** m×k. Absent with `svd` or `rOnly`. */
  q?: number[][]
  /** k×n, upper triangular, with no negative diagonal entry. */
  r: number[][]
  /** m×k, with `svd` and without `rOnly`. */
  u?: number[][]
  /** n×k with `svd`, `center` or `standardize`, and n×n with `fullV`. */
  v?: number[][]
  singularValues: number[]
  rank: number
  /** Null if infinite. */
  condition: number | null
  /** With `center` or `standardize`: what was taken from each column, and what it was then divided by. */
  mean?: number[]
  scale?: number[]
  explainedVariance?: number[] | null
  explainedVarianceRatio?: number[] | null
  /** With `regress`. Null if the rows allow no fit. */
  regression?: Regression | null
}

/** Factors an m×n matrix in memory, of any shape and rank, with the kernels that a job uses. */
export async function factor(rows: Rows, given: FactorOptions = {}): Promise<Factorization> {
  warnOfUnknownKeys(given)
  const { rOnly = false, fullV = false } = given
  const a = toMatrix(rows)
  const bad = a.data.findIndex((value) => !Number.isFinite(value))
  const cell = `rows[${Math.floor(bad / a.columns)}][${bad % a.columns}]`
  refuse(bad >= 0, `${cell} is not a finite number. Leave that row out.`)
  const { kernels } = loadKernels()
  const options = analysisOptions(given, a.columns)
  const method = direct({ columns: a.columns, onesColumn: needsOnesColumn(options), rOnly }, kernels)
  const { tall, summary } = await method.open(a)
  const conclusion = await method.conclude(summary, 0, [])
  if (conclusion.kind === 'failed') throw new UsageError(conclusion.error)
  const { error, analysis, toTall } = await analyze(summary, options, null, kernels)
  if (error !== null) throw new UsageError(error)
  const { r, v, singularValues, rank, condition, pca, regression } = analysis
  const tallRows = rOnly ? null : toRows(toTall === null ? tall : await kernels.multiply(tall, toTall))
  return {
    ...(tallRows && { [options.svd ? 'u' : 'q']: tallRows }),
    r: toRows(r),
    ...(v && { v: toRows(fullV ? await completeBasis(v, kernels) : v) }),
    singularValues,
    rank,
    condition,
    ...pca,
    ...(options.regress !== null && { regression }),
  }
}

/** A warning and no error, because earlier releases ignored such keys. */
function warnOfUnknownKeys(given: FactorOptions): void {
  for (const key of Object.keys(given).filter((name) => !KNOWN.includes(name))) {
    const near = nearestName(key, KNOWN)
    const hint = near === null ? `It takes ${KNOWN.join(', ')}.` : `Did you mean ${near}?`
    process.emitWarning(`factor ignores the option ${excerpt(key)}. ${hint}`, { code: 'TSQR_UNKNOWN_OPTION' })
  }
}

function analysisOptions(given: FactorOptions, width: number): AnalysisOptions {
  const { svd = false, fullV = false, center = false, standardize = false, intercept = true, regress, rOnly } = given
  const numbered = Array.from({ length: width }, (_, j) => `c${j + 1}`)
  const columns = regress === undefined ? numbered : (given.columns ?? numbered)
  refuse(columns.length !== width, `There are ${width} columns and ${columns.length} names. Give one for each.`)
  const named = numberedColumns(checkNames(columns), 'number')
  const response = regress === undefined ? null : findColumn(named, String(regress), 'regress').name
  return { columns, svd: svd || fullV, rOnly, center, standardize, regress: response, intercept, components: null }
}

/** A Householder Q is orthogonal whatever the rank, so that of [V, 0] ends in the directions that V lacks. */
async function completeBasis(v: Matrix, kernels: Kernels): Promise<Matrix> {
  const { rows: n, columns: k } = v
  const { q } = await kernels.qr(tabulate(n, n, (i, j) => (j < k ? at(v, i, j) : 0)))
  return tabulate(n, n, (i, j) => at(j < k ? v : q, i, j))
}
