import { describeIncident } from '../../../src/analysis/detection/describe'
import { ScoreBatch } from '../../../src/analysis/detection/score-records'
import { deviceScoresFormat, incidentFormat } from '../../../src/serde/records/detection'
import { seededRandom } from '../../helpers/matrices'
import { learning, observe, observeAll, published, pump, spoil, summaries, timeOf, wideDevice } from './support'

const FAULTY = [600, 800]
const withFault = (sensor, change, count = 1000) => spoil(pump(count), sensor, FAULTY, change)

describe('a healthy device', () => {
  test.each([{ rows: 400 }, { rows: null, spanMs: 400_000 }])('learns for %j, and raises no incident', (settings) => {
    const { scores, opened, alarmShare, warnings } = observeAll(pump(4000), learning(settings)('pump'))
    expect(scores.findIndex((score) => score !== null)).toBe(400)
    expect([opened, warnings]).toEqual([[], []])
    expect(alarmShare(400)).toBeLessThan(0.001)
    // Eleven of its sensors move, so that is the mean of a χ² with the right scale.
    const mean = scores.slice(400).reduce((sum, { t2 }) => sum + t2, 0) / 3600
    expect(Math.abs(mean - 11)).toBeLessThan(0.5)
  })

  test('raises none for one wild reading, and sees as well after it', () => {
    const rows = spoil(
      withFault('flow_rate', (value) => value + 5),
      'vibration',
      [500, 501],
      () => 1e308,
    )
    const { scores, closed } = observeAll(rows)
    expect(scores[500]).toMatchObject({ alarm: true, top: [4, expect.anything(), expect.anything()] })
    expect(scores.slice(400).every(({ t2, spe }) => Number.isFinite(t2 + spe))).toBe(true)
    expect(summaries(closed)).toEqual(['fault flow_rate'])
  })

  test('raises few when its readings come in bursts', () => {
    const [first, ...rest] = pump(4000)
    const bursty = (value, j) => Math.exp((15 * (value - first.values[j])) / first.values[j])
    expect(
      observeAll(rest.map((row) => ({ ...row, values: row.values.slice(0, 9).map(bursty) }))).opened.length,
    ).toBeLessThanOrEqual(2)
  })

  test('raises none when rows, or a tenth of the cells, are lost', () => {
    const random = seededRandom(3)
    const rows = withFault('flow_rate', (value) => value + 8, 2000)
      .filter(({ row }) => row % 300 < 280)
      .map((row) => ({ ...row, values: row.values.map((value) => (random() < 0.1 ? NaN : value)) }))
    expect(observeAll(rows).closed.map(({ kind, sensors }) => [kind, sensors[0]])).toEqual([['fault', 'flow_rate']])
  })
})

describe('one fault is one incident', () => {
  test.each(['bearing_temp', 'valve_position', 'outlet_pressure', 'outlet_pressure_b'])('an offset in %s', (sensor) => {
    const { opened, closed, alarmShare } = observeAll(withFault(sensor, (value) => value + 4))
    expect(opened).toMatchObject([{ kind: 'fault', sensors: [sensor], firstRow: 600, start: timeOf(600), end: null }])
    expect(opened[0].at).toBeLessThan(610)
    expect(closed).toMatchObject([{ id: opened[0].id, status: 'recovered', sensors: [sensor] }])
    expect(closed[0].end).toBe(timeOf(600 + closed[0].rows))
    expect(closed[0].rows).toBeLessThan(230)
    expect(Math.abs(closed[0].observed[0] - closed[0].expected[0] - 4)).toBeLessThan(1.5)
    expect(alarmShare(600, 800)).toBe(1)
  })

  test.each([
    ['a drift', (value, row) => value + 0.02 * row, 'fault'],
    ['noise', (value, row) => value + 4 * Math.sin(row * row), 'fault'],
    ['a frozen reading', () => 64, 'stuck'],
    ['a reading frozen at zero', () => 0, 'stuck'],
    ['one frozen but for rounding', (_, row) => (row % 2 ? 0.1 + 0.2 : 0.3), 'stuck'],
    ['a dead sensor', () => NaN, 'missing'],
  ])('%s', (_, change, kind) => {
    const { opened, closed } = observeAll(withFault('bearing_temp', change))
    expect([summaries(opened), summaries(closed)]).toEqual([[`${kind} bearing_temp`], [`${kind} bearing_temp`]])
    if (kind !== 'fault') expect(closed[0].end).toBe(timeOf(800))
  })

  test('so are sensors that die together, and they hide no fault in the others', () => {
    const rows = withFault('flow_rate', (value) => value + 8)
    for (const sensor of ['outlet_pressure', 'vibration']) spoil(rows, sensor, [500, 900], () => NaN)
    expect(observeAll(rows).closed).toMatchObject([
      { kind: 'fault', sensors: ['flow_rate'], firstRow: 600 },
      { kind: 'missing', sensors: ['vibration', 'outlet_pressure'], firstRow: 500, rows: 400 },
    ])
  })

  test('two sensors that fail together are both named', () => {
    const rows = spoil(
      withFault('flow_rate', (value) => value + 10),
      'coolant_flow',
      FAULTY,
      (value) => value - 4,
    )
    expect(observeAll(rows).closed.map(({ sensors }) => sensors.toSorted())).toEqual([['coolant_flow', 'flow_rate']])
  })

  test('a fault that comes and goes twenty times makes two', () => {
    const rows = spoil(pump(3000), 'flow_rate', [600, 2600], (value, row) => value + (row % 100 < 20 ? 10 : 0))
    expect(observeAll(rows, learning({ adapt: false })('pump')).opened).toHaveLength(2)
  })
})

