import { fromRows, toRows } from '../../src/kernels/matrix'
import { mapEntries, randomMatrix, seededRandom } from '../helpers/matrices'
import { runOn } from '../helpers/pipeline'
import { analyzeMatrix, expectClose } from './support'

const build = (rows, row, seed = 4) => fromRows(toRows(randomMatrix(rows, 30, seededRandom(seed))).map(row))

describe.each([{}, { center: true }, { standardize: true }])('collinear groups with %j', (mode) => {
  const groups = async (a) => (await analyzeMatrix(a, mode)).collinear

  test('a near copy and a sum are two groups, without the bystanders', async () => {
    const a = build(300, ([a, b, c, d, e, f]) => [
      50 + a,
      b,
      1e6 * c,
      9 - 2 * a + e / 100,
      5,
      b + c,
      d,
      a + b + d / 2 + f,
    ])
    expect(await groups(a)).toEqual([
      ['c0', 'c3'],
      ['c1', 'c2', 'c5'],
    ])
  })

  test('a total is grouped with all its parts', async () => {
    const a = build(400, (x) => [...x, x.slice(0, 25).reduce((sum, part) => sum + part)])
    expect(await groups(a)).toEqual([[...Array(25).keys(), 30].map((j) => `c${j}`)])
  })

  test.each([1e2, 1e4, 1e6, 1e8, 1e12])('unrelated sensors with means of %d are no group', async (mean) => {
    expect(await groups(build(100, (x) => x.slice(0, 6).map((value) => mean + value)))).toEqual([])
  })

  test('a bystander that barely moves does not hide a copy', async () => {
    expect(await groups(build(4, ([a, b, c]) => [a, a + b / 1e6, 3 + c / 2e4]))).toEqual([['c0', 'c1']])
  })

  test('few rows make no group by luck', async () => {
    for (let seed = 0; seed < 60; seed++)
      expect(await groups(randomMatrix(1 + (seed % 12), 8, seededRandom(seed)))).toEqual([])
  })

  test('a copy is found with fewer rows than columns', async () => {
    expect(await groups(build(10, (x) => [...x, 3 * x[7] + 1]))).toEqual([['c7', 'c30']])
  })
})

test('centring finds a copy that is too faint for a plain window to judge', async () => {
  const a = build(100, ([a, b]) => [1e5 + a / 1e5, 1e5 + b / 1e5, 2e5 + a / 1e5])
  expect((await analyzeMatrix(a)).collinear).toEqual([])
  expect((await analyzeMatrix(a, { center: true })).collinear).toEqual([['c0', 'c2']])
})

describe('drift', () => {
  const turned = (angle) =>
    fromRows([
      [5, 0, 0],
      [0, 4 * Math.cos(angle), 4 * Math.sin(angle)],
    ])

  test.each([1e-12, 1e-6, 0.5, 1.2, Math.PI / 2 - 1e-9])('a turn of %d radians is measured', async (angle) => {
    const first = await analyzeMatrix(turned(0), { components: 2 })
    const { drift } = await analyzeMatrix(turned(angle), { components: 2 }, first.basis)
    expect(first.drift).toBeNull()
    expect(Math.abs(drift - angle)).toBeLessThan(1e-15)
  })

  test('a share of the variance picks the size of the subspace', async () => {
    const size = async (components) => (await analyzeMatrix(turned(0), { components })).basis.columns
    expectClose([await size(0.6), await size(0.7), await size(9)], [1, 2, 2], 0)
  })

  test('the default does not cut between directions of equal variance', async () => {
    let previous = null
    for (let seed = 0; seed < 20; seed++) {
      const a = mapEntries(randomMatrix(200, 8, seededRandom(seed)), (x, _, j) => (j < 5 ? x : x / 10))
      const { basis, drift } = await analyzeMatrix(a, { center: true }, previous)
      expect(basis.columns).toBe(5)
      expect(drift ?? 0).toBeLessThan(0.1)
      previous = basis
    }
  })
})

test('a column that differs only by rounding is stuck', async () => {
  const a = fromRows([0, 1, 2, 3].map((i) => [i * i, i % 2 ? 0.1 + 0.2 : 0.3, 1e15 + (i >> 1)]))
  const analysis = await analyzeMatrix(a, { standardize: true })
  expect([analysis.stuck, analysis.rank, analysis.pca.scale[1]]).toEqual([['c1'], 2, 1])
})

test('under a half-life, a sensor that has come to differ only by rounding is stuck', async () => {
  const rows = Array.from({ length: 8 }, (_, t) => [t, t * t, t < 4 ? t : t % 2 ? 0.3 : 0.1 + 0.2].join())
  const options = { time: 't', window: '4s', cumulative: true, halfLife: '4s' }
  const windows = await runOn(['t,a,b', ...rows].join('\n'), options)
  expect(windows.map(({ stuck }) => stuck)).toEqual([[], ['b']])
})
