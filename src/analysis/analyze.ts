import type { Kernels, RightSvd } from '../kernels/kernels'
import { type Matrix, toArray, zeros } from '../kernels/matrix'
import { collinearGroups } from './collinear'
import { columnNorms, divideColumns, leadingColumns, tabulate, timesOptional } from './dense'
import { centredFactor, isCentred, isStuck, needsOnesColumn, uncentredFactor } from './summary'
import { describePca, driftAngle, leadingCount } from './pca'
import { regress } from './regression'
import type { AnalysisOptions, Analyzed, Reduced, WindowAnalysis } from './types'

/** TSQR's rounding does not grow with the rows, so rows from earlier windows raise the rank's tolerance only this far. */
const MOST_FADING_ROWS = 10_000
export const NO_DRIFT = 'No drift: this window has rank 0, so it has no leading subspace.'

/**
 * Everything that a result says of one window. `previous` is the `basis` of the window before.
 * Numbers that overflow on the way fail this window, and leave that basis for the next.
 */
export function analyze(
  reduced: Reduced,
  options: AnalysisOptions,
  previous: Matrix | null,
  kernels: Kernels,
): Promise<Analyzed> {
  return describe(reduced, options, previous, kernels).catch((cause: unknown) => {
    // This is how the kernels refuse a number that is not finite.
    if (!(cause instanceof RangeError)) throw cause
    const error = `The window's statistics are beyond the range of a double (${cause.message}). Scale the data down.`
    return { error, analysis: emptyAnalysis(options), toTall: null, basis: previous }
  })
}

async function describe(reduced: Reduced, options: AnalysisOptions, previous: Matrix | null, kernels: Kernels) {
  const { columns } = options
  const warnings: string[] = []
  const published = await publishedFactor(reduced, options, kernels)
  const decomposing: Promise<RightSvd & { u?: Matrix }> =
    options.svd && !options.rOnly ? kernels.svd(published.r) : kernels.rightSvd(published.r)
  // On a wide matrix, these are two long jobs for two threads.
  const [svd, groups] = await Promise.all([
    decomposing,
    collinearGroups(reduced, options.standardize ? decomposing : null, kernels),
  ])
  const singularValues = toArray(svd.singularValues)
  if (singularValues[0] === Infinity) throw new RangeError('Its largest singular value overflows')
  const tolerance = Math.max(rowsForRank(reduced), columns.length) * Number.EPSILON * singularValues[0]
  const significant = singularValues.filter((value) => value > tolerance)
  const rank = significant.length
  const condition = singularValues[0] / singularValues[singularValues.length - 1]
  const pca = isCentred(options) ? describePca(reduced, published.scale, singularValues, warnings) : null
  if (previous && rank === 0) warnings.push(NO_DRIFT)

  const [toTall, regression, drift] = await Promise.all([
    published.q ? timesOptional(published.q, svd.u ?? null, kernels) : (svd.u ?? null),
    options.regress === null ? null : regress(reduced, columns.indexOf(options.regress), options, kernels, warnings),
    previous && rank > 0 ? driftAngle(previous, svd.v, rank, kernels) : null,
  ])
  const leading =
    rank && leadingCount(significant, freeDimensions(reduced, options), options.components, previous?.columns ?? null)
  const judged = reduced.newest && reduced.newest.rows > 1 ? reduced.newest : reduced
  const analysis = {
    r: published.r,
    singularValues,
    rank,
    condition: Number.isFinite(condition) ? condition : null,
    v: options.svd || isCentred(options) ? svd.v : null,
    pca,
    regression,
    stuck: judged.rows > 1 ? columns.filter((_, j) => isStuck(judged, j)) : [],
    collinear: groups.map((group) => group.map((j) => columns[j])),
    drift,
    warnings,
  }
  return { error: null, analysis, toTall, basis: leading > 0 ? leadingColumns(svd.v, leading) : null }
}

/** The R that a result shows, and what each column was divided by. Its Q is the pipeline's, times `q` if there is one. */
async function publishedFactor(reduced: Reduced, options: AnalysisOptions, kernels: Kernels) {
  const ones = options.columns.map(() => 1)
  if (!needsOnesColumn(options)) return { q: null, r: reduced.matrix, scale: ones }
  if (!isCentred(options)) return { ...(await kernels.qr(uncentredFactor(reduced))), scale: ones }
  const centred = centredFactor(reduced)
  const deviationOf = (norm: number): number => Math.min(norm / Math.sqrt(reduced.weight - 1), Number.MAX_VALUE) || 1
  const scale = options.standardize && reduced.weight > 1 ? columnNorms(centred).map(deviationOf) : ones
  const withoutOnes = tabulate(centred.rows + 1, centred.rows, (i, j) => Number(i === j + 1))
  return { q: withoutOnes, r: divideColumns(centred, scale), scale }
}

/** Constant columns confine the rows: centred they add no direction, and otherwise one between them. */
function freeDimensions(reduced: Reduced, options: AnalysisOptions): number {
  const stuck = toArray(reduced.mean).filter((_, j) => isStuck(reduced, j))
  return reduced.mean.length - stuck.length + Number(!isCentred(options) && stuck.some((value) => value !== 0))
}

function rowsForRank({ rows, weight, newest }: Reduced): number {
  return newest === undefined ? rows : Math.min(weight, Math.max(newest?.rows ?? 0, MOST_FADING_ROWS))
}

/** The analysis of a window whose rows were all rejected. */
export function emptyAnalysis(options: AnalysisOptions): WindowAnalysis {
  const n = options.columns.length
  return {
    r: zeros(0, n),
    singularValues: [],
    rank: 0,
    condition: null,
    v: options.svd || isCentred(options) ? zeros(n, 0) : null,
    pca: null,
    regression: null,
    stuck: [],
    collinear: [],
    drift: null,
    warnings: ['No statistics: every row of this window was rejected.'],
  }
}
