// Built rows against a plain model, which sees all of a device's samples at once and shares no code with the product.
import fc from 'fast-check'
import { fromRows } from '../../../src/kernels/matrix'
import { seededRandom } from '../../helpers/matrices'
import { orthogonalityError, residualError } from '../../helpers/oracle'
import { TOLERANCE } from '../../helpers/pipeline'
import { LONG, T0, runFleet, sample } from './support'

const WINDOW_MS = 10_000
const SENSORS = ['a', 'b', 'total']

function groupBy(items, keyOf) {
  const groups = new Map()
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item])
  return groups
}

/** `samples` are one device's. Those of one sensor and time are in order. */
function modelRows(samples, { everyMs, aggregate, holdMs, rate }) {
  const distinct = new Map(samples.map((x) => [`${x.sensor} ${x.time}`, x]))
  let values = [...distinct.values()].sort((x, y) => x.time - y.time)
  if (rate) {
    const counts = values.filter((x) => x.sensor === 'total')
    const rates = counts.slice(1).map((x, i) => {
      const restarts = x.value < counts[i].value - Math.abs(counts[i].value) / 10
      const rise = restarts ? x.value : x.value - counts[i].value
      return { ...x, value: rise / ((x.time - counts[i].time) / 1000) }
    })
    values = [...values.filter((x) => x.sensor !== 'total'), ...rates].sort((x, y) => x.time - y.time)
  }
  const rows = [...groupBy(values, ({ time }) => time - (time % everyMs))].map(([time, some]) => {
    const cells = [...groupBy(some, (x) => x.sensor)].map(([sensor, all]) => {
      const mean = all.reduce((sum, x) => sum + x.value, 0) / all.length
      return [sensor, aggregate === 'mean' ? mean : all.at(-1).value]
    })
    return { time, cells: Object.fromEntries(cells) }
  })
  return rows.map(({ time, cells }) => {
    const recent = rows.filter((row) => row.time < time && time - row.time <= holdMs)
    return { time, cells: Object.assign({}, ...recent.map((row) => row.cells), cells) }
  })
}

/** Checks that each window has its model's rows, and that no sensor costs more cells than leaving it out would. */
function checkWindows(windows, samples, rules) {
  const expected = [...groupBy(samples, (x) => x.device)].flatMap(([key, own]) =>
    [...groupBy(modelRows(own, rules), ({ time }) => time - (time % WINDOW_MS))].map(([window, rows]) => ({
      key,
      window,
      rows,
    })),
  )
  expect(windows.length).toBe(expected.length)
  for (const { key, window, rows } of expected) {
    const { columns, times, a } = windows.find((each) => each.key === key && each.window === window)
    const wholeIn = (some) => rows.filter(({ cells }) => some.every((sensor) => sensor in cells))
    const others = [SENSORS, ...columns.map((sensor) => columns.filter((other) => other !== sensor))]
    for (const some of others) expect(a.flat().length).toBeGreaterThanOrEqual(some.length * wholeIn(some).length)
    expect(times).toEqual(wholeIn(columns).map(({ time }) => time))
    expect(a).toEqual(wholeIn(columns).map(({ cells }) => columns.map((sensor) => expect.closeTo(cells[sensor], 10))))
  }
}

const samples = fc.array(
  fc.record({
    device: fc.constantFrom('p', 'q', 'r'),
    time: fc.integer({ min: 0, max: 16 }).map((step) => T0 + 1500 * step),
    sensor: fc.constantFrom(...SENSORS),
    value: fc.integer({ min: -50, max: 50 }),
    // Where it goes: these split the samples into partitions and records.
    partition: fc.nat(2),
    endsRecord: fc.boolean(),
  }),
  { minLength: 1, maxLength: 150, size: 'max' },
)

const rules = fc.record({
  everyMs: fc.constantFrom(1500, 2000, 3000),
  aggregate: fc.constantFrom('last', 'mean'),
  holdMs: fc.constantFrom(0, 3000, 20_000),
  rate: fc.boolean(),
})

function toRecords(samples) {
  const records = [[]]
  for (const { device, time, sensor, value, endsRecord } of samples) {
    records.at(-1).push({ device, time, sensor, value })
    if (endsRecord) records.push([])
  }
  return records.filter((items) => items.length > 0).map((items) => ({ items }))
}

