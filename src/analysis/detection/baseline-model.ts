// The model of --baseline: its two scores, and what each sensor should have read.
import { sumOver } from '../dense'
import { createScorer } from '../scorer'
import type { RowScore, ScoreModel } from '../types'
import { type Explanation, HIGHEST_SCORE, type Model, type TrustedRow } from './model'
import { dot } from './triangle'

/** One pass fills a lone missing cell exactly. Several that move together take more. */
const FILLING_PASSES = 20

/** The larger of a row's two scores, each divided by its limit. */
export function scoreAgainst({ t2Limit, speLimit }: ScoreModel, { t2, spe, alarm }: Omit<RowScore, 'top'>): number {
  const score = Math.max(t2 / t2Limit, speLimit === null ? 0 : spe / speLimit)
  // An alarm within both limits is a constant sensor that has moved.
  return alarm && score <= 1 ? HIGHEST_SCORE : Math.min(score, HIGHEST_SCORE)
}

/** It remembers only its last row, so one serves all devices. */
export class BaselineModel implements Model {
  private readonly score: ReturnType<typeof createScorer>
  /** The rows of M, where zᵀMz is T²/limit + SPE/limit for a standardized row z. Each is made on first use. */
  private readonly index: (number[] | undefined)[] = []
  private readonly places: ReadonlyMap<string, number>
  explain: Model['explain'] = () => []

  constructor(private readonly baseline: ScoreModel) {
    this.score = createScorer(baseline)
    this.places = new Map(baseline.columns.map((name, j) => [name, j]))
  }

  assess({ columns, values }: TrustedRow, masked: readonly number[], margin: number): number {
    const { mean, scale } = this.baseline
    const row = Float64Array.from(mean)
    const sensors = mean.map(() => -1)
    const missing = new Set(mean.keys())
    columns.forEach((name, sensor) => {
      const j = this.places.get(name)
      if (j === undefined) return
      sensors[j] = sensor
      if (Number.isNaN(values[sensor]) || masked.includes(sensor)) return
      row[j] = values[sensor]
      missing.delete(j)
    })
    // A missing cell gets the value that scores least, so that the row is judged by the cells that it has.
    const z = this.standardized(row)
    for (let pass = 0; pass < FILLING_PASSES; pass++) for (const j of missing) z[j] = this.bestFit(z, j)
    for (const j of missing) row[j] = mean[j] + z[j] * scale[j]

    const scored = this.score(row, 0)
    const top = scored.top.filter((j) => !missing.has(j))
    this.explain = (alarm, into: Explanation) => {
      if (alarm && top.length > 0) z[top[0]] = this.bestFit(z, top[0])
      sensors.forEach((sensor, j) => {
        if (sensor >= 0) into.expected[sensor] = mean[j] + this.bestFit(z, j) * scale[j]
      })
      Object.assign(into, { t2: scored.t2, spe: scored.spe, top: top.map((j) => sensors[j]) })
      return top.length > 0 ? [1] : []
    }
    return scoreAgainst(this.baseline, scored) / margin
  }

  /** What column j of a row in the baseline's order should read, given the others. */
  expectedOf(row: Float64Array, j: number): number {
    return this.baseline.mean[j] + this.bestFit(this.standardized(row), j) * this.baseline.scale[j]
  }

  private standardized(row: Float64Array): Float64Array {
    const { mean, scale } = this.baseline
    return row.map((value, j) => (value - mean[j]) / scale[j])
  }

  /** The zⱼ that makes zᵀMz least. */
  private bestFit(z: Float64Array, j: number): number {
    const weights = (this.index[j] ??= indexRow(this.baseline, j))
    const best = z[j] - dot(weights, z) / weights[j]
    return Number.isFinite(best) ? best : 0
  }
}

function indexRow({ columns, loadings, variances, t2Limit, speLimit, constant }: ScoreModel, i: number): number[] {
  const outside = speLimit === null ? 0 : 1 / speLimit
  return columns.map(
    (_, j) =>
      (i === j && !constant.includes(i) ? outside : 0) +
      sumOver(loadings.length, (k) => loadings[k][i] * loadings[k][j] * (1 / (variances[k] * t2Limit) - outside)),
  )
}
