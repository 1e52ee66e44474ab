import { fromRows, toRows } from '../../../src/kernels/matrix'
import { gaussian, seededRandom } from '../../helpers/matrices'
import { orthogonalityError, residualError } from '../../helpers/oracle'
import { TOLERANCE, csvOf, expectNear, runOn } from '../../helpers/pipeline'
import { LONG, T0, runFleet, sample } from './support'

const NAMES = ['a', 'b', 'c']
const random = seededRandom(7)
const SECONDS = 120
const dataOf = () => Array.from({ length: SECONDS }, () => NAMES.map((_, j) => 100 * j + gaussian(random)))
const DATA = { x: dataOf(), y: dataOf() }

function samplesOf(data, sends: any = () => true) {
  return Array.from({ length: SECONDS }, (_, second) =>
    Object.entries(data).flatMap(([device, rows]) =>
      NAMES.flatMap((sensor, j) => (sends(second, sensor) ? sample(device, second, sensor, rows[second][j]) : [])),
    ),
  ).flat()
}

/** What the topology for one matrix makes of these rows, which begin at this second. */
function alone(rows, options, names = NAMES, first = 0) {
  const times = rows.map((_, second) => T0 / 1000 + first + second)
  return runOn(csvOf(fromRows(rows), { names, times }), { time: 't', ...options })
}

test.each([
  {},
  { svd: true },
  { standardize: true },
  { regress: 'c' },
  { rOnly: true, center: true },
  { hop: '10s', center: true },
  { cumulative: true, regress: 'a' },
  { halfLife: '30s', standardize: true },
])("each device's windows are those of its rows alone, with %j", async (analysis) => {
  const options = { window: '40s', ...analysis }
  const { windows } = await runFleet([samplesOf(DATA)], { ...LONG, ...options, blockRows: 7, fanIn: 2 })
  const own = windows.filter(({ key }) => key === 'y')
  const expected = await alone(DATA.y, options)
  expect(own.map(({ start, rows }) => [start, rows])).toEqual(expected.map((w) => [Date.parse(w.window.start), w.rows]))
  own.forEach(({ analysis, q }, i) => {
    const { r, regression, drift, tall } = expected[i]
    expectNear(toRows(analysis.r), r, 1e-11)
    if (regression) expectNear(analysis.regression.coefficients, regression.coefficients, 1e-10)
    expect(analysis.drift).toEqual(drift === null ? null : expect.closeTo(drift, 6))
    expectNear(q, toRows(tall), 1e-10)
  })
})

test.each([3, 5, 40])('Q stays orthogonal at rank 1, through a tree over blocks of %i rows', async (blockRows) => {
  const x = DATA.x.map(([a]) => [a, 2 * a, 0])
  const options = { ...LONG, window: '1m', verify: true, blockRows, fanIn: 3 }
  const { windows } = await runFleet([samplesOf({ x, y: DATA.y })], options)
  expect(windows.map(({ blocks }) => blocks)).toEqual(Array(4).fill(Math.ceil(60 / blockRows)))
  expect(windows.flatMap(({ a }) => a)).toEqual([...x, ...DATA.y])
  for (const { a, q, analysis } of windows) {
    expect(orthogonalityError(fromRows(q))).toBeLessThan(TOLERANCE)
    expect(residualError(fromRows(a), fromRows(q), analysis.r)).toBeLessThan(TOLERANCE)
  }
})

test('a sensor that appears after the first block joins from the next window', async () => {
  const records = samplesOf({ x: DATA.x }, (second, sensor) => sensor !== 'a' || second >= 30)
  const { windows, letters } = await runFleet([records], { ...LONG, window: '1m', blockRows: 10 })
  expect(letters).toEqual([])
  expect(windows).toMatchObject([
    { columns: ['b', 'c'], absent: ['a'], rows: 60, samples: { used: 120, skipped: 30 } },
    { columns: NAMES, rows: 60, analysis: { warnings: [] } },
  ])
})

