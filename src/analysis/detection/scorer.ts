// Scores rows against a baseline. For a standardized row z, the index T²/limit + SPE/limit is a quadratic form zᵀMz.
// Correcting column j alone would lower it by (Mz)ⱼ²/Mⱼⱼ, which ranks the columns (Alcala and Qin). Plain residuals smear
// a fault over the sensors that move with the faulty one; by this measure a lone fault always ranks first.
import { clamp, dot, listOf } from '../dense'
import type { ScoreModel } from '../types'
import { type Assess, type Assessment, HIGHEST_SCORE, NONE, type Row, largestOf } from './model'

/** In deviations of the first component. A wilder reading is scored as this one, so that no sum overflows. */
const WILDEST = 1e100
/** One pass fills a lone missing cell exactly. Several that move together take more. */
const FILLING_PASSES = 20

/** Its `score` is the larger of T² and SPE, each divided by its limit. */
export type RowScore = Omit<Assessment, 'shares' | 'expected'> & { readonly alarm: boolean }

/** It remembers only its last row, so one serves all devices. */
export class Scorer {
  private readonly places = new Map(this.model.columns.map((name, j) => [name, j]))
  /** The first component's variance. */
  private readonly unit = this.model.variances[0]
  private readonly divisors = this.model.scale.map((size) => size * Math.sqrt(this.unit))
  /** For each column, its loadings, and the same times what each component's square counts for in the index. */
  private readonly loadings = this.model.columns.map((_, j) => this.model.loadings.map((component) => component[j]))
  private readonly weighted = this.loadings.map((own) =>
    own.map((loading, k) => (loading * (this.unit / this.model.variances[k])) / this.model.t2Limit),
  )
  private readonly speWeight = this.model.speLimit === null ? 0 : Math.min(this.unit / this.model.speLimit, WILDEST)
  /** Of M. It is 0 for a column that the index does not see. */
  private readonly diagonal = this.loadings.map(
    (own, j) => dot(own, this.weighted[j]) + this.speWeight * Math.max(Number.EPSILON, 1 - dot(own, own)),
  )
  /** The last row, and its components. */
  private readonly z = listOf(this.model.columns.length, NaN)
  private readonly components = listOf(this.model.loadings.length, NaN)

  constructor(private readonly model: ScoreModel) {}

  /** `values` are in the baseline's order. A NaN gets the value that scores least, so the other cells decide. */
  score(values: Float64Array): RowScore {
    const { z, components, diagonal } = this
    const { mean, constant, variances, t2Limit, speLimit } = this.model
    const missing: number[] = []
    for (let j = 0; j < z.length; j++) {
      z[j] = clamp((values[j] - mean[j]) / this.divisors[j], WILDEST) || 0
      if (Number.isNaN(values[j])) missing.push(j)
    }
    this.project()
    for (let i = 0; i < FILLING_PASSES * missing.length; i++) this.correct(missing[i % missing.length])

    let [t2, spe] = [0, 0]
    for (let k = 0; k < components.length; k++) t2 += components[k] * components[k] * (variances[0] / variances[k])
    const gains = listOf(z.length, 0)
    for (let j = 0; j < z.length; j++) {
      const residual = z[j] - dot(this.loadings[j], components)
      spe += residual * residual
      if (diagonal[j] > 0 && !Number.isNaN(values[j]))
        gains[j] = Math.abs(this.pullOn(j, residual)) / Math.sqrt(diagonal[j])
    }
    spe = Math.min(spe * variances[0], Number.MAX_VALUE)
    let score = Math.min(HIGHEST_SCORE, Math.max(t2 / t2Limit, speLimit === null ? 0 : spe / speLimit))
    for (const j of constant) if (Math.abs(values[j] - mean[j]) > 0) [score, gains[j]] = [HIGHEST_SCORE, Infinity]
    return { t2, spe, score, alarm: score > 1, top: largestOf(gains) }
  }

  /** What each column of the last row should have read, given the others, once a `faulty` one is put right. */
  expected(faulty?: number): number[] {
    if (faulty !== undefined) {
      // Taking a wild reading out of the components would leave them no digits.
      this.z[faulty] = 0
      this.project()
      this.correct(faulty)
    }
    return this.model.mean.map((mean, j) => mean + this.bestFit(j) * this.divisors[j])
  }

  assessorOf({ columns, trusted }: Row): Assess {
    const own = columns.map((name) => this.places.get(name) ?? -1)
    return (masked, margin, _view, bar) => {
      const values = new Float64Array(this.z.length).fill(NaN)
      for (const [place, j] of own.entries()) if (j >= 0 && !masked.includes(place)) values[j] = trusted[place]
      const scored = this.score(values)
      const score = scored.score / margin
      const faulty = score > bar ? scored.top.at(0) : undefined
      const readings = this.expected(faulty)
      const expected = own.map((j) => (j < 0 ? NaN : readings[j]))
      const top = scored.top.map((j) => own.indexOf(j))
      return { ...scored, score, top, shares: faulty === undefined ? NONE : [1], expected }
    }
  }

  private project(): void {
    for (let k = 0; k < this.components.length; k++) this.components[k] = dot(this.model.loadings[k], this.z)
  }

  private correct(j: number): void {
    const step = this.bestFit(j) - this.z[j]
    this.loadings[j].forEach((loading, k) => (this.components[k] += loading * step))
    this.z[j] += step
  }

  /** (Mz)ⱼ. */
  private pullOn(j: number, residual = this.z[j] - dot(this.loadings[j], this.components)): number {
    return this.speWeight * residual + dot(this.weighted[j], this.components)
  }

  /** The zⱼ that makes the index least. */
  private bestFit(j: number): number {
    return this.diagonal[j] > 0 ? this.z[j] - this.pullOn(j) / this.diagonal[j] : 0
  }
}
