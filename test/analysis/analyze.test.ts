import { analyze, emptyAnalysis } from '../../src/analysis/analyze'
import { fromRows, toRows, transpose } from '../../src/kernels/matrix'
import { mapEntries, matrixFamilies, matrixOf, randomMatrix, seededRandom } from '../helpers/matrices'
import { norm2, orthogonalityError, residualError } from '../helpers/oracle'
import { analyzeMatrix, expectClose, kernels, optionsFor } from './support'

const SHAPES = [
  [1, 1],
  [1, 4],
  [2, 2],
  [3, 6],
  [6, 6],
  [7, 1],
  [30, 5],
]
const MODES = [
  {},
  { svd: true, regress: 'c0' },
  { regress: 'c0' },
  { regress: 'c0', intercept: false },
  { center: true, regress: 'c0', intercept: false },
  { standardize: true, svd: true, regress: 'c0' },
]

function allFinite(value): boolean {
  if (typeof value === 'number') return Number.isFinite(value)
  return typeof value !== 'object' || value === null || Object.values(value).every(allFinite)
}

test.each(Object.keys(matrixFamilies))('%s matrices factor stably in every shape and mode', async (family) => {
  for (const [m, n] of SHAPES) {
    const a = matrixFamilies[family](m, n, seededRandom(m + n))
    for (const mode of MODES) {
      const result = await analyzeMatrix(
        a,
        mode,
        matrixOf(n, 1, (i) => Number(i === 0)),
      )
      const { r, tall, pca, v, singularValues } = result
      const k = Math.min(pca ? m - 1 : m, n)
      expect([allFinite(result), r.rows, r.columns, tall.rows, tall.columns]).toEqual([true, k, n, m, k])
      expect(toRows(r).every((row, i) => row[i] >= 0 && row.slice(0, i).every((x) => x === 0))).toBe(true)
      if (k === 0) continue
      const small = mode.svd ? mapEntries(transpose(v), (x, i) => x * singularValues[i]) : r
      const scaled = mapEntries(a, (x, _, j) => x / (pca?.scale[j] ?? 1))
      const target = mapEntries(a, (x, _, j) => (pca ? (x - pca.mean[j]) / pca.scale[j] : x))
      expect(orthogonalityError(tall)).toBeLessThan(1e-13)
      expect(residualError(target, tall, small) * norm2(small)).toBeLessThanOrEqual(1e-13 * norm2(scaled))
    }
  }
})

describe('PCA', () => {
  test('means of 1e5 with a spread of 1e-5 lose nothing', async () => {
    const a = mapEntries(randomMatrix(500, 4, seededRandom(1)), (x) => 1e5 + 1e-5 * x)
    // This subtraction is exact, and leaves an easy problem with the same answer.
    const easy = await analyzeMatrix(
      mapEntries(a, (x) => x - 1e5),
      { standardize: true },
    )
    const hard = await analyzeMatrix(a, { standardize: true })
    expectClose(hard.pca.scale, easy.pca.scale, 1e-14)
    expectClose(hard.pca.explainedVariance, easy.pca.explainedVariance, 1e-14)
    expectClose(
      hard.pca.mean,
      easy.pca.mean.map((x) => x + 1e5),
      2e-16,
    )
  })

  test('a constant column has scale 1, no variance and no loading', async () => {
    const { pca, v, rank, condition, stuck } = await analyzeMatrix(
      fromRows([
        [1, 0.1],
        [3, 0.1],
        [5, 0.1],
      ]),
      { standardize: true },
    )
    expectClose([...pca.mean, ...pca.scale, ...pca.explainedVariance], [3, 0.1, 2, 1, 1, 0], 1e-15)
    expect([rank, condition, stuck, Math.abs(v.data[2])]).toEqual([1, null, ['c1'], 0])
  })

  test.each([1e300, 1e-300])('at %d the variances are null, with a warning, and their shares stay', async (size) => {
    const a = randomMatrix(20, 3, seededRandom(2))
    const { pca, warnings } = await analyzeMatrix(
      mapEntries(a, (x) => x * size),
      { center: true },
    )
    expect([pca.explainedVariance, warnings]).toEqual([null, [expect.stringContaining('range of a double')]])
    expectClose(
      pca.explainedVarianceRatio,
      (await analyzeMatrix(a, { center: true })).pca.explainedVarianceRatio,
      1e-13,
    )
  })

  test('one row has no variances and no stuck columns', async () => {
    const { pca, stuck, warnings } = await analyzeMatrix(fromRows([[1, 2]]), { standardize: true })
    expect(stuck).toEqual([])
    expect(pca).toEqual({ mean: [1, 2], scale: [1, 1], explainedVariance: null, explainedVarianceRatio: null })
    expect(warnings).toEqual([expect.stringContaining('more than one row')])
  })

  test('degrees of freedom come from the weight', async () => {
    const stats = { mean: Float64Array.of(0), min: Float64Array.of(-1), max: Float64Array.of(1) }
    const reduced = {
      ...stats,
      rows: 100,
      weight: 4,
      matrix: fromRows([
        [2, 0],
        [0, 3],
      ]),
    }
    const { analysis } = await analyze(reduced, optionsFor(1, { center: true }), null, kernels)
    expectClose(analysis.pca.explainedVariance, [3], 1e-15)
  })
})

test('a window of rejected rows has a 0×n R and a warning', () => {
  const empty = emptyAnalysis(optionsFor(3, { svd: true }))
  expect(empty).toMatchObject({ r: { rows: 0, columns: 3 }, v: { rows: 3, columns: 0 }, rank: 0, condition: null })
  expect(empty.warnings).toHaveLength(1)
})