async function check(samples, rules, grace) {
  // Which of two samples of one sensor and time stands is known only if they share a partition.
  const homeOf = (x) =>
    samples.find((y) => y.device === x.device && y.sensor === x.sensor && y.time === x.time).partition
  const partitions = [0, 1, 2].map((partition) => samples.filter((x) => homeOf(x) === partition))
  const { windows, letters, totals } = await runFleet(partitions.map(toRecords), {
    ...{ each: 'items', by: 'items.device', pivot: 'items.sensor', value: 'items.value', time: 'items.time' },
    ...{ window: `${WINDOW_MS}ms`, grace, verify: true, aggregate: rules.aggregate },
    ...{ every: `${rules.everyMs}ms`, hold: `${rules.holdMs}ms`, ...(rules.rate && { rate: 'total' }) },
  })
  checkWindows(windows, samples, rules)
  expect(letters.map(({ reason }) => reason)).toEqual(
    windows.flatMap(({ rejected }) => Array(rejected).fill('missing')),
  )
  expect(totals).toMatchObject({ rows: windows.flatMap(({ a }) => a).length, rejected: letters.length, late: 0 })
  const counted = windows.flatMap((window) => Object.values(window.samples)).reduce((sum, count) => sum + count, 0)
  const skippedInWindows = windows.reduce((sum, window) => sum + window.samples.skipped, 0)
  expect(counted + totals.skipped - skippedInWindows).toBe(samples.length)
  for (const { a, q, analysis } of windows.filter(({ rows }) => rows > 0)) {
    expect(orthogonalityError(fromRows(q))).toBeLessThan(TOLERANCE)
    if (a.flat().some(Boolean)) expect(residualError(fromRows(a), fromRows(q), analysis.r)).toBeLessThan(TOLERANCE)
  }
}

test('within the grace, any order of arrival and any split into partitions and records gives the same rows', () =>
  fc.assert(
    fc.asyncProperty(samples, rules, (samples, rules) => check(samples, rules, '30s')),
    { numRuns: 40 },
  ))

test("a counter's only sample, sent twice, makes no window and is counted twice", () => {
  const only = { device: 'r', time: T0, sensor: 'total', value: 0, partition: 0, endsRecord: false }
  const rules = { everyMs: 1500, holdMs: 0, rate: true }
  return check([only, only, { ...only, device: 'p', sensor: 'a' }], rules, '30s')
})

test('with no grace, partitions that are each in order lose nothing, however a device is spread over them', () =>
  fc.assert(
    fc.asyncProperty(samples, rules, (samples, rules) => {
      // Each device shows in each partition from the start, as when a producer deals its samples out in turn.
      const first = ['p', 'q', 'r'].flatMap((device) =>
        SENSORS.map((sensor, partition) => ({ device, time: T0, sensor, value: 1, partition, endsRecord: true })),
      )
      return check([...first, ...samples.toSorted((x, y) => x.time - y.time)], rules, 0)
    }),
    { numRuns: 40 },
  ))

test('each round is one row, however its samples jitter or are spread, and a slow sensor is held', () =>
  fc.assert(
    fc.asyncProperty(fc.nat(), fc.integer({ min: 1, max: 3 }), async (seed, spread) => {
      const random = seededRandom(seed)
      const partitions = Array.from({ length: spread }, () => [])
      const rounds = Array.from({ length: 50 }, (_, round) => [round, 100 + round, round - (round % 5)])
      for (const [round, values] of rounds.entries()) {
        for (const [j, sensor] of ['a', 'b', 'slow'].entries()) {
          const home = partitions[Math.floor(spread * random())]
          if (j < 2 || round % 5 === 0) home.push(sample('x', 10 + round + 0.3 * (random() - 0.5), sensor, values[j]))
        }
      }
      const { windows, letters, late } = await runFleet(partitions, { ...LONG, window: '10s', verify: true })
      expect([windows.flatMap(({ a }) => a), letters, late]).toEqual([rounds, [], []])
    }),
    { numRuns: 15 },
  ))

test('thirty sensors that each lose 2% of their samples lose under 2% of their cells', async () => {
  const random = seededRandom(1)
  const records = Array.from({ length: 30 * 1200 }, (_, i) => sample('x', Math.floor(i / 30), `s${i % 30}`, random()))
  const { windows } = await runFleet([records.filter(() => random() >= 0.02)], { ...LONG, window: '5m' })
  expect(windows.reduce((cells, { rows, columns }) => cells + rows * columns.length, 0)).toBeGreaterThan(
    0.98 * records.length,
  )
})

test.each([
  ['a restart', [900, 1000, 30], [100, 30]],
  ['a small dip', [1000, 1004, 1003, 1010], [4, -1, 7]],
  ['a wrap at 2^32', [2 ** 32 - 150, 2 ** 32 - 50, 50], [100, 100]],
  ['a wrap at 2^64', [2 ** 64 - 3 * 2 ** 20, 2 ** 64 - 2 ** 20, 2 ** 20], [2 ** 21, 2 ** 21]],
  ['a restart far below the top', [3e9, 3e9 + 100, 40], [100, 40]],
])("a counter's rates through %s", async (_, counts, rates) => {
  const records = counts.map((count, second) => sample('x', second, 'total', count))
  const { windows, letters } = await runFleet([records], { ...LONG, rate: 'total', verify: true })
  expect([windows[0].a.flat(), windows[0].samples.skipped, letters]).toEqual([rates, 1, []])
})

test('readings of one time are rows of their own unless they are pivoted, and only a retry is dropped', async () => {
  const records = [1, 2, 2, 3].map((a) => ({ id: 'x', time: T0, a, b: -a }))
  const { windows } = await runFleet([records], { by: 'id', time: 'time', verify: true })
  expect(windows).toMatchObject([{ a: [1, 2, 3].map((a) => [a, -a]), samples: { used: 6, superseded: 2 } }])
})
