import { readFileSync } from 'node:fs'
import { analyze } from '../../src/analysis/analyze'
import { needsOnesColumn } from '../../src/analysis/summary'
import type { AnalysisOptions } from '../../src/analysis/types'
import { fromRows, type Matrix } from '../../src/kernels/matrix'
import { loadKernels } from '../../src/kernels/variants'
import { dataset } from '../helpers/datasets'
import { matrixOf } from '../helpers/matrices'
import { csvOf, runOn } from '../helpers/pipeline'

export const { kernels } = loadKernels()

/** Columns are named c0, c1, … unless the options name them. */
export function optionsFor(columns: number, options: Partial<AnalysisOptions> = {}): AnalysisOptions {
  const names = Array.from({ length: columns }, (_, j) => `c${j}`)
  const defaults = { svd: false, center: false, standardize: false, regress: null, intercept: true, components: null }
  return { columns: names, ...defaults, ...options }
}

/** Factors `a` as one block, analyses it, and forms the tall factor as the pipeline would. */
export async function analyzeMatrix(a: Matrix, chosen: Partial<AnalysisOptions> = {}, previous: Matrix | null = null) {
  const { rows, columns: n } = a
  const options = optionsFor(n, chosen)
  const stats = await kernels.columnStats(a)
  const withOnes = () => matrixOf(rows, n + 1, (i, j) => (j === 0 ? 1 : a.data[i * n + j - 1] - stats.mean[j - 1]))
  const { q, r } = await kernels.qr(needsOnesColumn(options) ? withOnes() : a)
  const { analysis, toTall, basis } = await analyze(
    { ...stats, rows, weight: rows, matrix: r },
    options,
    previous,
    kernels,
  )
  return { ...analysis, basis, tall: toTall ? await kernels.multiply(q, toTall) : q }
}

/** The JSON line of a whole job on `a`. The tests on public data reach the analysis through this alone. */
export async function resultLine(a: Matrix, options: Partial<AnalysisOptions>) {
  const { columns: names, ...rest } = { columns: optionsFor(a.columns).columns, ...options }
  return (await runOn(csvOf(a, { names }), { ...rest, rOnly: true, header: true }))[0]
}

export function readLines(path: string): string[] {
  return readFileSync(dataset(path), 'latin1').split(/\r?\n/)
}

/** Lines of numbers between blanks. */
export function parseTable(lines: string[]): Matrix {
  return fromRows(lines.filter((line) => line.trim()).map((line) => line.trim().split(/\s+/).map(Number)))
}

export function expectClose(actual: number[], expected: number[], relativeTolerance: number) {
  expect(actual).toHaveLength(expected.length)
  const errors = expected.map((value, i) => (actual[i] === value ? 0 : Math.abs(actual[i] / value - 1)))
  expect(Math.max(...errors)).toBeLessThanOrEqual(relativeTolerance)
}
