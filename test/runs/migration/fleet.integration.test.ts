import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { readAll } from '../../../src/log/cursor'
import { findRun } from '../../../src/runs/catalogue'
import { deviceScoresFormat, incidentFormat } from '../../../src/serde/records/detection'
import { kafkaJobs } from '../../helpers/jobs'
import { TOLERANCE } from '../../helpers/pipeline'
import { scratch } from '../../helpers/scratch'
import { loadStoredRun } from '../../helpers/stored-runs'
import { T0, expectFactorOf, linesOf, migrateWithCrashes } from './stored'

const jobs = kafkaJobs()
const { path } = scratch()
const HOSTS = ['p1', 'p2', 'p3']

async function published(job, channel, format, partitions) {
  const run = await findRun(jobs.log, job)
  const all = []
  for (const partition of partitions)
    for await (const records of readAll(jobs.log, run.at({ channel, partition })))
      all.push(...records.map(({ value }) => format.decode(value)))
  return all
}

/** A row every 10 s but for the first, with the counter's rate, and the slow sensor's value held. */
function rowsOf(host, metrics) {
  const rows = []
  for (const { name, fields, timestamp } of metrics.filter(({ tags }) => tags.host === host)) {
    const row = (rows[(timestamp - T0 / 1000) / 10] ??= { t: 1000 * timestamp })
    for (const [field, value] of Object.entries(fields)) row[`${name}.${field}`] = value
  }
  return rows.slice(1).map((row, i) => ({
    ...row,
    'meter.litres': (row['meter.litres'] - rows[i]['meter.litres']) / 10,
    'air.heat': rows[i + 1 - ((i + 1) % 3)]['air.heat'],
  }))
}

test('a fleet goes on through crashes, with every sample and score once, and its incidents under their ids', async () => {
  const { job, args, stored, later, sendLater, send } = await loadStoredRun(jobs, 'fleet-2')
  expect(await linesOf(jobs, 'status', '--job', job)).toMatchObject([{ devices: 3, totals: { rows: 3 * 179 } }])
  const before = await linesOf(jobs, 'incidents', '--job', job)
  expect(before.map(({ key, status }) => `${key} ${status}`).sort()).toEqual(['p1 open', 'p3 open'])

  expect(await migrateWithCrashes(jobs, job)).toBeGreaterThan(8)
  await sendLater()
  await linesOf(jobs, 'run', ...args, '--once')
  const metrics = [...stored, ...later]
  const windows = await linesOf(jobs, 'export', '--job', job)
  expect(windows).toHaveLength(3 * 7)
  for (const window of windows) {
    const [start, end] = [window.window.start, window.window.end].map(Date.parse)
    const rows = rowsOf(window.key, metrics).filter(({ t }) => t >= start && t < end)
    expect([window.columns.length, window.late ?? 0]).toEqual([4, 0])
    expectFactorOf(window, rows)
  }
  const total = (counts) => counts.reduce((sum, count) => sum + count, 0)
  expect(total(windows.map(({ samples: s }) => s.used + s.superseded + s.skipped + s.rejected))).toBe(
    total(metrics.map(({ fields }) => Object.keys(fields).length)),
  )

  const scores = await published(job, 'scores', deviceScoresFormat, [0, 1])
  for (const host of HOSTS) {
    const own = scores.filter(({ key }) => key === host).flatMap((record) => record.scores)
    expect(own.length).toBeGreaterThan(290)
    expect(own.map(({ timeMs }) => timeMs)).toEqual(own.map((_, i) => T0 + 10_000 * (400 - own.length + i)))
    const alarms = windows.filter(({ key }) => key === host).map((window) => window.alarms)
    expect(total(alarms)).toBe(own.filter(({ alarm }) => alarm).length)
  }
  const faults = (await published(job, 'incidents', incidentFormat, [0])).filter(({ kind }) => kind === 'fault')
  expect(new Set(faults.map(({ id }) => id))).toEqual(new Set(before.map(({ id }) => id)))
  for (const { id, key } of before) {
    const last = faults.findLast((fault) => fault.id === id)
    expect(last.status).toBe('recovered')
    expect(last.end).toBeGreaterThanOrEqual(T0 + 10_000 * (key === 'p1' ? 259 : 249))
  }

  // A window that the earlier release published now takes a late row.
  const fields = { flow: 1, power: 2 }
  await send([{ name: 'pump', fields, tags: { host: 'p2' }, timestamp: T0 / 1000 + 15 }])
  await linesOf(jobs, 'run', ...args, '--once')
  const [{ totals }] = await linesOf(jobs, 'status', '--job', job)
  expect(totals).toMatchObject({ rows: 3 * 399 + 1, late: 1, rejected: 3 })
})

test('a fleet is read and replayed as it was stored, and once migrated its replay repeats only the orders', async () => {
  const { job, args, sendLater } = await loadStoredRun(jobs, 'fleet-2')
  const rowsIn = (windows) => windows.map(({ key, window, rows }) => `${window.start} ${key} ${rows}`)
  const stored = await linesOf(jobs, 'export', '--job', job, '--out', path())
  expect(stored.reduce((sum, { rows }) => sum + rows, 0)).toBe(3 * 179)
  expect(await linesOf(jobs, 'compare', '--job', job)).toHaveLength(HOSTS.length)
  for (const command of ['dead-letters', 'describe', 'control']) await linesOf(jobs, command, '--job', job)
  expect(rowsIn(await linesOf(jobs, 'replay', '--job', job))).toEqual(expect.arrayContaining(rowsIn(stored)))
  expect((await findRun(jobs.log, job)).manifest.format).toBe(2)

  await linesOf(jobs, 'run', ...args, '--once', '--keep-open')
  await linesOf(jobs, 'control', 'retire', '--job', job, '--key', 'p3')
  await sendLater()
  await linesOf(jobs, 'run', ...args, '--once')
  const [ours, replayed] = [await linesOf(jobs, 'export', '--job', job), await linesOf(jobs, 'replay', '--job', job)]
  expect(rowsIn(replayed)).toEqual(rowsIn(ours))
  expect(await linesOf(jobs, 'incidents', '--job', job, '--run', '3')).toContainEqual(
    expect.objectContaining({ key: 'p3', status: 'forgotten' }),
  )
})

test('a long window keeps its blocks and its built rows, and Q has them all', async () => {
  const { job, args, stored, later, sendLater } = await loadStoredRun(jobs, 'long-fleet-2')
  await sendLater()
  const out = path()
  const windows = await linesOf(jobs, 'run', ...args, '--once')
  const rows = [...stored, ...later]
  expect(windows.map(({ samples }) => samples.used)).toEqual([16 * 1200, 16 * 100])
  expectFactorOf(windows[0], rows.slice(0, 1200))
  expectFactorOf(windows[1], rows.slice(1200))

  await linesOf(jobs, 'export', '--job', job, '--out', out)
  const q = readFileSync(join(out, 'q.csv'), 'utf8').split('\n').slice(1, 1201)
  const { r, columns } = windows[0]
  const errors = q.flatMap((line, i) => {
    const cells = line.split(',').slice(2).map(Number)
    return columns.map((name, j) => Math.abs(cells.reduce((sum, cell, k) => sum + cell * r[k][j], 0) - rows[i][name]))
  })
  expect(Math.max(...errors) / r[0][0]).toBeLessThan(TOLERANCE)
})
