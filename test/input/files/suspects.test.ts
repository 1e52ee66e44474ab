import { watched } from '../../../src/input/files/table/suspects'

async function warningsOf(values) {
  const warnings = []
  const rows = values.flatMap((value, i) => [i, value])
  const batch = { rows: values.length, values: Float64Array.from(rows), times: null, rowNumbers: 1, faults: [] }
  const logger = { warn: (message) => warnings.push(message) }
  for await (const passed of watched([batch], ['left out', 'x'], { columns: ['x'] }, logger)) expect(passed).toBe(batch)
  return warnings
}

const range = (count, valueOf) => Array.from({ length: count }, (_, i) => valueOf(i))

test.each([
  ['from 200', range(10, (i) => 200 + i)],
  ['newest first', range(10, (i) => 50 - i)],
  ['that starts over', range(100, (i) => i % 30)],
])('a row counter %s', async (_, values) => {
  expect(await warningsOf(values)).toEqual([expect.stringContaining('--exclude "x"')])
})

test.each([
  [[20.5, -9999, 21, NaN], '-9999'],
  [[0, 900, -999, 450], '-999'],
  [[0, 5000, -9999, 2500], '-9999'],
  [[12, 14, Math.fround(-999.9)], '-999.9'],
  [[300, 65535, 310], '65535'],
  [[1, 2, 9.9e37], '9.9e+37'],
])('a marker among %j', async (values, marker) => {
  expect(await warningsOf(values)).toEqual([expect.stringContaining(`--missing ${marker}.`)])
})

test.each([
  [[1003.2, 999, 1003.4]],
  [[-150, -200, -230, 40]],
  [[0, 1, 0, 1, 0, 1]],
  [[999, 999, 999]],
  [[2e30, 3e30, 1e31]],
])('plain readings %j', async (values) => expect(await warningsOf(values)).toEqual([]))
