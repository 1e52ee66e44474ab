import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { runJob } from '../../src'
import { fromRows } from '../../src/kernels/matrix'
import { faultyPlant } from '../dashboard/support'
import { fleetFile } from '../helpers/fleet-file'
import { expectFactorization, readOut } from '../helpers/pipeline'
import { scratch } from '../helpers/scratch'

const files = scratch()
const linesOf = (...path) =>
  readFileSync(join(...path), 'utf8')
    .trim()
    .split('\n')
const cellsOf = (...path) =>
  linesOf(...path)
    .slice(1)
    .map((line) => line.split(','))

async function run(options) {
  const [out, warnings, incidents] = [files.path(), [], []]
  const callbacks = { onWarning: (text) => warnings.push(text), onIncident: (one) => void incidents.push(one) }
  const summary = await runJob({ inProcess: true, out, ...options }, callbacks)
  return { out, warnings, incidents, summary, windows: readOut(out) }
}

test.each([undefined, 16])(
  "a fleet's files agree with its input and each other, with blocks of %s rows",
  async (blockRows) => {
    const fleet = fleetFile(files, ['c', 'b', 'a'])
    const { out, windows, summary, incidents } = await run({ ...fleet, blockRows, verify: true })
    const input = cellsOf(fleet.input)
    expect(windows.map(({ window, key }) => window.start.slice(15, 16) + key).join('')).toBe(
      '0a0b0c1a1b1c2a2b2c3a3b3c4a4b4c',
    )
    for (const window of windows) {
      const rows = window.labels.map((row) => input[row - 1])
      expect(rows.filter(([, device]) => device === window.key)).toHaveLength(60)
      expectFactorization(fromRows(rows.map((cells) => cells.slice(2).map(Number))), window)
      expect(Math.max(window.orthogonality ?? 1, window.residual ?? 1)).toBeLessThan(1e-13)
    }

    const scores = cellsOf(out, 'scores.csv')
    expect(scores.map(([row, , , , , time, key]) => [Number(row), time, key])).toEqual(
      input.map(([time, device], i) => [i + 1, time, device]).slice(3 * 180),
    )
    const alarms = scores.filter((cells) => cells[3] === '1').length
    expect(windows.reduce((sum, window) => sum + window.alarms, 0)).toBe(alarms)
    expect(summary).toMatchObject({ windows: 15, devices: 3, rows: 900, alarms, incidents: 1 })
    const fault = {
      key: 'b',
      kind: 'fault',
      start: '2024-03-01T00:04:00.000Z',
      end: null,
      firstRow: 722,
      sensors: ['y'],
    }
    expect(incidents).toMatchObject([fault])
    expect(linesOf(out, 'incidents.jsonl').map((line) => JSON.parse(line))).toMatchObject([{ ...fault, rows: 60 }])
  },
)

const long = (samples) => ({
  input: files.file('long.csv', ['t,host,sensor,value', ...samples.map((cells) => cells.join())].join('\n')),
  ...{ time: 't', by: 'host', pivot: 'sensor', value: 'value' },
})
const at = (second) => new Date(1e12 + 1000 * second).toISOString()

test('a built row is known by its time', async () => {
  const samples = [0, 1, 2, 3, 4, 5].flatMap((t) =>
    ['h1', 'h2'].flatMap((host) => (t < 5 ? ['x'] : ['x', 'new']).map((sensor) => [at(t), host, sensor, t * t])),
  )
  const { windows } = await run({ ...long(samples), blockRows: 2 })
  expect(windows.map(({ labels }) => labels)).toEqual(Array(2).fill([0, 1, 2, 3, 4, 5].map(at)))
})

test('too many devices or columns get one warning each, which names the field', async () => {
  const samples = [
    ...Array.from({ length: 1100 }, (_, i) => [at(0), 'first', `s${i}`, i]),
    ...Array.from({ length: 50 }, (_, i) => [at(1), `request-${i}`, 'x', i]),
  ]
  const { out, warnings } = await run({ ...long(samples), maxDevices: 5, partitions: 1, rOnly: true })
  expect(warnings.filter((text) => text.includes('become dead letters'))).toEqual([
    expect.stringMatching(/^--pivot sensor gives a device more than 1024 columns/),
    expect.stringMatching(/^--by host gives more devices than the limit of 5/),
  ])
  expect(JSON.parse(linesOf(out, 'dead-letters.jsonl').at(-1))).toMatchObject({ key: 'request-49' })
})

test('a named sensor that costs rows is named at once, with the flag that keeps them', async () => {
  const samples = [...[0, 1, 2, 3, 4].map((i) => [at(i), 'a', 'quick', i]), [at(0), 'a', 'slow', 7]]
  const options = { ...long(samples), columns: 'quick,slow' }
  const [{ warnings }, held] = [await run(options), await run({ ...options, hold: '1h' })]
  expect(warnings).toContainEqual(expect.stringMatching(/want of "slow" on "a".*--hold/))
  expect(held.warnings.filter((text) => text.includes('want of'))).toEqual([])
})

test('a dead sensor is one incident from when it died, however long its value is held', async () => {
  const samples = Array.from({ length: 200 }, (_, i) => [
    [at(i), 'a', 'x', Math.sin(i * i)],
    ...(i < 100 ? [[at(i), 'a', 'y', Math.cos(i ** 3)]] : []),
  ])
  const hold = `${(Date.parse(at(50)) - Date.parse(at(0))) / 1000}s`
  const { out } = await run({ ...long(samples.flat()), learn: 80, hold })
  const incidents = linesOf(out, 'incidents.jsonl').map((line) => JSON.parse(line))
  expect(incidents).toMatchObject([{ kind: 'missing', sensors: ['y'], start: at(100) }])
})

test('records that name no device get one warning', async () => {
  const { warnings } = await run(long([0, 1, 2, 3, 4, 5].map((i) => [at(i), i < 4 ? 'a' : '', 'x', i % 3])))
  expect(warnings).toEqual([expect.stringContaining("without a device's name in --by host")])
})

test("a model's warning reaches the user", async () => {
  const line = (cell) => Array.from({ length: 40 }, (_, j) => cell(j)).join()
  const rows = Array.from({ length: 40 }, (_, i) => line((j) => Math.sin((i + 1) * (j + 1) ** 2)))
  const { warnings } = await run({ input: files.file('wide.csv', rows.join('\n')), learn: 30 })
  expect(warnings).toEqual([expect.stringMatching(/40 sensors/)])
})

test.each([{}, { window: '2m', hop: '1m' }, { cumulative: true }])(
  'with --baseline and %j, a window counts its alarms',
  async (more) => {
    const { out, windows } = await run({ ...(await faultyPlant(files)), ...more })
    const alarmTimes = cellsOf(out, 'scores.csv').flatMap((cells) => (cells[3] === '1' ? cells.at(-2) : []))
    expect(alarmTimes.length).toBeGreaterThan(100)
    for (const { window, alarms } of windows)
      expect(alarms).toBe(alarmTimes.filter((time) => time >= window.start && time < window.end).length)
  },
)
