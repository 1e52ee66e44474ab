import * as library from '../../src'
import { fromRows } from '../../src/kernels/matrix'
import { expectFactorization, expectNear } from '../helpers/pipeline'

const { factor, runJob, UsageError } = library

test('the library exports these names, and keeps them', () => {
  expect(Object.keys(library).sort()).toEqual([
    'TsqrError',
    'UsageError',
    'compare',
    'control',
    'factor',
    'openStream',
    'publishRows',
    'query',
    'readIncidents',
    'readQ',
    'readResults',
    'runJob',
  ])
})

test('factor gives Q and R, or U, Σ and V', async () => {
  const rows = [
    [3, 0],
    [4, 5],
    [0, 0],
  ]
  const { q, r, singularValues, rank, condition } = await factor(rows)
  expectNear(
    q,
    [
      [0.6, -0.8],
      [0.8, 0.6],
      [0, 0],
    ],
    1e-15,
  )
  expectNear(
    r,
    [
      [5, 4],
      [0, 3],
    ],
    1e-15,
  )
  expectNear([singularValues, rank, condition], [Math.sqrt(45), Math.sqrt(5), 2, 3], 1e-15)

  const svd = await factor(rows, { svd: true })
  expectFactorization(
    fromRows(rows),
    { ...svd, status: 'ok', rows: 3, columns: ['a', 'b'], tall: fromRows(svd.u) },
    true,
  )
  expect(Object.keys(await factor(rows, { rOnly: true }))).toEqual(['r', 'singularValues', 'rank', 'condition'])
})

test.each([
  [[], /empty/],
  [[[1, 2], [3]], /rows\[1\] has 1 numbers/],
  [[[1, null]], /rows\[0\]\[1\] is not a finite number/],
  [[[1], [Infinity]], /rows\[1\]\[0\]/],
  [[new Array(1025).fill(1)], /limit is 1024/],
])('factor refuses bad matrix %#', async (rows, message) => {
  await expect(factor(rows)).rejects.toThrow(message)
})

test('runJob names a wrong option', async () => {
  await expect(runJob({ widow: '1s' })).rejects.toThrow(new UsageError('"widow" is no option. Did you mean window?'))
})

test('runJob stops cleanly at its signal', async () => {
  const stop = new AbortController()
  const summary = await runJob(
    { inProcess: true, follow: true, window: '200ms' },
    { signal: stop.signal, onWindow: () => stop.abort() },
  )
  expect(summary).toMatchObject({ job: 'demo', driver: 'in-process', finished: false, failedWindows: 0 })
  expect(summary.windows).toBeGreaterThan(0)
})
