// Each device's own time, in history. What depends on the wall clock is in fleet.integration.test.ts.
import { LONG, T0, runFleet, sample } from './support'

const OPTIONS = { ...LONG, window: '10s', timeUnit: 'ms' }
const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i)
const rowOf = (device, second) => ['a', 'b'].map((sensor, j) => sample(device, second, sensor, Math.sin(second + j)))
const rowsOf = (windows, device) => windows.filter(({ key }) => key === device).map(({ rows }) => rows)
const byTime = (windows) => windows.toSorted((a, b) => a.window - b.window)

/** The seconds of all a device's rows, on time or late, each of which must have both its sensors. */
function secondsOf({ windows, late, lateRows, letters }, device) {
  expect(letters).toEqual([])
  for (const { columns, rows, summary } of [...windows, ...late])
    if (rows ?? summary) expect(columns).toEqual(['a', 'b'])
  const own = windows.filter(({ key }) => key === device)
  expect(new Set(own.map(({ window }) => window)).size).toBe(own.length)
  const times = [
    ...own.flatMap(({ times }) => times),
    ...lateRows.flatMap(({ key, time }) => (key === device ? time : [])),
  ]
  return times.map((time) => (time - T0) / 1000).sort((a, b) => a - b)
}

describe.each([
  ['in one partition', () => 0],
  ['keyed', (device) => device % 3],
  ['spread over all partitions', (_, second, j) => (second + j) % 3],
])('devices %s', (_, partitionOf) => {
  function split(devices, seconds, timeOf) {
    const partitions = [[], [], []]
    for (const second of range(0, seconds)) {
      for (const device of range(0, devices)) {
        rowOf(`d${device}`, timeOf(device, second)).forEach((x, j) =>
          partitions[partitionOf(device, second, j)].push(x),
        )
      }
    }
    return partitions
  }

  test.each([2, 3, 11])('lose nothing when one of %i clocks is ahead and one behind', async (devices) => {
    const partitions = split(devices, 200, (device, second) => second + ([1800, -86_400][device] ?? 0))
    const { windows, letters, late } = await runFleet(partitions, OPTIONS)
    expect([letters, late]).toEqual([[], []])
    for (const device of range(0, devices)) expect(rowsOf(windows, `d${device}`)).toEqual(Array(20).fill(10))
  })

  test.each([0, 1, 55])('lose no other row when row %i is stamped a month ahead', async (wrong) => {
    const month = 30 * 86_400
    const partitions = split(2, 200, (device, second) => (device === 0 && second === wrong ? second + month : second))
    const { windows, letters, late } = await runFleet(partitions, OPTIONS)
    expect([letters, late]).toEqual([[], []])
    expect(rowsOf(byTime(windows), 'd0')).toEqual([
      ...range(0, 20).map((w) => (w === Math.floor(wrong / 10) ? 9 : 10)),
      1,
    ])
    expect(rowsOf(windows, 'd1')).toEqual(Array(20).fill(10))
  })

  const YEARS = 10 * 365 * 86_400
  describe.each([1, 4])('among %i', (devices) => {
    test.each([
      ['is ten years ahead for a while', (second) => (second >= 55 && second < 235 ? second + YEARS : second)],
      ['is reset to 1970', (second) => (second >= 55 ? second - T0 / 1000 : second)],
      ['steps back over its own rows', (second) => (second >= 305 ? second - 250.5 : second)],
      ['steps back an hour', (second) => (second >= 55 ? second - 3600 : second)],
    ])('keep every row when a clock %s', async (_, clock) => {
      const output = await runFleet(
        split(devices, 400, (device, second) => (device === 0 ? clock(second) : second)),
        OPTIONS,
      )
      expect(secondsOf(output, 'd0')).toEqual(
        range(0, 400)
          .map(clock)
          .sort((a, b) => a - b),
      )
    })

    test('keep every row when one is offline, sends live rows, and then uploads its buffer', async () => {
      const partitions = [[], [], []]
      const send = (device, second) =>
        rowOf(`d${device}`, second).forEach((x, j) => partitions[partitionOf(device, second, j)].push(x))
      for (const second of range(0, 800)) {
        for (const device of range(0, devices)) if (device > 0 || second < 55 || second >= 655) send(device, second)
        if (second === 683) for (const old of range(55, 655)) send(0, old)
      }
      expect(secondsOf(await runFleet(partitions, OPTIONS), 'd0')).toEqual(range(0, 800))
    })
  })

  test('all follow a real jump in time', async () => {
    const { windows, letters } = await runFleet(
      split(4, 100, (_, second) => (second < 55 ? second : second + 86_400)),
      OPTIONS,
    )
    expect(letters).toEqual([])
    expect(rowsOf(windows, 'd2')).toEqual([10, 10, 10, 10, 10, 5, 5, 10, 10, 10, 10])
  })
})

