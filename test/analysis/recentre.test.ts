import fc from 'fast-check'
import { uncentredFactor } from '../../src/analysis/factors'
import { recentre } from '../../src/analysis/recentre'
import { summarize } from '../../src/analysis/summary'
import { fromRows } from '../../src/kernels/matrix'
import { expectNear } from '../helpers/pipeline'
import { kernels } from './support'

const gram = async (a) => [...(await kernels.transposeMultiply(a, a)).data]

test('an R that was never centred gives the centred one, at any rank and shape', async () => {
  const cell = fc.integer({ min: -9, max: 9 })
  const shapes = [
    ([a, b, c]) => [a, b, c],
    ([a, b]) => [a, 7, b, 0],
    ([a, b]) => [a, b, a + b, 1e-9 * a],
    ([a]) => [a, 5 - a],
  ]
  const rows = fc.array(fc.tuple(cell, cell, cell), { minLength: 1, maxLength: 8 })
  const property = fc.asyncProperty(rows, fc.constantFrom(...shapes), async (rows, shape) => {
    const a = fromRows(rows.map(shape))
    const exact = await summarize(a, kernels)
    const r = await recentre(await kernels.rFactor(a), exact, kernels)
    expect(r.rows).toBe(exact.matrix.rows)
    expectNear(await gram(r), await gram(exact.matrix), 1e-11)
    expectNear(await gram(uncentredFactor({ ...exact, r })), await gram(a), 1e-12)
  })
  await fc.assert(property, { seed: 4, numRuns: 400 })
})