test.each([{}, { center: true }, { svd: true }])(
  'blocks keep the columns that they share, with %j',
  async (analysis) => {
    const records = samplesOf({ x: DATA.x }, (second, sensor) => second < { a: 29, b: SECONDS, c: 79 }[sensor])
    const options = { ...LONG, window: '2m', blockRows: 10, fanIn: 3, verify: true, ...analysis }
    const { windows, letters } = await runFleet([records], options)
    const [{ a, q, analysis: found, ...result }] = windows
    const rows = DATA.x.map(([, b]) => [b])
    expect([letters, a]).toEqual([[], rows])
    expect(result).toMatchObject({ columns: ['b'], absent: ['a', 'c'], samples: { used: 120, skipped: 108 } })
    const [expected] = await alone(rows, analysis, ['b'])
    expectNear(toRows(found.r), expected.r, 1e-12)
    expectNear(q, toRows(expected.tall), 1e-12)
  },
)

test('a regression says when its response is often held', async () => {
  const records = samplesOf({ x: DATA.x }, (second, sensor) => sensor !== 'c' || second % 4 === 0)
  const [{ rows, statistics, analysis }] = (await runFleet([records], { ...LONG, window: '2m', regress: 'c' })).windows
  expect([rows, statistics.held]).toEqual([120, 90])
  expect(analysis.warnings).toEqual([expect.stringContaining('standard errors are too small')])
})

test.each([{ hop: '40s' }, { cumulative: true }, { cumulative: true, regress: 'c' }, { hop: '40s', center: true }])(
  'rows that share a result keep the columns that all of them have, with %j',
  async (options) => {
    const records = samplesOf({ x: DATA.x }, (second, sensor) => sensor !== 'c' || second < 80)
    const { windows } = await runFleet([records], { ...LONG, window: options.hop ? '2m' : '40s', hold: 0, ...options })
    const whole = windows.find(({ rows }) => rows === SECONDS)
    const rows = DATA.x.map((row) => row.slice(0, 2))
    const [expected] = await alone(rows, { center: options.center }, ['a', 'b'])
    expect(whole).toMatchObject({ columns: ['a', 'b'], absent: ['c'] })
    expectNear(toRows(whole.analysis.r), expected.r, 1e-12)
  },
)

test.each([{}, { blockRows: 7 }, { standardize: true }, { regress: 'a' }])(
  "one device's overflow fails only its own window, with %j",
  async (options) => {
    const x = DATA.x.map((row, second) => (second < 9 ? row.map(() => (-1) ** second * 1.7e308) : row))
    const { windows } = await runFleet([samplesOf({ x, y: DATA.y })], { ...LONG, window: '1m', ...options })
    expect(windows.map(({ error, q }) => [error === null, q.length])).toEqual([
      [false, 0],
      ...Array(3).fill([true, 60]),
    ])
  },
)

test('columns are in the byte order of their names, unless --columns gives another', async () => {
  const records = ['😀', 'b', '～', 'Z', 'a.2', 'a.10'].map((sensor) => sample('x', 0, sensor, 1))
  const columnsWith = async (options) => (await runFleet([records], { ...LONG, ...options })).windows[0]
  expect((await columnsWith({})).columns).toEqual(['Z', 'a.10', 'a.2', 'b', '～', '😀'])
  expect(await columnsWith({ columns: 'b,gone,a.*' })).toMatchObject({
    columns: ['b', 'a.10', 'a.2'],
    absent: ['gone'],
  })
})

test('a window far longer than the samples that may wait loses none of them', async () => {
  const records = Array.from({ length: 9000 }, (_, i) => ({ time: T0 + 10 * (i ^ 1), a: i, b: i % 7, c: 1, id: 'x' }))
  const { windows, letters } = await runFleet([records], { by: 'id', time: 'time', verify: true })
  expect(letters).toEqual([])
  expect(windows[0].a.map(([a]) => a)).toEqual(records.map((_, i) => i ^ 1))
})
