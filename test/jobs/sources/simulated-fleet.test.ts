import { deviceNames, fleetRows, standardFaults } from '../../../src/jobs/sources/plant'
import { simulate, timingFor } from '../../../src/jobs/sources/simulator'
import { groupBy } from '../../../src/support/groups'
import { silentLogger } from '../../../src/support/logger'

function rowsOf(faults) {
  const fleet = fleetRows(deviceNames(2), 1, faults)
  return Array.from({ length: 8 }, () => fleet.next().value.map((row) => [...row]))
}
const truth = rowsOf([])
const FLOW = 2

test.each([
  ['offset', (row) => truth[row][1][FLOW] + 3 * 2.5],
  ['drift', (row) => truth[row][1][FLOW] + 3 * ((row - 2) / 100) * 2.5],
  ['stuck', () => truth[2][1][FLOW]],
  ['dead', () => NaN],
])('a planted %s changes its own sensor for its own rows, and nothing else', (kind, reading) => {
  const expected = truth.map((rows) => rows.map((row) => [...row]))
  for (const row of [3, 4, 5]) expected[row][1][FLOW] = reading(row)
  expect(rowsOf([{ device: 'pump-2', kind, sensor: 'flow_rate', fromRow: 3, toRow: 6, size: 3 }])).toEqual(expected)
})

test('the standard faults are on different pumps, and leave some healthy', () => {
  for (const devices of [2, 5, 9, 10, 1000]) {
    const faults = standardFaults(deviceNames(devices), 0)
    expect(new Set(faults.map(({ device }) => device)).size).toBe(Math.min(5, Math.ceil(devices / 2)))
  }
})

test('a record is one sample under its device, and dead sensors and silent devices send none', async () => {
  const options = { devices: 10, learn: { rows: 100 } }
  const sent = []
  const writer: any = { write: (value, key) => sent.push({ ...JSON.parse(`${value}`), key: `${key}` }) }
  const context = { options, logger: silentLogger, signal: new AbortController().signal }
  await simulate(writer, context, timingFor(options, 60_000))
  expect(sent[0]).toMatchObject({ key: 'pump-01', device: 'pump-01', sensor: 'motor_current' })
  const counts = Array.from(groupBy(sent, ({ time }) => time).values(), ({ length }) => length)
  expect([counts[0], counts[200], counts.at(-1)]).toEqual([120, 120, 120 - 1 - 12])
})