test.each([
  [12, 'stuck'],
  [NaN, 'missing'],
])('a sensor that keeps pausing at %d is called %s twice, and then pauses are its habit', (reading, kind) => {
  const rows = spoil(pump(2000), 'coolant_flow', [500, 2000], (value, row) => (row % 300 < 60 ? reading : value))
  const { opened } = observeAll(rows)
  const stops = opened.filter((incident) => incident.kind === kind)
  expect(stops.map(({ firstRow }) => Math.round(firstRow / 100))).toEqual([5, 8])
  // A habitual reading is believed, so it is a fault whenever the other sensors contradict it.
  const others = opened.filter((incident) => incident.kind !== kind)
  const isContradicted = ({ firstRow, sensors, observed }) =>
    firstRow > 1000 && sensors[0] === 'coolant_flow' && observed[0] === reading
  expect(others.filter((incident) => !isContradicted(incident))).toEqual([])
})

describe('silence', () => {
  test('is an incident from the first row that did not come, until one does', () => {
    const rows = pump(200)
    const { monitor } = observeAll(rows.slice(0, 100), learning({ rows: 50 })('pump'))
    expect([monitor.silentAtMs, published(() => monitor.silence(timeOf(128)))]).toEqual([timeOf(129), []])
    const [incident] = published(() => monitor.silence(timeOf(130)))
    expect(incident).toMatchObject({ kind: 'silent', status: 'open', start: timeOf(100), firstRow: 99, rows: 0 })
    expect([monitor.silentAtMs, published(() => monitor.silence(Infinity))]).toEqual([Infinity, []])
    expect(observe(monitor, rows[150]).incidents).toEqual([{ ...incident, status: 'recovered', end: timeOf(150) }])
    const [second] = published(() => monitor.silence(timeOf(180)))
    expect(published(() => monitor.forget(600_000))).toEqual([{ ...second, status: 'forgotten', end: timeOf(750) }])
    expect(second.id).not.toBe(incident.id)
  })

  test('is none before the device has finished learning', () => {
    const { monitor } = observeAll(pump(399))
    expect([monitor.silentAtMs, published(() => monitor.silence(Infinity))]).toEqual([Infinity, []])
  })

  test('that keeps coming back is a habit', () => {
    const monitor = learning({ rows: 50 })('pump')
    const rows = pump(2000).filter(({ row }) => row % 200 < 100)
    const incidents = rows.flatMap((row) => [
      ...published(() => monitor.silence(row.timeMs)),
      ...observe(monitor, row).incidents,
    ])
    expect(incidents.filter(({ status }) => status === 'open')).toHaveLength(2)
  })

  test('cannot be judged without times', () => {
    const { monitor, closed } = observeAll(withFault('flow_rate', () => NaN).map((row) => ({ ...row, timeMs: NaN })))
    expect(monitor.silentAtMs).toBe(Infinity)
    expect(closed).toMatchObject([{ start: null, end: null, firstRow: 600 }])
  })
})