test('a burst from a wrong clock, first on its partition, makes no spread device late', async () => {
  const partitions = [[], []]
  for (const second of range(0, 60)) {
    for (const device of range(0, 5)) {
      const times = range(0, 4).map((j) => second + (device === 0 ? 1800 : 0) + j / 1000)
      partitions[(second + device) % 2].push(...times.map((time, j) => sample(`d${device}`, time, `s${j}`, time)))
    }
  }
  const { windows, letters } = await runFleet(partitions, { ...OPTIONS, every: '1s' })
  expect([letters.length, rowsOf(windows, 'd1')]).toEqual([0, Array(6).fill(10)])
})

test.each([
  ['a wrong clock is alone on its partition at first', 2, (row, device) => (row < 3 ? Math.sign(device) : row % 2)],
  ['each of many partitions is seldom used', 12, (row, device) => (device === 0 ? 0 : (row * row + 5 * device) % 12)],
  ['a device has moved to a new partition', 2, (row, device) => Number(device === 1 && row >= 30)],
])('no row is late when %s', async (_, count, partitionOf) => {
  const partitions = range(0, count).map(() => [])
  for (const row of range(0, 60)) {
    for (const device of range(0, 5))
      partitions[partitionOf(row, device)].push(...rowOf(`d${device}`, 10 * row + (device === 0 ? 1800 : 0)))
  }
  const { windows, letters } = await runFleet(partitions, { ...LONG, window: '1m' })
  expect([letters.length, rowsOf(windows, 'd1')]).toEqual([0, Array(10).fill(6)])
})

test("the rest of the window that a device's silence closed is one late part, with its counter's rates", async () => {
  const counting = (second) => [sample('z', second, 'a', 3 * second), sample('z', second, 'b', second % 7)]
  const live = (second) => [...rowOf('x', second), ...rowOf('y', second), ...(second < 15 ? counting(second) : [])]
  const records = [...range(0, 200).flatMap(live), ...range(15, 200).flatMap(counting)]
  const { windows, late, lateRows, totals } = await runFleet([records], { ...OPTIONS, rate: 'a', verify: true })
  expect(rowsOf(windows, 'z')).toEqual([9, 5, ...Array(18).fill(10)])
  expect([late.length, totals.late, totals.rejected]).toEqual([1, 5, 0])
  expect(lateRows.map(({ cells }) => cells)).toEqual(range(15, 20).map((second) => [3, second % 7]))
})

test('a sample is late only once its own window has closed, however far it is behind the grace', async () => {
  const records = [...range(1, 11), 0, 11, 12, 13, 9.5].flatMap((second) => rowOf('x', second))
  const { windows, lateRows } = await runFleet([records], OPTIONS)
  expect([rowsOf(windows, 'x'), lateRows]).toMatchObject([[10, 4], [{ time: T0 + 9500 }]])
  const { letters } = await runFleet([records], { ...OPTIONS, cumulative: true })
  expect(letters.map(({ reason }) => reason)).toEqual(['late', 'late'])
})

test.each([
  ['whole rows', 2 * 12, 2 * 33],
  ['from the middle of a row to the middle of another', 2 * 12 + 1, 2 * 33 + 1],
])('a retry of %s doubles nothing', async (_, from, to) => {
  const records = range(0, 60).flatMap((second) => rowOf('x', second))
  const output = await runFleet(
    [[...records.slice(0, 2 * 36), ...records.slice(from, to), ...records.slice(2 * 36)]],
    OPTIONS,
  )
  expect(secondsOf(output, 'x')).toEqual(range(0, 60))
  const superseded = [...output.windows, ...output.late].reduce((sum, { samples }) => sum + samples.superseded, 0)
  expect(superseded).toBe(to - from)
})

