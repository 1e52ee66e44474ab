import { buildScoreModel } from '../../../src/analysis/score-model'
import { Scorer } from '../../../src/analysis/detection/scorer'
import { SENSOR_NAMES as columns, pumpRows } from '../../../src/jobs/sources/plant'
import { fromRows } from '../../../src/kernels/matrix'
import { analyzeMatrix, resultLine } from '../../analysis/support'

const take = (plant, length) => fromRows(Array.from({ length }, () => plant.next().value))

test('the rows depend on the seed alone', () => {
  const [rows, same, other] = [1, 1, 2].map((seed) => take(pumpRows(seed, 5), 12))
  expect(same).toEqual(rows)
  expect(other).not.toEqual(rows)
})

test.each([1, 2])('with seed %d, alarms are rare until the fault, and then name its sensor', async (seed) => {
  const plant = pumpRows(seed, 14_000)
  const baseline = await resultLine(take(plant, 4000), { standardize: true, columns })
  const scorer = new Scorer(buildScoreModel(baseline, { components: null, confidence: 0.99 }))
  function share(rows, counts) {
    const { data } = take(plant, rows)
    return (
      Array.from({ length: rows }, (_, i) =>
        scorer.score(data.subarray(i * columns.length, (i + 1) * columns.length)),
      ).filter(counts).length / rows
    )
  }
  // Either of two limits, each passed by 1% of rows, raises an alarm.
  expect(Math.abs(share(10_000, (row) => row.alarm) - 0.02)).toBeLessThan(0.01)
  expect(share(1000, (row) => row.alarm && columns[row.top[0]] === 'bearing_temp')).toBeGreaterThan(0.95)
})

test.each([{}, { center: true }, { standardize: true }])(
  'windows show the plant’s flaws and its fault with %j',
  async (mode) => {
    const plant = pumpRows(1, 10_000)
    const windows = []
    for (let i = 0; i < 6; i++) {
      windows.push(await analyzeMatrix(take(plant, 2000), { columns, ...mode }, windows.at(-1)?.basis))
    }
    for (const window of windows) {
      expect([window.stuck, window.collinear]).toEqual([['valve_position'], [['outlet_pressure', 'outlet_pressure_b']]])
    }
    const faulty = windows.pop()
    expect(faulty.drift).toBeGreaterThan(3 * Math.max(...windows.map((window) => window.drift)))
    expect(
      Math.max(...windows[0].singularValues.slice(0, 5).map((value, i) => faulty.singularValues[i] / value)),
    ).toBeGreaterThan(2)
  },
)
