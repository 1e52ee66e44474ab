// Turns the parsed last line of an earlier run's windows.jsonl into a model, or says why it cannot serve.
import * as v from 'valibot'
import { UsageError, refuse } from '../support/errors'
import { range, sum } from './dense'
import { countForShare } from './pca'
import type { ScoreModel } from './types'

const DEFAULT_SHARE = 0.9
const FINITE = v.pipe(v.number(), v.finite())
const NON_NEGATIVE = v.pipe(FINITE, v.minValue(0))
const COUNT = v.pipe(NON_NEGATIVE, v.integer())
const NAMES = v.array(v.string())

const listOf = <T>(item: v.GenericSchema<T>, length: number): v.GenericSchema<T[]> =>
  v.pipe(v.array(item), v.length(length))

function check(isUsable: boolean, cause: string): asserts isUsable {
  if (isUsable) return
  throw new UsageError(
    `--baseline: ${cause}. To make a baseline, run on healthy data with --standardize --out DIR, and pass DIR/windows.jsonl.`,
  )
}

export function buildScoreModel(
  line: unknown,
  { components, confidence }: { readonly components: number | null; readonly confidence: number },
): ScoreModel {
  check(v.is(v.looseObject({ status: v.string() }), line), 'its last line is not the result of a window')
  const field = <T>(name: string, schema: v.GenericSchema<T>): T => {
    const value = line[name]
    check(v.is(schema, value), `"${name}" in its last line is missing or malformed`)
    return value
  }
  check(line.status === 'ok', 'its last window failed')
  const rows = field('rows', COUNT)
  check(rows >= 3, `its last window is too small: it needs at least 3 rows, and has ${rows}`)
  check(line.mean != null, 'its last window was not centred')
  check(line.explainedVariance !== null, 'its last window has no variances')
  const columns = field('columns', NAMES)
  const variances = field('explainedVariance', v.array(NON_NEGATIVE))
  const [largest] = field('singularValues', listOf(NON_NEGATIVE, variances.length))
  const rank = Math.min(field('rank', COUNT), variances.filter((variance) => variance > 0).length)
  check(rank > 0, 'no column varies in its last window')
  const mean = field('mean', listOf(FINITE, columns.length))
  const scale = field('scale', listOf(v.pipe(FINITE, v.gtValue(0)), columns.length))
  const directions = field('v', listOf(listOf(FINITE, variances.length), columns.length))
  const stuck = new Set(field('stuck', NAMES))

  // A variance is σ² / (weight − 1), and under a half-life the weight is less than the rows.
  const implied = 1 + (largest / Math.sqrt(variances[0])) ** 2
  const weight = implied < rows * (1 - 1e-9) ? implied : rows
  const kept = keptCount(variances.slice(0, rank).map(Math.sqrt), components)
  check(weight >= kept + 2, `its last window is too small: ${kept} components need at least ${kept + 2} rows`)
  const moving = range(columns.length).filter((j) => !stuck.has(columns[j]))
  // A bound on the error that rounding alone gives a row, so that exact copies raise no alarm until they part.
  const sizes = moving.map((j) => Math.abs(mean[j]) / scale[j] + 256 * Math.sqrt(variances[0]))
  const rounding = Math.max(sum(sizes.map((size) => (4 * Number.EPSILON * size) ** 2)), Number.MIN_VALUE)
  const limit = Math.min(Math.max(speLimit(variances.slice(kept), confidence), rounding), Number.MAX_VALUE)
  return {
    columns,
    mean,
    scale,
    constant: range(columns.length).filter((j) => stuck.has(columns[j])),
    loadings: range(kept).map((k) => directions.map((row, j) => (stuck.has(columns[j]) ? 0 : row[k]))),
    variances: variances.slice(0, kept),
    t2Limit: t2Limit(kept, weight, confidence),
    speLimit: kept < moving.length ? limit : null,
  }
}

function keptCount(deviations: number[], components: number | null): number {
  const rank = deviations.length
  // The default leaves a residual, since that is where a faulty sensor shows.
  if (components === null) return Math.max(1, Math.min(countForShare(deviations, DEFAULT_SHARE), rank - 1))
  refuse(components > rank, `--components ${components} is more than the baseline's rank. Use at most ${rank}.`)
  return components < 1 ? countForShare(deviations, components) : components
}

type Quantile = (confidence: number, a: number, b: number) => number

// These packages are hundreds of files, so only a run with a baseline loads them.
/* eslint-disable @typescript-eslint/no-require-imports */
const loadFQuantile = () => require('@stdlib/stats-base-dists-f-quantile') as Quantile
const loadNormalQuantile = () => require('@stdlib/stats-base-dists-normal-quantile') as Quantile

/** Hotelling's T² limit for a new row, when the mean and the components come from `rows` others. */
function t2Limit(components: number, rows: number, confidence: number): number {
  const factor = (components * (rows - 1) * (rows + 1)) / (rows * (rows - components))
  return factor * loadFQuantile()(confidence, components, rows - components)
}

/** The Jackson–Mudholkar limit for the squared prediction error, from the variances left out, largest first. */
export function speLimit(variances: readonly number[], confidence: number): number {
  const [largest = 0] = variances
  if (largest === 0) return 0
  const z = loadNormalQuantile()(confidence, 0, 1)
  const [theta1, theta2, theta3] = [1, 2, 3].map((power) => sum(variances.map((value) => (value / largest) ** power)))
  const h0 = 1 - (2 * theta1 * theta3) / (3 * theta2 ** 2)
  if (h0 > 0) {
    const step = h0 * ((z * Math.sqrt(2 * theta2)) / theta1 + (theta2 * (h0 - 1)) / theta1 ** 2)
    return largest * theta1 * Math.exp(Math.log1p(Math.max(-1, step)) / h0)
  }
  // One variance stands far above many others, and no positive power makes the error normal. Match its first three
  // moments with a shifted χ² (Pearson), whose quantile is Wilson and Hilferty's.
  const freedom = theta2 ** 3 / theta3 ** 2
  const chiSquared = freedom * (1 - 2 / (9 * freedom) + z * Math.sqrt(2 / (9 * freedom))) ** 3
  return largest * (theta1 + ((chiSquared - freedom) * theta3) / theta2)
}
