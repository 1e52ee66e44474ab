import { Device, Devices } from '../../src/dashboard/devices'
import { judgeDevices } from '../../src/dashboard/fleet-table'
import { IncidentHistory } from '../../src/dashboard/incident-history'
import { horizonOf, verdictOf } from '../../src/dashboard/verdict'
import { search } from '../../src/dashboard/view'

const NOW = Date.UTC(2024, 2, 1, 12)
const settings = {
  windowMs: 60_000,
  hopMs: null,
  graceMs: 2000,
  layout: { columns: [] },
  fleet: { maxDevices: 10_000, everyMs: null },
}
const manifest: any = { settings, resumable: true, sourceColumns: [], choices: {} }
const outline: any = { live: true, detects: true, by: 'pump' }
const horizon = horizonOf(manifest, outline, NOW)
const totals = { rows: 1000, rejected: 0, skipped: 0, alarms: 0 }
const pipeline = (change = {}, lag = 0) => ({
  pipeline: { stages: [{ lag }, { lag: 0 }], idle: [], totals, backlog: 0, stuckForMs: 0, ...change },
})
const newFleet = (followed?) => new Devices({ run: { settings, channels: [] }, outline } as any, followed)
const rowsAt = (...levels) => ({ devices: levels.map((level) => ({ level, device: { scored: { score: 0.5 } } })) })
const judge = (change = {}) =>
  verdictOf({
    ...{ ...horizon, ...pipeline(), manifest, key: null, loading: false, lastWindowMs: NOW - 30_000 },
    ...{ device: new Device(), incidents: [], ...rowsAt(...Array(50).fill('good')), ...change },
  } as any)
const incident = (key, more = {}): any => ({
  ...{ id: key, key, kind: 'fault', status: 'open', start: NOW - 3_600_000, end: null, firstRow: 1, rows: 9, peak: 2 },
  ...{ sensors: ['temp'], observed: [90], expected: [60], ...more },
})
const letter = (key, more = {}): any => ({
  reason: 'not-a-number',
  column: 'y',
  detail: '',
  key: Buffer.from(key),
  row: 7,
  ...more,
})

function rejectsAt(timeMs) {
  const device = new Device()
  device.rejects.add(letter('p1'), timeMs)
  return { device, ...pipeline({ totals: { ...totals, rejected: 200 } }) }
}

function scoredEvery(intervalMs) {
  const fleet = newFleet(['p7'])
  for (const timeMs of [NOW - 600_000, NOW - 600_000 - intervalMs])
    fleet.addScores({ key: 'p7', sensors: [], scores: [{ timeMs, score: 0.5 }] } as any, { offset: timeMs, timeMs })
  return { key: 'p7', devices: null, device: fleet.byKey.get('p7') }
}

const muted = (key) => ({
  incidents: ['p7', 'p8', 'p9'].map((name) => incident(name)),
  ...horizonOf(manifest, outline, NOW, [{ action: 'mute', key, untilMs: NOW + 1 } as any]),
})
const over = [incident('p7', { status: 'recovered' })]
test.each([
  [{}, 'good', 'All 50 devices look normal'],
  [rowsAt('good', 'good', 'quiet'), 'good', '2 of 3 devices look normal'],
  [scoredEvery(1000), 'quiet', 'Nothing has come from p7 since 2024-03-01 11:50:00 UTC'],
  [scoredEvery(3_600_000), 'good', 'p7 looks normal'],
  [muted('p7'), 'bad', '2 of 50 devices need attention'],
  [muted('p*'), 'quiet', '3 of 50 devices have incidents, and are muted'],
  [{ loading: true }, 'quiet', 'Reading the run…'],
  [{ devices: [{ level: 'quiet', device: new Device() }] }, 'quiet', 'Still learning what is normal'],
  [{ incidents: [incident('p7')] }, 'bad', 'p7: temp is abnormal, since 2024-03-01 11:00:00 UTC'],
  [{ incidents: [incident('p7'), incident('p9')] }, 'bad', '2 of 50 devices need attention'],
  [{ incidents: over }, 'good', 'All 50 devices look normal'],
  [
    { incidents: over, ...horizonOf(manifest, { ...outline, live: false }, NOW) },
    'warning',
    'There was one incident, now over',
  ],
  [rejectsAt(NOW - 1000), 'bad', 'The job is rejecting rows: 200 of 1,200 rows so far'],
  [rejectsAt(NOW - 600_000), 'good', 'All 50 devices look normal'],
  [{ ...rejectsAt(NOW), incidents: [incident('p7')] }, 'bad', 'p7: temp is abnormal, since 2024-03-01 11:00:00 UTC'],
  [{ device: Object.assign(new Device(), { windows: { failed: 2 } }) }, 'warning', '2 windows could not be factored'],
])('the verdict on a job that keeps up, case %#', (change, level, headline) => {
  expect(judge(change)).toMatchObject({ verdict: { level, headline }, problem: null })
})

test.each([
  [{ lastWindowMs: NOW - 600_000 }, 'bad', 'No window has closed since 2024-03-01 11:50:00 UTC'],
  [pipeline({ stuckForMs: 40_000 }), 'bad', 'The job has stalled'],
  [pipeline({ idle: ['device'] }), 'bad', 'The job has stalled'],
  [pipeline({ backlog: 5000 }), 'warning', 'The job is working through a backlog'],
  [pipeline({ idle: ['route', 'device'] }, 900), 'bad', 'The job is not running'],
])('the verdict on a job that does not, case %#', (change, level, headline) => {
  expect(judge(change)).toMatchObject({
    verdict: { level, headline },
    problem: { text: expect.stringContaining(headline) },
  })
})

test('the table of 10,000 devices puts the worst first, whatever the order of their records', () => {
  const table = newFleet()
  const incidents = new IncidentHistory()
  const scored = (key, score, offset, timeMs = NOW) =>
    table.addScores({ key, sensors: [], scores: [{ timeMs, score, top: [] }] } as any, { offset, timeMs })
  for (let i = 1; i <= 10_000; i++) scored(`p${i}`, 0.5, 10, i === 31 ? NOW - 600_000 : NOW)
  scored('p1', 0, 9)
  for (const timeMs of [NOW, NOW - 600_000]) table.addLetter(letter('p70'), { offset: 0, timeMs })
  table.addLetter(letter('p2'), { offset: 0, timeMs: NOW - 600_000 })
  table.addLetter(letter('no device', { reason: 'undecodable' }), { offset: 0, timeMs: NOW })
  incidents.add(incident('p9', { kind: 'stuck', peak: 0 }))
  incidents.add(incident('p800'))
  incidents.add(incident('p31', { peak: 50 }))
  incidents.add(incident('p31', { peak: 50, status: 'recovered' }))
  const rows = judgeDevices(table.byKey, incidents.all(null), horizon)
  expect([rows.length, incidents.count]).toEqual([10_000, 3])
  expect(rows.slice(0, 6).map(({ key, state, device }) => `${key} ${state} ${device.rejects.samples}`)).toEqual([
    'p800 Fault: temp 0',
    'p9 Stuck: temp 0',
    'p70 Samples rejected for y 2',
    'p31 No recent data 0',
    'p1 Normal 0',
    'p2 Normal 1',
  ])
  expect(search(rows, { find: ' P8 ', rows: '2' })).toMatchObject({
    matching: 1111,
    rows: [{ key: 'p8' }, { key: 'p800' }],
  })
})
