// A summary stands for some rows. Those of any sets of rows merge exactly into that of them all. Its matrix is the R of
// the rows as they are, or, if it has one column more than the rows, the R of [1, rows − mean].
import { allocateDoubles, release } from '../kernels/buffer-pool'
import type { ColumnStats, Kernels } from '../kernels/kernels'
import { type Matrix, allFinite, copyOf, identity, matrixToKeep, rowRange, stack, zeros } from '../kernels/matrix'
import { copyOfDoubles } from '../kernels/small-arrays'
import type { Summary } from '../serde/records/pipeline'
import { at, tabulate } from './dense'
import type { AnalysisOptions } from './types'

const ROUNDING_NOISE = 4 * Number.EPSILON

/** Its `matrix` is the R of [1, rows − mean], whose first row keeps what rounding left of the mean. */
export interface CentredSummary extends Summary {
  readonly columns: readonly string[]
  /** The span of the rows' windows. Both are 0 in a run without windows. */
  readonly start: number
  readonly end: number
}

export interface Merged<Kind extends Summary = Summary> {
  readonly summary: Kind
  /** Where Q is kept: each part's rows of the stack's Q, in its memory. Otherwise empty. */
  readonly slices: readonly Matrix[]
}

export type OpenedBlock = { readonly tall: Matrix; readonly summary: Summary }
type Factors = { readonly q: Matrix; readonly r: Matrix }
type Factoring = (operand: Matrix) => Promise<Factors>

export function isCentred(options: AnalysisOptions): boolean {
  return options.center || options.standardize
}

/** Whether the pipeline must factor [1, A − 1·meanᵀ] in place of A. */
export function needsOnesColumn(options: AnalysisOptions): boolean {
  return isCentred(options) || (options.regress !== null && options.intercept)
}

/** Whether values differ only as 0.1 + 0.2 and 0.3 do. Scaled up, that would pass for a signal. */
export function isRoundingNoise(min: number, max: number): boolean {
  return max - min <= ROUNDING_NOISE * Math.abs(max)
}

export function isStuck(summary: Summary, column: number): boolean {
  return isRoundingNoise(summary.min[column], summary.max[column])
}

export function hasOnes({ matrix, mean }: Summary): boolean {
  return matrix.columns === mean.length + 1
}

/** As `matrixToKeep`. */
export function summaryToKeep({ rows, weight, mean, min, max, matrix }: Summary): Summary {
  return { rows, weight, mean: mean.slice(), min: min.slice(), max: max.slice(), matrix: matrixToKeep(matrix) }
}

/** Lends `use` the matrix [1, A − 1·shiftᵀ], or with no shift A itself. */
export function withOnes<T>(a: Matrix, shift: Float64Array | null, use: (operand: Matrix) => Promise<T>): Promise<T> {
  if (shift === null) return use(a)
  const { rows, columns, data: values } = a
  const data = allocateDoubles(rows * (columns + 1))
  for (let i = 0, from = 0, to = 0; i < rows; i++) {
    data[to++] = 1
    for (let j = 0; j < columns; j++) data[to++] = values[from++] - shift[j]
  }
  return use({ rows, columns: columns + 1, data }).finally(() => release(data))
}

/** Without `keepQ`, Q is empty. */
export async function factorize(a: Matrix, keepQ: boolean, kernels: Kernels): Promise<Factors> {
  return keepQ ? kernels.qr(a) : { q: zeros(0, 0), r: await kernels.rFactor(a) }
}

/** Factors a block of one row or more. Shifting by the block's own mean keeps a small spread exact. */
export async function openBlock(a: Matrix, centred: boolean, kernels: Kernels, by: Factoring): Promise<OpenedBlock> {
  const { mean, min, max } = await kernels.columnStats(a)
  const { q, r } = await withOnes(a, centred ? mean : null, by)
  return { tall: q, summary: { rows: a.rows, weight: a.rows, mean, min, max, matrix: r } }
}

/** A block's centred summary. */
export async function summarize(block: Matrix, kernels: Kernels, known?: ColumnStats): Promise<Summary> {
  const { mean, min, max } = known ?? (await kernels.columnStats(block))
  const matrix = await withOnes(block, mean, (operand) => kernels.rFactor(operand))
  return { rows: block.rows, weight: block.rows, mean, min, max, matrix }
}

/**
 * The summary of all the parts' rows in these columns, which each must have. So with one part it selects columns.
 * With `keepQ`, the Q of a part's own matrix, which need not be a triangle, times its slice is its rows of the whole Q.
 */
export async function merge(
  parts: readonly CentredSummary[],
  columns: readonly string[],
  kernels: Kernels,
  keepQ = false,
): Promise<Merged<CentredSummary>> {
  const narrowed = parts.map((part) => narrow(part, part.columns, columns))
  const merged = await stackAndFactor(narrowed, keepQ, kernels)
  const start = parts.reduce((least, part) => Math.min(least, part.start), Infinity)
  const end = parts.reduce((most, part) => Math.max(most, part.end), -Infinity)
  return { ...merged, summary: { ...merged.summary, columns, start, end } }
}

