import { buildScoreModel } from '../../../src/analysis'
import { Scorer } from '../../../src/analysis/detection/scorer'
import { createPlant } from '../../../src/jobs/sources/plant'
import { stack } from '../../../src/kernels/matrix'
import { analyzeMatrix, resultLine } from '../../analysis/support'

test('the rows depend on the seed, and not on how they are asked for', () => {
  const [whole, pieces, other] = [1, 1, 2].map((seed) => createPlant({ seed, faultAtRow: 5 }))
  const rows = whole.next(12)
  expect(stack([1, 0, 6, 5].map((count) => pieces.next(count)))).toEqual(rows)
  expect(other.next(12)).not.toEqual(rows)
})

test.each([1, 2])('with seed %d, alarms are rare until the fault, and then name its sensor', async (seed) => {
  const plant = createPlant({ seed, faultAtRow: 14_000 })
  const { columns } = plant
  const baseline = await resultLine(plant.next(4000), { standardize: true, columns })
  const scorer = new Scorer(buildScoreModel(baseline, { components: null, confidence: 0.99 }))
  function share(rows, counts) {
    const { data } = plant.next(rows)
    return (
      Array.from({ length: rows }, (_, i) =>
        scorer.score(data.subarray(i * columns.length, (i + 1) * columns.length)),
      ).filter(counts).length / rows
    )
  }
  // Either of two limits, each passed by 1% of rows, raises an alarm.
  expect(Math.abs(share(10_000, (row) => row.alarm) - 0.02)).toBeLessThan(0.01)
  expect(share(1000, (row) => row.alarm && columns[row.top[0]] === plant.faultySensor)).toBeGreaterThan(0.95)
})

test.each([{}, { center: true }, { standardize: true }])(
  'windows show the plant’s flaws and its fault with %j',
  async (mode) => {
    const plant = createPlant({ seed: 1, faultAtRow: 10_000 })
    const windows = []
    for (let i = 0; i < 6; i++) {
      windows.push(await analyzeMatrix(plant.next(2000), { columns: plant.columns, ...mode }, windows.at(-1)?.basis))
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
