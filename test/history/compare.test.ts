import { compareRun } from '../../src/history/compare'
import { parseTable, readLines } from '../analysis/support'
import { describeWithDatasets } from '../helpers/datasets'
import { Random } from '../simulation/random'
import { HOUR, mahalanobis, newHistory } from './support'

const COLUMNS = ['flow', 'head', 'power', 'noise', 'copy', 'mode']

/** Three sensors follow one load. Another is a copy, and the last is constant. */
function pump(random, change = (row) => row) {
  const noise = () => (random.between(-1e6, 1e6) + random.between(-1e6, 1e6)) / 816_497
  return Array.from({ length: 200 }, () => {
    const load = noise()
    const flow = 1e6 + load + 0.1 * noise()
    return change([flow, load + 0.1 * noise(), load + 0.1 * noise(), noise(), flow, 3], noise)
  })
}

async function compared(devices, question = {}, columns = COLUMNS) {
  const history = await newHistory()
  await history.publish(devices.map((rows, i) => ({ key: `p${i}`, start: 0, columns, rows })))
  return compareRun(history.source, question)
}

function fleetWith(...changes) {
  const random = new Random(changes.length)
  return Array.from({ length: 10 }, (_, i) => pump(random, changes[i]))
}

test('like devices are at about 1, as the rows say, whatever is constant or copied', async () => {
  const fleet = fleetWith()
  const ranked = await compared(fleet)
  expect(ranked.map(({ distance }) => distance)).toEqual(ranked.map(({ distance }) => distance).sort((a, b) => b - a))
  for (const { key, rows, distance, description } of ranked) {
    const others = fleet.filter((_, i) => `p${i}` !== key).flat()
    expect(distance).toBeCloseTo(mahalanobis(fleet[key[1]], others, 4), 9)
    expect([rows, Math.round(distance), description]).toEqual([200, 1, 'nothing stands out'])
  }
})

test.each([
  ['a shift', (row) => row.with(1, row[1] + 2), 'head', /head is [\d.]+σ high/],
  ['a broken relation alone', (row, noise) => row.with(2, noise()), 'power', /power does not follow/],
  ['a wider spread', (row) => row.with(3, 4 * row[3]), 'noise', /noise varies [\d.]+ times/],
  ['a stuck sensor', (row) => row.with(1, 0), 'head', /head is stuck at 0/],
  ['moving where all are constant', (row, noise) => row.with(5, 3 + 1e-6 * noise()), 'mode', /mode moves/],
  ['another constant', (row) => row.with(5, 4), 'mode', /mode is 4, where it is otherwise always 3/],
  ['a copy that is none', (row) => row.with(4, row[4] + 0.01), /^(copy|flow)$/, /does not follow/],
])('%s is found and blamed', async (_, change, sensor, words) => {
  const [first, second] = await compared(fleetWith(change))
  expect(first).toMatchObject({
    key: 'p0',
    sensors: [expect.stringMatching(sensor)],
    description: expect.stringMatching(words),
  })
  expect(first.distance).toBeGreaterThan(2)
  expect(first.distance).toBeLessThan(Infinity)
  expect(second.distance).toBeLessThan(1.2)
})

test.each([[[1e9, 1e4, 10]], [[30, 30, 30]], [[8, 8, 8, 8]]])(
  'devices off by %j do not hide each other',
  async (shifts) => {
    const fleet = fleetWith(...shifts.map((shift) => (row) => row.with(3, row[3] + shift)))
    const ranked = await compared(fleet)
    for (const i of shifts.keys()) {
      const { distance, sensors } = ranked.find(({ key }) => key === `p${i}`)
      expect(distance / mahalanobis(fleet[i], fleet.slice(shifts.length).flat(), 4)).toBeCloseTo(1, 8)
      expect(sensors[0]).toBe('noise')
    }
  },
)

test('a device is compared with its own past, and one that has none is named', async () => {
  const history = await newHistory()
  const [before, after] = [fleetWith((row) => row.with(3, 50 + row[3])), fleetWith(undefined, undefined)]
  const partsOf = (fleet, start) => fleet.map((rows, i) => ({ key: `p${i}`, start, columns: COLUMNS, rows }))
  await history.publish([...partsOf(before.slice(0, 9), 0), ...partsOf(after, HOUR)])
  const onWarning = jest.fn()
  const ranked = await compareRun({ ...history.source, onWarning }, { from: HOUR, past: { to: HOUR } })
  expect(ranked).toHaveLength(9)
  expect(ranked[0]).toMatchObject({ key: 'p0', sensors: ['noise'] })
  expect(ranked[0].distance).toBeCloseTo(mahalanobis(after[0], before[0], 4), 8)
  expect(onWarning.mock.calls).toEqual([[expect.stringContaining('"p9"')]])
})

test('one device has no peers, and two are each the reference of the other', async () => {
  const fleet = fleetWith()
  await expect(compared(fleet, { keys: ['p1'] })).rejects.toThrow(/takes two devices.*--with-from/)
  const ranked = await compared(fleet.slice(0, 2))
  expect(ranked.find(({ key }) => key === 'p0').distance).toBeCloseTo(mahalanobis(fleet[0], fleet[1], 4), 9)
})

describeWithDatasets('C-MAPSS by engine', () => {
  const NAMES = { 6: 'T50', 13: 'Ps30' }
  const names = Array.from({ length: 24 }, (_, j) => NAMES[j] ?? `c${j + 3}`)
  test.each([
    ['T50', 'is 40 too high', (rows) => rows.map((row) => row.with(6, row[6] + 40))],
    ['Ps30', 'has its own values in reverse', (rows) => rows.map((row, i) => row.with(13, rows.at(-1 - i)[13]))],
  ])('an engine ranks first, with that sensor to blame, if its %s %s', async (sensor, _, change) => {
    const engines = Array.from({ length: 100 }, () => [])
    const { data, columns } = parseTable(readLines('cmapss/train_FD001.txt'))
    for (let at = 0; at < data.length; at += columns)
      engines[data[at] - 1].push([...data.subarray(at + 2, at + columns)])
    const [first] = await compared(engines.with(41, change(engines[41])), {}, names)
    expect([first.key, first.sensors[0]]).toEqual(['p41', sensor])
  })
})
