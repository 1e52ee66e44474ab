import { seededRandom } from '../../helpers/matrices'
import { learning, observeAll, spoil, summaries } from './support'

const DAY = 288
const COLUMNS = ['requests', 'busy', 'idle', 'memory', 'disk', 'errors', 'retries', 'uptime']

/** A host's rows, five minutes apart, with a daily round and heavy tails. */
function host(days, seed = 1) {
  const random = seededRandom(seed)
  const heavy = () => Math.exp(2 * (random() + random() + random() - 1.5))
  return Array.from({ length: days * DAY }, (_, row) => {
    const requests = 500 + 300 * Math.sin((2 * Math.PI * row) / DAY) + 5 * heavy()
    const busy = requests / 100 + heavy() / 2
    const values = [requests, busy, 100 - busy, 8e9 + 1e6 * heavy(), 20 * heavy(), 0, heavy(), 300 * row]
    return { timeMs: 300_000 * row, row, columns: COLUMNS, values }
  })
}

const observeHost = (rows, settings = {}) => observeAll(rows, learning({ rows: 3 * DAY, ...settings })('host'))

function withLoad(rows, span) {
  spoil(rows, 'busy', span, (value) => value + 80)
  return spoil(rows, 'idle', span, (value) => value - 80)
}

test('a healthy host is seldom reported', () => {
  const counts = [1, 2, 3].map((seed) => observeHost(host(13, seed)).opened.length)
  expect(counts.reduce((sum, count) => sum + count) / 30).toBeLessThan(0.25)
})

test.each([1, 3, 200])('a load of %d rows is one incident, which lasts as long', (rows) => {
  const { closed } = observeHost(withLoad(host(5), [1000, 1000 + rows]))
  expect(closed).toMatchObject([{ kind: 'fault', status: 'recovered', firstRow: 1000, rows }])
  expect(closed[0].sensors[0]).toBe('busy')
  expect(Math.abs(closed[0].observed[0] - closed[0].expected[0] - 80)).toBeLessThan(5)
})

test('a load that moves between sensors lasts until it has left both', () => {
  const shareAt = (row) => [1, 0, 0.45][row % 3]
  const rows = spoil(host(5), 'retries', [1000, 1100], (value, row) => value + 100 * shareAt(row))
  spoil(rows, 'busy', [1000, 1100], (value, row) => value + 100 * (1 - shareAt(row)))
  const { closed, alarmShare } = observeHost(rows, { rows: DAY })
  expect([closed, alarmShare(1000, 1100)]).toMatchObject([[{ firstRow: 1000, rows: 100 }], 1])
})

test('a load that stays is the new normal, and no drift', () => {
  const { opened, closed } = observeHost(spoil(host(7), 'memory', [1000, 7 * DAY], (value) => 2 * value))
  expect([opened.length, closed]).toMatchObject([1, [{ sensors: ['memory'], status: 'new-normal', rows: 301 }]])
})

test('a burst in another sensor is an incident of its own', () => {
  const rows = spoil(withLoad(host(5), [1000, 1200]), 'disk', [1100, 1103], () => 20_000)
  expect(observeHost(rows).closed).toMatchObject([
    { sensors: ['disk'], firstRow: 1100, rows: 3 },
    { firstRow: 1000, rows: 200 },
  ])
})

test('a job that runs each night is reported on the first at most', () => {
  const rows = spoil(host(10), 'disk', [1000, 10 * DAY], (value, row) => (row % DAY < 3 ? 1000 : value))
  expect(observeHost(rows).opened.map(({ firstRow }) => firstRow)).toEqual([1000])
})

test('a leak is a drift', () => {
  const rows = spoil(host(9), 'memory', [1000, 9 * DAY], (value, row) => value + 1e6 * row)
  const noise = seededRandom(7)
  spoil(rows, 'memory', [0, 9 * DAY], (value) => value + 1e8 * noise())
  expect(summaries(observeHost(rows).opened)).toEqual(['drift memory'])
})

test.each([
  ['a change too small to matter', 'memory', (value) => value + 1e8],
  ['a restart', 'uptime', (_, row) => 300 * row],
  ['a first error', 'errors', (_, row) => Number(row === 0) / 300],
  ['a rest at the floor', 'retries', () => 0],
])('%s is no incident', (_, sensor, change) => {
  expect(observeHost(spoil(host(5), sensor, [1000, 1400], change)).opened).toEqual([])
})

test('a reading that is frozen within its range is stuck', () => {
  expect(summaries(observeHost(spoil(host(5), 'disk', [1000, 1200], () => 21.5)).closed)).toEqual(['stuck disk'])
})

test('a snapshot restored before every row changes no bit of what follows', () => {
  const rows = withLoad(host(3), [700, 720])
  const create = learning({ rows: DAY })
  const steady = observeAll(rows, create('host'))
  let snapshot = create('host').snapshot()
  const scores = rows.map((row) => {
    const { monitor, scores } = observeAll([row], create('host', snapshot))
    snapshot = monitor.snapshot()
    return scores[0]
  })
  expect([steady.opened.length > 0, scores, snapshot]).toEqual([true, steady.scores, steady.monitor.snapshot()])
})
