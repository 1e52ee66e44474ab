import { buildScoreModel } from '../../src/analysis/score-model'
import { Scorer } from '../../src/analysis/detection/scorer'
import { transpose } from '../../src/kernels/matrix'
import { describeWithDatasets } from '../helpers/datasets'
import { correctDigits, fitNist, readNist } from './nist'
import { parseTable, readLines, resultLine } from './support'

describeWithDatasets('NIST certified regressions', () => {
  // One digit below LAPACK's QR, as nist.interop.test.ts measures it.
  test.each(
    Object.entries({
      Norris: 12.3,
      Pontius: 11.7,
      NoInt1: 13.7,
      Filip: 6.2,
      Longley: 9.9,
      Wampler1: 8.3,
      Wampler3: 8.5,
    }),
  )('%s has at least %d digits', async (name, digits) => {
    const problem = readNist(name)
    const fit = await fitNist(problem)
    expect(correctDigits(fit.coefficients, problem.coefficients)).toBeGreaterThanOrEqual(digits)
    expect(correctDigits(fit.standardErrors, problem.standardErrors)).toBeGreaterThanOrEqual(6)
    expect(correctDigits([fit.residualStd, fit.rSquared], [problem.residualStd, problem.rSquared])).toBeGreaterThan(7)
  })
})

describeWithDatasets('Tennessee Eastman', () => {
  const read = (name) => parseTable(readLines(`tep/${name}.dat`))
  let model
  beforeAll(async () => {
    const baseline = await resultLine(transpose(read('d00')), { standardize: true })
    model = buildScoreModel(baseline, { components: 11, confidence: 0.99 })
  })

  function scores(name) {
    const run = read(name)
    const scorer = new Scorer(model)
    return Array.from({ length: run.rows }, (_, i) =>
      scorer.score(run.data.subarray(i * run.columns, (i + 1) * run.columns)),
    )
  }

  test('the limits are the textbook ones', () => {
    expect(model.t2Limit).toBeCloseTo(25.69, 2)
    expect(model.speLimit).toBeCloseTo(41.69, 2)
  })

  test.each([
    ['d01_te', 't2', 0.008],
    ['d01_te', 'spe', 0.003],
    ['d04_te', 't2', 0.956],
    ['d04_te', 'spe', 0.038],
    ['d11_te', 't2', 0.794],
    ['d11_te', 'spe', 0.356],
  ])('%s is missed by %s at the published rate, %d', (name, statistic, published) => {
    const normal = scores('d00_te').map((row) => row[statistic])
    const tenthHighest = normal.toSorted((a, b) => b - a)[9]
    const faulty = scores(name).slice(160)
    const missed = faulty.filter((row) => row[statistic] <= tenthHighest).length / faulty.length
    expect(Math.abs(missed - published)).toBeLessThanOrEqual(0.015)
  })

  test('warmer reactor cooling water is blamed on its valve, XMV(10)', () => {
    const blamed = scores('d04_te').slice(160)
    expect(blamed.filter((row) => row.top[0] === 50).length / blamed.length).toBeGreaterThan(0.95)
  })
})

describeWithDatasets('C-MAPSS', () => {
  test('the constant sensors are named as stuck', async () => {
    const { stuck, collinear } = await resultLine(parseTable(readLines('cmapss/train_FD001.txt')), {})
    expect(stuck).toEqual(['c4', 'c5', 'c9', 'c14', 'c20', 'c22', 'c23'])
    expect(collinear).toEqual([])
  })
})
