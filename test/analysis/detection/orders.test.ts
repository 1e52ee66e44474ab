// What the device stage and an operator can tell a monitor.
import { learning, observeAll, published, pump, spoil, summaries, timeOf } from './support'

const create = learning()
const offset = (rows, sensor, span) => spoil(rows, sensor, span, (value) => value + 10)

/** Observes the rows with the orders between them, by row, and with a restart after each order. */
function steer(rows, orders) {
  let monitor = create('pump')
  const cuts = [0, ...Object.keys(orders).map(Number), rows.length]
  const parts = cuts.slice(1).map((to, i) => {
    const ordered = published(() => orders[cuts[i]]?.(monitor))
    monitor = create('pump', monitor.snapshot())
    const part = observeAll(rows.slice(cuts[i], to), monitor)
    return { ...part, records: [...ordered, ...part.records] }
  })
  const latest = new Map(parts.flatMap(({ records }) => records).map((incident) => [incident.id, incident]))
  return { monitor, incidents: [...latest.values()], scores: parts.flatMap(({ scores }) => scores) }
}

test('relearn closes incidents as the new normal, and learns anew', () => {
  const rows = offset(offset(pump(1500), 'flow_rate', [500, 1500]), 'vibration', [1300, 1400])
  const { incidents, scores } = steer(rows, { 600: (monitor) => monitor.obey({ action: 'relearn' }) })
  expect(incidents).toMatchObject([
    { sensors: ['flow_rate'], status: 'new-normal', end: timeOf(599) },
    { sensors: ['vibration'], status: 'recovered', firstRow: 1300 },
  ])
  expect([scores[999].score, scores[1000].score > 0]).toEqual([0, true])
})

test('relearn resets a drift', () => {
  const rows = spoil(pump(6000), 'vibration', [400, 6000], (value, row) => value + Math.min(row, 4500) / 3000)
  const { incidents } = steer(rows, { 5000: (monitor) => monitor.obey({ action: 'relearn' }) })
  expect(incidents).toMatchObject([{ kind: 'drift', status: 'new-normal' }])
})

test('an ignored sensor raises nothing and hides nothing, until it is watched again', () => {
  const rows = offset(offset(pump(1200), 'flow_rate', [500, 1200]), 'vibration', [700, 750])
  spoil(rows, 'coolant_flow', [620, 800], () => NaN)
  const { incidents, scores } = steer(rows, {
    600: (monitor) => monitor.obey({ action: 'ignore', argument: '*flow*' }),
    900: (monitor) => monitor.obey({ action: 'watch', argument: 'flow_rate' }),
  })
  expect(incidents).toMatchObject([
    { sensors: ['flow_rate'], status: 'recovered' },
    { sensors: ['vibration'], status: 'recovered', firstRow: 700 },
    { sensors: ['flow_rate'], status: 'open', firstRow: 900 },
  ])
  expect(scores[650].observed[2]).toBe(rows[650].values[2])
})

test.each([0, 200, 500])('a sensor that was ignored from row %d for long is learnt anew', (from) => {
  const rows = offset(offset(pump(2400), 'flow_rate', [600, 2400]), 'flow_rate', [2200, 2300])
  spoil(rows, 'flow_rate', [2200, 2300], (value) => value + 20)
  const { incidents } = steer(rows, {
    [from]: (monitor) => monitor.obey({ action: 'ignore', argument: 'flow_rate' }),
    1700: (monitor) => monitor.obey({ action: 'watch', argument: '*' }),
  })
  expect(incidents).toMatchObject([{ sensors: ['flow_rate'], firstRow: 2200, status: 'recovered' }])
})

test('a sensitivity replaces that of the run', () => {
  const rows = pump(402)
  const [normal, low] = ['normal', 'low'].map((level) =>
    steer(rows, { 400: (monitor) => monitor.obey({ action: 'sensitivity', argument: level }) }),
  )
  expect(low.scores[400].score).toBe(observeAll(rows, learning({ sensitivity: 'low' })('pump')).scores[400].score)
  expect(low.scores[400].score).toBeLessThan(normal.scores[400].score)
})

test('the place of a dropped sensor serves another', () => {
  const rows = pump(1300).map((row) =>
    row.row < 500 ? row : { ...row, columns: row.columns.with(2, 'other'), values: row.values.with(2, -row.values[2]) },
  )
  spoil(rows, 'other', [1100, 1200], (value) => value + 30)
  expect(summaries(steer(rows, { 500: (monitor) => monitor.sensors.drop([2]) }).incidents)).toEqual(['fault other'])
})

describe.each([-3e11, 3e11])('a clock that steps by %d ms', (stepMs) => {
  const stepped = (rows, from) => rows.map((row) => ({ ...row, timeMs: row.timeMs + (row.row < from ? 0 : stepMs) }))

  test('keeps an incident open, and starts the timer of silence again', () => {
    const rows = stepped(offset(pump(800), 'flow_rate', [500, 700]), 600)
    const { incidents, monitor } = steer(rows, {
      600: (monitor) => {
        monitor.step()
        expect(monitor.silentAtMs).toBe(Infinity)
      },
    })
    expect(incidents).toMatchObject([{ firstRow: 500, status: 'recovered' }])
    expect(monitor.silentAtMs).toBe(rows[799].timeMs + 30_000)
  })

  test('leaves the length of the learning as it was', () => {
    const rows = stepped(pump(450), 200)
    const { monitor } = observeAll(rows.slice(0, 200), learning({ rows: null, spanMs: 400_000 })('pump'))
    monitor.step()
    expect(observeAll(rows.slice(200), monitor).scores.findIndex((score) => score?.score > 0)).toBe(200)
  })
})