describe('a lasting change', () => {
  test.each([
    ['fault', (value) => value + 10],
    ['stuck', () => 36],
    ['missing', () => NaN],
  ])('%s becomes the new normal, and a later fault is found', (kind, change) => {
    const rows = spoil(spoil(pump(3000), 'flow_rate', [600, 3000], change), 'vibration', [2600, 2800], (v) => v + 1)
    const { closed, alarmShare } = observeAll(rows)
    expect(closed).toMatchObject([
      { kind, status: 'new-normal', rows: 1201 },
      { status: 'recovered', sensors: ['vibration'], firstRow: 2600 },
    ])
    expect(alarmShare(1810, 2600)).toBeLessThan(0.005)
  })

  test('stays an incident with --no-adapt', () => {
    const rows = spoil(pump(3000), 'flow_rate', [600, 3000], (value) => value + 10)
    const { monitor } = observeAll(rows, learning({ adapt: false })('pump'))
    expect(published(() => monitor.updateIncidents())).toMatchObject([{ rows: 2400 }])
  })

  test('is followed if it is slow enough, unless --no-adapt', () => {
    const rows = spoil(pump(4000), 'flow_rate', [400, 4000], (value, row) => value + row / 2500)
    const counts = [true, false].map((adapt) => observeAll(rows, learning({ adapt })('pump')).opened.length)
    expect([counts[0], counts[1] > 0]).toEqual([0, true])
  })
})

describe('while a fault is open', () => {
  const small = () => withFault('flow_rate', (value) => value + 3, 1100)

  test.each([
    ['a far larger one in another sensor', 'vibration', 300],
    ['one like it in another sensor', 'coolant_flow', 2],
    ['one ten times as large in the same sensor', 'flow_rate', 300],
  ])('%s is an incident of its own', (_, sensor, size) => {
    const { closed } = observeAll(spoil(small(), sensor, [680, 720], (value) => value + size))
    expect(closed).toMatchObject([
      { sensors: [sensor], status: 'recovered' },
      { sensors: ['flow_rate'], firstRow: 600, status: 'recovered' },
    ])
    expect([Math.abs(closed[0].firstRow - 680) < 3, closed[1].rows > 190, closed[1].peak < 10]).toEqual([
      true,
      true,
      true,
    ])
  })

  test('a far smaller one in another sensor is too, and outlasts it', () => {
    const rows = spoil(
      withFault('flow_rate', (value) => value + 1000),
      'coolant_flow',
      [700, 900],
      (value) => value + 2,
    )
    expect(summaries(observeAll(rows).closed)).toEqual(['fault flow_rate', 'fault coolant_flow'])
  })

  test('its record follows its rows and peak, ever less often', () => {
    const rows = spoil(pump(1600), 'flow_rate', [600, 1600], (value, row) => value + 5 + row / 100)
    const { records } = observeAll(rows)
    expect(new Set(records.map(({ id, status }) => id + status)).size).toBe(1)
    expect(records.at(-1).rows).toBeGreaterThan(900)
    expect(records.at(-1).peak).toBeGreaterThan(1.5 * records[0].peak)
    expect(records.length).toBeLessThan(45)
  })
})

describe('slow wear', () => {
  const worn = () => spoil(pump(6000), 'vibration', [400, 6000], (value, row) => value + row / 3000)

  test('is one drift, from what was first learnt', () => {
    const { opened } = observeAll(worn())
    expect(summaries(opened)).toEqual(['drift vibration'])
    expect(opened[0].expected[0]).toBeCloseTo(2.8, 0)
    expect(describeIncident(opened[0])).toMatch(/^pump: drift in vibration \(read [34]\.\d+, expected 2\.\d+\) since/)
  })

  test('hides no fault in the same sensor', () => {
    const rows = spoil(worn(), 'vibration', [5500, 5600], (value, row) => value + Math.sin(row * row))
    expect(summaries(observeAll(rows).opened)).toEqual(['drift vibration', 'fault vibration'])
  })
})

test('a higher sensitivity finds a smaller offset', () => {
  const smallest = (sensitivity) =>
    [0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.4, 1.7, 2, 2.5].find((offset) => {
      const rows = withFault('flow_rate', (value) => value + offset, 800)
      return observeAll(rows, learning({ sensitivity })('pump')).opened.length > 0
    })
  const [low, normal, high] = ['low', 'normal', 'high'].map(smallest)
  expect([low > normal, normal > high]).toEqual([true, true])
})