/** The same for parts whose columns are alike. */
export async function mergeFactors(parts: readonly Summary[], keepQ: boolean, kernels: Kernels): Promise<Merged> {
  if (parts.length === 1) return { summary: parts[0], slices: keepQ ? [identity(parts[0].matrix.rows)] : [] }
  return stackAndFactor(parts, keepQ, kernels)
}

export function sameColumns(a: readonly string[], b: readonly string[]): boolean {
  return a === b || (a.length === b.length && a.every((name, j) => name === b[j]))
}

/** The summary with only these of its columns. Its Q stays as it is, and its matrix is no longer a triangle. */
export function narrow(summary: Summary, own: readonly string[], columns: readonly string[]): Summary {
  if (sameColumns(own, columns)) return summary
  const places = columns.map((name) => own.indexOf(name))
  if (places.includes(-1)) throw new RangeError(`A summary has no column ${columns[places.indexOf(-1)]}`)
  const pick = (values: Float64Array): Float64Array => copyOfDoubles(places.map((j) => values[j]))
  const { rows, weight, mean, min, max, matrix: r } = summary
  const kept = hasOnes(summary) ? [0, ...places.map((j) => j + 1)] : places
  const matrix = tabulate(r.rows, kept.length, (i, j) => at(r, i, kept[j]))
  return { rows, weight, mean: pick(mean), min: pick(min), max: pick(max), matrix }
}

async function stackAndFactor(parts: readonly Summary[], keepQ: boolean, kernels: Kernels): Promise<Merged> {
  const pooled = pool(parts)
  const stacked = stack(parts.map((part) => (hasOnes(part) ? shiftedTo(part, pooled.mean) : part.matrix)))
  const { q, r } = allFinite(stacked.data) ? await factorize(stacked, keepQ, kernels) : overflowOf(stacked)
  release(stacked.data)
  let row = 0
  const slices = keepQ ? parts.map(({ matrix }) => rowRange(q, row, (row += matrix.rows))) : []
  return { summary: { ...pooled, matrix: r }, slices }
}

/** Kernels take finite input only. An overflow is passed up in the right shape, and the window fails at the top. */
function overflowOf({ rows, columns }: Matrix): Factors {
  const r = tabulate(Math.min(rows, columns), columns, () => NaN)
  return { q: zeros(rows, r.rows), r }
}

/** A part's matrix about another mean. Moving by d adds d times the first column, which stands for the ones, to the others. */
export function shiftedTo({ matrix, mean }: Summary, target: Float64Array): Matrix {
  const shifted = copyOf(matrix)
  const { columns, data } = shifted
  for (let row = 0; row < data.length; row += columns) {
    if (data[row] === 0) continue
    for (let j = 1; j < columns; j++) data[row + j] += data[row] * (mean[j - 1] - target[j - 1])
  }
  return shifted
}

/** The counts and statistics of all the parts together. */
export function pool(parts: readonly Summary[]): Omit<Summary, 'matrix'> {
  const rows = parts.reduce((sum, part) => sum + part.rows, 0)
  const weight = parts.reduce((sum, part) => sum + part.weight, 0)
  const [first] = parts
  const [mean, min, max] = [first.mean, first.min, first.max].map(copyOfDoubles)
  for (let j = 0; j < first.mean.length; j++) {
    // Averaging differences leaves a constant column's mean exact. Halving keeps them finite.
    let halfStep = 0
    for (const part of parts) {
      halfStep += (part.weight / weight) * (part.mean[j] / 2 - first.mean[j] / 2)
      min[j] = Math.min(min[j], part.min[j])
      max[j] = Math.max(max[j], part.max[j])
    }
    mean[j] = first.mean[j] + halfStep + halfStep
  }
  return { rows, weight, mean, min, max }
}

// Each function from here on takes the R of [1, A − 1·meanᵀ].

/** What rounding left out of `summary.mean[column]`. */
export function meanRemainder(summary: Summary, column: number): number {
  return isStuck(summary, column) ? 0 : at(summary.matrix, 0, column + 1) / at(summary.matrix, 0, 0)
}

/** The R of A minus its exact means: the first reflection has already removed all that lies along the ones. */
export function centredFactor(summary: Summary): Matrix {
  const { matrix: r } = summary
  return tabulate(r.rows - 1, r.columns - 1, (i, j) => (isStuck(summary, j) ? 0 : at(r, i + 1, j + 1)))
}

/** The M of A = Q·M, with the means put back. It has one diagonal more than a triangle. */
export function uncentredFactor({ matrix: r, mean }: Summary): Matrix {
  return tabulate(r.rows, r.columns - 1, (i, j) => at(r, i, j + 1) + at(r, i, 0) * mean[j])
}
