import { Scorer } from '../../src/analysis/detection/scorer'
import { buildScoreModel, speLimit } from '../../src/analysis/score-model'
import { fromRows, toRows } from '../../src/kernels/matrix'
import { UsageError } from '../../src/support/errors'
import { gaussian, randomMatrix, seededRandom } from '../helpers/matrices'
import { expectClose, resultLine } from './support'

const build = (rows, row) => fromRows(toRows(randomMatrix(rows, 6, seededRandom(5))).map(row))
const modelOf = async (a, components, mode = { standardize: true }) =>
  buildScoreModel(await resultLine(a, mode), { components, confidence: 0.99 })
const scoreOf = (model, row) => new Scorer(model).score(Float64Array.from(row))

test('T² and SPE are as defined, and a tiny SPE survives beside a large T²', async () => {
  const model = await modelOf(
    fromRows([
      [3, 0],
      [-3, 0],
      [0, 1],
      [0, -1],
    ]),
    1,
    { center: true },
  )
  const { t2, spe } = scoreOf(model, [6, 0.5])
  expectClose([t2, spe], [6, 0.25], 1e-14)
  expectClose([scoreOf(model, [6e3, 1e-6]).spe], [1e-12], 1e-5)
})

test('a sensor that was constant raises an alarm, however little it moves', async () => {
  const model = await modelOf(
    build(100, ([a, b]) => [a, 518.67, a + b]),
    1,
  )
  expect(scoreOf(model, [0.1, 518.67, 0.2]).alarm).toBe(false)
  const { alarm, top } = scoreOf(model, [0.1, 518.6700001, 0.2])
  expect([alarm, top[0]]).toEqual([true, 1])
})

test('exact copies raise no alarm until they part', async () => {
  const model = await modelOf(
    build(100, ([a, b]) => [100 + a, b, 3 * (100 + a)]),
    2,
  )
  expect(scoreOf(model, [100.7, 1, 3 * 100.7]).alarm).toBe(false)
  expect(scoreOf(model, [100.7, 1, 302.100001]).alarm).toBe(true)
})

test('with every component kept there is no SPE limit', async () => {
  const model = await modelOf(
    build(100, ([a, b]) => [a, b]),
    2,
  )
  expect(model.speLimit).toBeNull()
  expect(scoreOf(model, [0, 9])).toMatchObject({ alarm: true, top: [1, 0] })
})

test('a lone fault ranks first, even where its residual falls on a neighbour', async () => {
  const model = await modelOf(
    build(500, ([a, b, c, d, e]) => [9 * a + c / 9, a + d / 9, a + b + e / 9, b]),
    2,
    { center: true },
  )
  for (const faulty of [0, 1, 2, 3]) {
    expect(
      scoreOf(
        model,
        model.mean.map((x, j) => x + (j === faulty ? 50 : 0)),
      ).top[0],
    ).toBe(faulty)
  }
})

test('a missing or wild cell is told from the others', async () => {
  const model = await modelOf(
    build(500, ([a, b, c]) => [a, b, a + b + c / 1000]),
    2,
  )
  const scorer = new Scorer(model)
  expect(scorer.score(Float64Array.of(0.25, NaN, 0.75)).alarm).toBe(false)
  expect(scorer.expected()[1]).toBeCloseTo(0.5, 2)
  expect(scorer.score(Float64Array.of(0.25, 1e30, 0.75)).alarm).toBe(true)
  expect(scorer.expected(1)[1]).toBeCloseTo(0.5, 2)
})

test('the wildest readings give finite scores', async () => {
  const model = await modelOf(
    build(50, ([a, b, c]) => [a / 1e200, (a + b) / 1e200, c]),
    2,
  )
  const { t2, spe, alarm } = scoreOf(model, [Number.MAX_VALUE, -Number.MAX_VALUE, 0])
  expect([Number.isFinite(t2), Number.isFinite(spe), alarm]).toEqual([true, true, true])
})

test.each([
  ['h₀ > 0', [1, 0.8, 0.5, 0.2]],
  ['h₀ < 0', [1, ...Array(30).fill(0.1)]],
])('the SPE limit is passed about as often as stated when %s', (_, variances) => {
  const limit = speLimit(variances, 0.99)
  const random = seededRandom(6)
  const draws = Array.from({ length: 20_000 }, () => variances.reduce((sum, v) => sum + v * gaussian(random) ** 2, 0))
  expect(Math.abs(draws.filter((spe) => spe > limit).length / draws.length - 0.01)).toBeLessThan(0.004)
})

describe('an unusable baseline is refused with its cause', () => {
  const healthy = build(20, (row) => row)
  const good = () => resultLine(healthy, { standardize: true })

  test.each([
    ['not the result of a window', async () => null],
    ['failed', async () => ({ ...(await good()), status: 'failed' })],
    ['not centred', () => resultLine(healthy, { svd: true })],
    [
      'too small',
      () =>
        resultLine(
          build(2, (row) => row),
          { standardize: true },
        ),
    ],
    [
      'no column varies',
      () =>
        resultLine(
          build(9, () => [1, 2]),
          { standardize: true },
        ),
    ],
    ['"v"', async () => ({ ...(await good()), v: [[1]] })],
    ['"scale"', async () => ({ ...(await good()), scale: [1, 1, 1, 1, 1, 0] })],
  ])('%s', async (cause, line) => {
    const baseline = await line()
    const model = () => buildScoreModel(baseline, { components: null, confidence: 0.99 })
    expect(model).toThrow(UsageError)
    expect(model).toThrow(new RegExp(`${cause}.*--standardize`))
  })

  test('too many components', () => expect(modelOf(healthy, 7)).rejects.toThrow('at most 6'))
})
