import { Matrix } from 'ml-matrix'
import { factor, openStream } from '../../src'

const T0 = Date.UTC(2024, 0, 1)
const columns = ['a', 'b', 'c']
const noise = (i) => (Math.sin(i * 12.9898) * 43758.5453) % 1
const rowAt = (i) => [Math.sin(i / 7) + 0.01 * noise(i), 2 * Math.sin(i / 7) + 0.01 * noise(i + 0.3), noise(i + 0.6)]
const range = (count, from = 0) => Array.from({ length: count }, (_, i) => from + i)

async function collecting(options, more = {}) {
  const seen = { windows: [], incidents: [], warnings: [] }
  const stream = await openStream(
    { columns, ...options },
    {
      onWindow: (window) => void seen.windows.push(window),
      onIncident: (incident) => void seen.incidents.push(incident),
      onWarning: (warning) => void seen.warnings.push(warning),
      ...more,
    },
  )
  return { stream, ...seen }
}

async function expectSameR(window, rows) {
  const { r } = await factor(rows)
  expect(window.rows).toBe(rows.length)
  expect(Matrix.sub(window.r, r).norm() / new Matrix(r).norm()).toBeLessThan(1e-14)
}

async function until(condition) {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 5))
}

test('each window is the factor of its rows, though the caller reuses its array', async () => {
  const { stream, windows } = await collecting({ window: '10s', verify: true })
  const values = new Float64Array(3)
  for (const i of range(25_000)) {
    values.set(rowAt(i))
    await stream.write({ values, timeMs: T0 + i })
  }
  expect(await stream.close()).toMatchObject({ driver: 'in-process', finished: true, windows: 3, rows: 25_000 })
  for (const [w, count] of [10_000, 10_000, 5000].entries()) {
    await expectSameR(windows[w], range(count, 10_000 * w).map(rowAt))
    expect(windows[w].residual).toBeLessThan(1e-13)
  }
})

test.each([[undefined], ['pump']])('a window is delivered while the stream is open (key %s)', async (key) => {
  const { stream, windows } = await collecting({ window: '10s', grace: '0s' })
  for (const i of range(25)) await stream.write({ values: rowAt(i), timeMs: T0 + 1000 * i, key })
  await until(() => windows.length === 2)
  await stream.close()
  expect(windows.map(({ rows }) => rows)).toEqual([10, 10, 5])
})

test('each key has its own matrix', async () => {
  const { stream, windows } = await collecting({})
  for (const i of range(300)) await stream.write({ values: rowAt(i), timeMs: T0 + i, key: `pump-${i % 3}` })
  expect(await stream.close()).toMatchObject({ devices: 3, rows: 300 })
  for (const device of range(3)) {
    const own = range(300).filter((i) => i % 3 === device)
    await expectSameR(
      windows.find(({ key }) => key === `pump-${device}`),
      own.map(rowAt),
    )
  }
})

test('a fault is one incident, reported before the stream closes', async () => {
  const { stream, incidents } = await collecting({ learn: 300 })
  for (const i of range(900)) {
    const values = rowAt(i).map((value, j) => (j === 2 && i >= 600 && i < 700 ? value + 20 : value))
    await stream.write({ values, timeMs: T0 + 1000 * i, key: 'pump' })
  }
  await until(() => incidents.length === 2)
  await stream.close()
  expect(incidents.map(({ key, status, sensors }) => [key, status, sensors[0]])).toEqual([
    ['pump', 'open', 'c'],
    ['pump', 'recovered', 'c'],
  ])
})

test('rows within the grace may come in any order, and a row with a gap is counted', async () => {
  const { stream, windows } = await collecting({ window: '10s', grace: '5s' })
  for (const second of [1, 11, 9, 12]) await stream.write({ values: rowAt(second), timeMs: T0 + 1000 * second })
  await stream.write({ values: [1, null, 3], timeMs: T0 + 13_000 })
  expect(await stream.close()).toMatchObject({ rows: 4, rejected: 1 })
  expect(windows.map(({ rows }) => rows)).toEqual([2, 2])
})

test.each([[undefined], ['pump']])('late rows go to onLate, or else are warned of (key %s)', async (key) => {
  const parts = []
  const [heard, unheard] = await Promise.all([
    collecting({ window: '10s', grace: '0s' }, { onLate: (part) => void parts.push(part) }),
    collecting({ window: '10s', grace: '0s' }),
  ])
  const late = [3, 4, 5]
  for (const { stream } of [heard, unheard]) {
    for (const i of [...range(60).filter((i) => !late.includes(i)), ...late])
      await stream.write({ key, timeMs: T0 + 1000 * i, values: rowAt(i) })
    expect(await stream.close()).toMatchObject({ rows: 60, late: 3, rejected: 0, windows: 6 })
  }
  expect(parts).toMatchObject([{ window: heard.windows[0].window, late: 3, ...(key && { key }) }])
  await expectSameR(parts[0], late.map(rowAt))
  expect([heard.warnings, unheard.warnings]).toEqual([[], [expect.stringMatching(/3 rows were late.*onLate/)]])
})

test('a slow callback holds the writer back, and no window is lost', async () => {
  let release
  const held = new Promise((resolve) => (release = resolve))
  let [written, delivered] = [0, 0]
  const { stream } = await collecting({ window: '1s', rOnly: true }, { onWindow: () => (delivered++, held) })
  const writing = (async () => {
    for (; written < 2_000_000 && delivered < 2; written++)
      await stream.write({ values: rowAt(written), timeMs: T0 + written })
  })()
  await until(() => delivered === 1)
  for (let before = -1; written > before; await new Promise((resolve) => setTimeout(resolve, 200))) before = written
  expect(written).toBeLessThan(1_000_000)
  release()
  await writing
  expect(await stream.close()).toMatchObject({ rows: written })
  expect(delivered).toBe(Math.ceil(written / 1000))
})

test("a callback's failure reaches write and close", async () => {
  const { stream } = await collecting({ window: '1s' }, { onWindow: () => Promise.reject(new Error('Disk full')) })
  const write = async () => {
    for (let i = 0; ; i++) await stream.write({ values: rowAt(i), timeMs: T0 + i })
  }
  await expect(write()).rejects.toThrow('Disk full')
  await expect(stream.close()).rejects.toThrow('Disk full')
})

test('a bad row is refused, and the stream goes on', async () => {
  const { stream } = await collecting({})
  await expect(stream.write({ values: [1, 2] })).rejects.toThrow('2 values, and columns names 3')
  await expect(stream.write({ values: rowAt(0), timeMs: NaN })).rejects.toThrow('timeMs')
  await stream.write({ values: rowAt(0) })
  await expect(stream.write({ values: rowAt(1), key: 'pump' })).rejects.toThrow('every row')
  expect(await stream.close()).toMatchObject({ rows: 1 })
  await expect(stream.write({ values: rowAt(2) })).rejects.toThrow('closed')
})

test('a stream with no rows closes with no windows', async () => {
  const { stream } = await collecting({ window: '1s' })
  expect(await stream.close()).toMatchObject({ windows: 0, rows: 0, finished: true })
})

test.each([
  [{ columns: undefined }, 'needs columns'],
  [{ columns: ['a', 'a'] }, 'twice'],
  [{ topic: 'pumps' }, 'topic is not for openStream'],
  [{ regress: 'd' }, 'no column'],
  [{ windw: '1s' }, 'Did you mean window'],
])('%j is refused at once', async (options, message) => {
  await expect(collecting(options)).rejects.toThrow(message)
})
