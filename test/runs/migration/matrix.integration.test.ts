import { dirname } from 'node:path'
import { readLast } from '../../../src/log/cursor'
import { findRun, runsTopic } from '../../../src/runs/catalogue'
import { RecordFormat } from '../../../src/serde/binary/record-format'
import { kafkaJobs } from '../../helpers/jobs'
import { TOLERANCE } from '../../helpers/pipeline'
import { scratch } from '../../helpers/scratch'
import { loadStoredRun } from '../../helpers/stored-runs'
import { T0, expectFactorOf, linesOf, migrateWithCrashes } from './stored'

const jobs = kafkaJobs()
const folder = dirname(scratch().path())
const HOUR = 3_600_000

async function expectEveryRowOnce(job, rows) {
  const windows = await linesOf(jobs, 'export', '--job', job, '--verify')
  expect(windows.map(({ window }) => Date.parse(window.start))).toEqual([T0, T0 + HOUR, T0 + 2 * HOUR])
  windows.forEach((window, hour) => {
    const own = rows.filter(({ t }) => Math.floor((t - T0) / HOUR) === hour)
    const whole = own.filter(({ b }) => b !== null)
    expectFactorOf(window, whole)
    expect(window.rejected).toBe(own.length - whole.length)
    expect(Math.max(window.orthogonality, window.residual)).toBeLessThan(TOLERANCE)
  })
}

test.each(['matrix-1', 'baseline-2'])('%s is read as it is, and then resumes with every row once', async (name) => {
  const { job, args, stored, later, sendLater } = await loadStoredRun(jobs, name, folder)
  const [status] = await linesOf(jobs, 'status', '--job', job)
  expect(status.totals.rows + status.totals.rejected).toBe(stored.length)
  const before = name === 'matrix-1' ? [] : await linesOf(jobs, 'incidents', '--job', job)
  expect((await findRun(jobs.log, job)).manifest.format).toBeLessThan(3)

  await sendLater()
  await linesOf(jobs, 'run', ...args, '--once')
  await expectEveryRowOnce(job, [...stored, ...later])
  // Format 1 had no incidents, so that run only begins to look for them.
  const after = await linesOf(jobs, 'incidents', '--job', job)
  expect(before.map(({ status }) => status)).toEqual(name === 'matrix-1' ? [] : ['open'])
  expect(after).toMatchObject(before.map(({ id, start }) => ({ id, start, status: 'recovered' })))
})

test('a crash after any step loses nothing, and an earlier release is refused from the first', async () => {
  // The last row was waiting for its block. Read again it is no good, as under rules that have changed.
  const spoil = (row) => (row.t === T0 + 1021 * 6000 ? { ...row, b: null } : row)
  const { job, args, stored, later, sendLater, send } = await loadStoredRun(jobs, 'matrix-2', '', spoil)
  // Seven tasks are halted, and the two local ones then have their rows saved.
  expect(await migrateWithCrashes(jobs, job)).toBe(9)
  const run = await findRun(jobs.log, job)
  for (const [name, at] of [
    ['Run', { topic: runsTopic(job), partition: 0 }],
    ['Checkpoint', run.checkpoints('tree', 1)],
  ]) {
    const { value } = await readLast(jobs.log, at)
    expect(() => new RecordFormat(name, { version: 2 }).decode(value)).toThrow('Upgrade kafka-tsqr')
  }

  // One row is for the window that the earlier release published.
  const late = { t: T0 + 1, a: 1, b: 2, c: 3 }
  await send([late])
  await sendLater()
  await linesOf(jobs, 'run', ...args, '--once')
  await expectEveryRowOnce(job, [...stored, late, ...later])
})
