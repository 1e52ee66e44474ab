// The fixture has format 2's snapshots of one pump, before some of these rows, and what that release then reported.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { upgradeMonitor } from '../../../src/runs/migration/checkpoint'
import { learning, observeAll, pump, spoil, summaries } from '../../analysis/detection/support'

const stored = JSON.parse(gunzipSync(readFileSync(join(__dirname, 'fixtures/monitor-2.json.gz'))).toString())
const faulty = (count) => spoil(pump(count), 'flow_rate', [600, 800], (value) => value + 8)

function resume(from, rows) {
  const snapshot = upgradeMonitor(Buffer.from(stored.snapshots[from], 'base64'))
  return observeAll(rows.slice(from), learning({ rows: null, spanMs: 400_000 })('pump', snapshot))
}

test.each([3, 200, 650])('a monitor that was stored after %d rows gives the same scores and incident', (from) => {
  const { scores, closed } = resume(from, faulty(900))
  for (const [row, score] of Object.entries(stored.scores)) expect(scores[row - from].score).toBeCloseTo(score, 9)
  expect(closed).toMatchObject([
    {
      ...stored.incident,
      peak: expect.closeTo(stored.incident.peak, 9),
      expected: [expect.closeTo(stored.incident.expected[0], 9)],
    },
  ])
})

test('it keeps its habits', () => {
  const rows = spoil(faulty(1000), 'coolant_flow', [900, 950], () => NaN)
  expect(summaries(resume(650, rows).opened)).toEqual(['fault flow_rate', 'missing coolant_flow'])
})

test('it learns what it needs to see a drift', () => {
  const rows = spoil(pump(5000), 'vibration', [700, 5000], (value, row) => value + row / 3000)
  expect(summaries(resume(200, rows).opened)).toEqual(['drift vibration'])
})