describe('awkward sensors', () => {
  const withColumn = (rows, name, value, from = 0) =>
    rows.map((row, i) =>
      i < from ? row : { ...row, columns: [...row.columns, name], values: [...row.values, value(row)] },
    )

  test.each(['flow_rate', 'copy'])('an exact copy is quiet until %s parts from it', (sensor) => {
    const rows = withColumn(pump(1000), 'copy', ({ values }) => 1.8 * values[2] + 32)
    const { closed, alarmShare } = observeAll(spoil(rows, sensor, FAULTY, (value) => value + 5))
    expect([summaries(closed), alarmShare(400, 600)]).toEqual([[`fault ${sensor}`], 0])
  })

  test('a value that only climbs is never blamed, even as it is reset or stands still', () => {
    const rows = withColumn(pump(1200), 'uptime', ({ row }) => (row < 600 ? 5000 + row : Math.min(row, 900) - 600))
    expect(observeAll(rows).opened).toEqual([])
  })

  test('a sensor that rests at its ceiling is not stuck', () => {
    const random = seededRandom(6)
    const rows = withColumn(pump(900), 'idle', ({ row }) => (row > 500 ? 100 : Math.min(100, 98 + 2.5 * random())))
    expect(observeAll(rows).opened.filter(({ kind }) => kind === 'stuck')).toEqual([])
  })

  test('a series that comes and goes by habit is not missing, though a slow one can be', () => {
    const random = seededRandom(6)
    const busy = withColumn(pump(1500), 'queue', ({ row }) => (row % 60 < 40 && row < 700 ? random() : NaN))
    const rows = withColumn(busy, 'slow', ({ row }) => (row % 15 === 0 && row < 700 ? random() : NaN))
    expect(summaries(observeAll(rows).opened)).toEqual(['missing slow'])
  })

  test('a series that leaves before it is learnt is not missing', () => {
    const rows = withColumn(pump(900), 'job', ({ row }) => (row < 600 ? Math.sin(row * row) : NaN), 500)
    expect(observeAll(rows).opened).toEqual([])
  })

  test('a large count that creeps up by one is no fault', () => {
    const rows = withColumn(pump(1500), 'inodes', ({ row }) => 200_000 + Math.floor(row / 450))
    expect(observeAll(rows).alarmShare(400)).toBe(0)
  })

  test('a set point that has been changed hides no later fault', () => {
    const rows = spoil(
      withFault('flow_rate', (value) => value + 8),
      'valve_position',
      [500, 1000],
      (value) => value + 4,
    )
    expect(observeAll(rows).closed).toMatchObject([{ sensors: ['flow_rate'], firstRow: 600, status: 'recovered' }])
  })

  test('a sensor that moves with its exact copy is blamed, and not those that it predicts', () => {
    const rows = withColumn(
      withFault('flow_rate', (value) => value + 4),
      'copy',
      ({ values }) => 100 - values[2],
    )
    const { closed } = observeAll(rows)
    expect(summaries(closed)).toEqual(['fault flow_rate copy'])
    expect(Math.abs(closed[0].observed[0] - closed[0].expected[0] - 4)).toBeLessThan(1.5)
  })

  test('shares of a whole that move together are blamed, and no bystander', () => {
    const random = seededRandom(4)
    const rows = pump(1000).map((row) => {
      const [a, b] = [0, 1].map(() => 20 + 4 * random() + (row.row >= 600 && row.row < 800 ? 40 : 0))
      const columns = [...row.columns, 'busy0', 'idle0', 'busy1', 'idle1', 'busy']
      return { ...row, columns, values: [...row.values, a, 100 - a, b, 100 - b, (a + b) / 2] }
    })
    const { closed } = observeAll(rows)
    expect(closed).toHaveLength(1)
    expect(closed[0].sensors.filter((name) => !/^(busy|idle)/.test(name))).toEqual([])
    expect(Math.abs(closed[0].observed[0] - closed[0].expected[0] - 40)).toBeLessThan(4)
  })

  test('a sensor that appears later, and reports every fifth row, gets a model too', () => {
    const random = seededRandom(2)
    const rows = withColumn(pump(1500), 'slow', ({ row }) => (row % 5 === 0 ? random() : NaN), 450)
    expect(summaries(observeAll(spoil(rows, 'slow', [1000, 1200], (value) => value + 5)).closed)).toEqual([
      'fault slow',
    ])
  })

  test('scores do not depend on the units, however extreme', () => {
    const scaled = pump(450).map((row) => ({ ...row, values: row.values.map((v, j) => v * 2 ** (j % 2 ? 900 : -900)) }))
    const [plain, extreme] = [pump(450), scaled].map((rows) => observeAll(rows).scores.map((score) => score?.score))
    expect(extreme).toEqual(plain)
  })

  test('more sensors than learning rows are modelled in groups, with a warning', () => {
    const rows = spoil(wideDevice(600, 60), 's17', [400, 500], (value) => value + 3)
    const { warnings, closed, alarmShare } = observeAll(rows, learning({ rows: 40 })('wide'))
    expect(warnings).toEqual([expect.stringMatching(/^40 learning rows are too few for 60 sensors.*at least 484 rows/)])
    expect(summaries(closed)).toEqual(['fault s17'])
    expect(alarmShare(40, 400)).toBeLessThan(0.02)
  })

  test('a span with too few rows in it is said to be so, and learning goes on', () => {
    const rows = withFault('flow_rate', (value) => value + 30)
    const { warnings, closed } = observeAll(rows, learning({ rows: null, spanMs: 3000 })('pump'))
    expect(warnings[0]).toMatch(/too few rows for a model/)
    expect(summaries(closed)).toEqual(['fault flow_rate'])
  })

  test('state grows with the sensors and not their square, and records carry only the blamed', () => {
    const rows = spoil(wideDevice(260, 320), 's300', [250, 260], (value) => value + 3)
    const { monitor, opened, scores } = observeAll(rows, learning({ rows: 200 })('wide'))
    expect(summaries(opened)).toEqual(['fault s300'])
    expect(monitor.snapshot().length).toBeLessThan(320 * 900)
    const batch = new ScoreBatch()
    batch.add(scores[255], { partition: 0, offset: 255, index: 0 })
    const [record] = batch.take()
    const { sensors, scores: [{ top, observed }] } = deviceScoresFormat.decode(deviceScoresFormat.encode(record)) // prettier-ignore
    expect([sensors.length, sensors[top[0]], observed[top[0]]]).toEqual([3, 's300', Math.fround(rows[255].values[300])])
  })
})

