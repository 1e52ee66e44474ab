import { FleetLines } from '../../src/cli/fleet-lines'
import { incidentPrinter } from '../../src/cli/printers'

const windowOf = (minute, key, more = {}): any => ({
  window: { start: new Date(60_000 * minute).toISOString(), end: new Date(60_000 * (minute + 1)).toISOString() },
  ...{ key, status: 'ok', rows: 10, rejected: 0, columns: ['a', 'b'], rank: 2, warnings: [] },
  ...more,
})
const ticks = (lines, n) => Array.from({ length: n }, () => lines.tick()).flat()

test('a window is one line for the fleet, once its devices are in', () => {
  const lines = new FleetLines(({ key }) => `only ${key}`)
  const failed = { status: 'failed', error: 'Too large.', rank: null }
  lines.add(windowOf(0, 'a', { orthogonality: 1e-16, residual: 3e-16, alarms: 2 }))
  lines.add(windowOf(0, 'b', { columns: ['a'], rank: 1, absent: ['b'], orthogonality: 2e-16, residual: 0 }))
  expect(ticks(lines, 30)).toEqual([])
  lines.add(windowOf(0, 'c\x1b', failed))
  expect(ticks(lines, 60)).toEqual([
    '1970-01-01T00:00:00Z  3 devices  30 rows  1–2 columns  rank 1–2  ‖QᵀQ−I‖ ≤ 2.0e-16  residual ≤ 3.0e-16  1 failed  2 alarms\n' +
      '  ! b: Absent: b.\n  ! c\\u001b: Failed: Too large.',
  ])

  // The fleet's size is now known, so the next line does not wait, and old remarks are not repeated.
  for (const key of 'abc') lines.add(windowOf(1, key, { absent: ['b'] }))
  lines.add(windowOf(0, 'slow'))
  expect(ticks(lines, 2)).toEqual(['1970-01-01T00:01:00Z  3 devices  30 rows  2 columns  rank 2'])
  expect(lines.end()).toEqual(['only slow'])
})

test('ten thousand incidents at once are eleven lines', () => {
  const lines = []
  const printer = incidentPrinter((line) => lines.push(line))
  const silent: any = { kind: 'silent', status: 'open', start: 0, sensors: [] }
  for (let i = 0; i < 10_000; i++) printer.print({ ...silent, key: `pump-${i}` })
  printer.end()
  expect(lines).toHaveLength(11)
  expect(lines[0]).toMatch(/^Incident opened: pump-0: silent since 1970/)
  expect(lines[10]).toMatch(/^More incidents: 9,990 silent opened\./)
})
