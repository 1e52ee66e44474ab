import { centredByQ } from '../../src/analysis/recentre'
import { summarize } from '../../src/analysis/summary'
import { loadKernels } from '../../src/kernels/variants'

const { kernels } = loadKernels()
const ROWS = 500
const noise = (i: number, j: number) => Math.sin((i + 1) ** 2 * (j + 1))

async function bothWays(rowOf: (i: number) => number[]) {
  const data = Float64Array.from(Array.from({ length: ROWS }, (_, i) => rowOf(i)).flat())
  const block = { rows: ROWS, columns: data.length / ROWS, data }
  const [{ q, r }, exact] = [await kernels.qr(block), await summarize(block, kernels)]
  return { quick: await centredByQ(q, { ...exact, matrix: r }, kernels), exact: exact.matrix }
}

test.each([
  ['means near 0', (i) => [noise(i, 0), noise(i, 1), noise(i, 2)]],
  ['means of 70 spreads, in unlike units', (i) => [50 + noise(i, 0), 1e9 * (noise(i, 1) - 50), 1e-9 * noise(i, 2)]],
  ['two columns that add up to a constant', (i) => [noise(i, 0), 30 + noise(i, 1), 20 - noise(i, 1)]],
])('the centred R from Q is that of a second factoring, with %s', async (_, rowOf) => {
  const { quick, exact } = await bothWays(rowOf)
  for (let j = 0; j < exact.columns; j++) {
    const [found, wanted] = [quick, exact].map(({ data }) => [...data].filter((_, at) => at % exact.columns === j))
    expect(Math.hypot(...found.map((x, i) => x - wanted[i])) / Math.hypot(...wanted)).toBeLessThan(1e-13)
  }
})

test.each([
  ['a mean of a million spreads', (i) => [noise(i, 0), 1e6 + noise(i, 1)]],
  ['a constant column', (i) => [noise(i, 0), 3]],
])('it is not taken from Q with %s', async (_, rowOf) => {
  expect((await bothWays(rowOf)).quick).toBeNull()
})