describe('a snapshot', () => {
  test('of a device with a few rows holds little but those', () => {
    expect(observeAll(pump(3)).monitor.snapshot().length).toBeLessThan(500)
  })

  test('restored before every row changes no bit of what follows', () => {
    const rows = withFault('flow_rate', (value) => value + 8).filter(({ row }) => row < 900 || row > 950)
    spoil(rows, 'vibration', [450, 520], () => NaN)
    spoil(rows, 'coolant_flow', [480, 560], () => 12)
    const create = learning()
    const steady = create('pump')
    let snapshot = steady.snapshot()
    for (const row of rows) {
      const restored = create('pump', snapshot)
      const [actual, wanted] = [restored, steady].map((one) => [
        published(() => one.silence(row.timeMs)),
        observe(one, row),
      ])
      expect(JSON.stringify(actual)).toBe(JSON.stringify(wanted))
      snapshot = restored.snapshot()
    }
    expect(snapshot.equals(steady.snapshot())).toBe(true)
    expect(snapshot.length).toBeLessThan(9500)
  })

  test('of a restored monitor is not changed by later rows, however large', () => {
    const rows = wideDevice(40, 64)
    const create = learning({ rows: 600 })
    const restored = create('wide', observeAll(rows.slice(0, 20), create('wide')).monitor.snapshot())
    const snapshot = restored.snapshot()
    const copy = Buffer.from(snapshot)
    observeAll(rows.slice(20), restored)
    expect([snapshot.length > 1 << 16, snapshot.equals(copy)]).toEqual([true, true])
  })
})

test('an incident is one line of words', () => {
  const fault = incidentFormat.decode(incidentFormat.encode(observeAll(withFault('flow_rate', () => NaN)).opened[0]))
  const lines = [
    { kind: 'fault', observed: [1013.25], expected: [1012.0421] },
    { kind: 'stuck', observed: [36.5], status: 'new-normal', end: timeOf(660) },
    { key: 'a\nb', sensors: ['a', 'b', 'c', 'd', 'e'] },
    { kind: 'silent', key: '', start: null },
  ].map((changes) => describeIncident({ ...fault, ...changes }))
  expect(lines).toEqual([
    'pump: fault in flow_rate (read 1013.3, expected 1012) since 2024-01-01T00:10:00.000Z',
    'pump: flow_rate stuck at 36.5 from 2024-01-01T00:10:00.000Z to 2024-01-01T00:11:00.000Z. Accepted as the new normal.',
    'a\\nb: no readings of a, b, c and 2 more since 2024-01-01T00:10:00.000Z',
    'silent since row 600',
  ])
})