test('a stray row from the future has a window of its own, unless windows overlap or --max-skew is given', async () => {
  const century = 100 * 365 * 86_400
  const records = [0, 1, 2, century, 3].flatMap((t) => rowOf('x', t))
  expect(secondsOf(await runFleet([records], OPTIONS), 'x')).toEqual([0, 1, 2, 3, century])
  for (const options of [{ maxSkew: '1h' }, { cumulative: true }]) {
    const { windows, letters } = await runFleet([records], { ...OPTIONS, ...options })
    expect([rowsOf(windows, 'x'), letters]).toMatchObject([[4], [{ reason: 'too-early', timeMs: T0 + 1000 * century }]])
  }
})

test('a flood of rows, each for another window, loses none', async () => {
  const seconds = range(0, 3000).map((i) => -10 * ((i * 7919) % 3001) - 10)
  const records = [...range(0, 20), ...seconds].flatMap((second) => rowOf('x', second))
  expect(secondsOf(await runFleet([records], OPTIONS), 'x')).toEqual([
    ...seconds.sort((a, b) => a - b),
    ...range(0, 20),
  ])
})

test('short-lived devices take the places of silent ones, and one that returns publishes no window twice', async () => {
  const records = range(0, 600).flatMap((second) => [
    ...rowOf('stays', second),
    ...rowOf(`pod-${Math.floor(second / 25)}`, second),
  ])
  const output = await runFleet([[...records, ...rowOf('pod-0', 7.5)]], { ...OPTIONS, partitions: 1, maxDevices: 7 })
  expect(secondsOf(output, 'pod-0')).toEqual([...range(0, 8), 7.5, ...range(8, 25)])
  expect(output.totals.rows).toBe(1201)
})

test('devices past the limit are dead letters, and one that has been silent makes room', async () => {
  const records = range(0, 400).flatMap((second) => [
    ...rowOf('stays', second),
    ...(second < 10 ? rowOf('leaves', second) : []),
    ...(second === 20 || second >= 390 ? rowOf('comes', second) : []),
  ])
  const { windows, letters } = await runFleet([records], { ...OPTIONS, partitions: 1, maxDevices: 2 })
  expect(letters).toMatchObject(Array(2).fill({ reason: 'too-many-devices', column: 'device', timeMs: T0 + 20_000 }))
  expect([rowsOf(windows, 'leaves'), rowsOf(windows, 'comes')]).toEqual([[10], [10]])
})

test("columns past the limit are dead letters, and the device's others go on", async () => {
  const records = range(0, 1030).map((j) => sample('x', 0, `s${j}`, j))
  const { windows, letters } = await runFleet([records], OPTIONS)
  expect(windows).toMatchObject([{ rows: 1, samples: { used: 1024, rejected: 6 } }])
  expect(letters.map(({ reason }) => reason)).toEqual(Array(6).fill('too-many-columns'))
})

test('series that come and go cost no row, and give up their places', async () => {
  const records = range(0, 400).flatMap((second) => [
    ...rowOf('x', second),
    ...range(0, 6).map((j) => sample('x', second, `job-${second >> 1}-${j}`, j)),
  ])
  const output = await runFleet([records], { ...OPTIONS, window: '20s' })
  expect(secondsOf(output, 'x')).toEqual(range(0, 400))
  expect(output.windows.at(-1).absent).toContain('job-199-0')
  expect(output.windows.at(-1).absent).not.toContain('job-50-0')
})

test('a partition that begins with two wrong clocks is read in step with the others', async () => {
  const wrong = [...range(0, 5).map((i) => ['ahead', 1800 + i]), ...range(0, 5).map((i) => ['behind', i - 1800])]
  const half = (j) => range(0, 100).flatMap((second) => ['x', 'y', 'z'].map((device) => rowOf(device, second)[j]))
  const first = wrong.flatMap(([device, second]) => rowOf(device, second))
  const output = await runFleet([[...first, ...half(0)], half(1)], OPTIONS)
  for (const device of ['x', 'y', 'z']) expect(secondsOf(output, device)).toEqual(range(0, 100))
})

test('a late row whose samples come on two partitions, a few rounds apart, is one row', async () => {
  const partitions = [[], []]
  const late = rowOf('x', 5.05)
  for (const tenth of range(0, 300)) {
    rowOf('x', tenth / 10).forEach((one, j) => partitions[j].push(one))
    if (tenth === 200) partitions[0].push(late[0])
    if (tenth === 205) partitions[1].push(late[1])
  }
  const { lateRows } = await runFleet(partitions, { ...OPTIONS, grace: '0s', hold: '0', idle: '60s', verify: true })
  expect(lateRows).toMatchObject([{ time: T0 + 5050, cells: late.map(({ value }) => value) }])
})
