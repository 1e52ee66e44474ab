import { join } from 'node:path'
import { query, readResults } from '../../../src'
import { kafkaJobs } from '../../helpers/jobs'
import { expectNear } from '../../helpers/pipeline'
import { scratch } from '../../helpers/scratch'
import { loadStoredRun } from '../../helpers/stored-runs'
import { expectOfRows } from '../../history/support'

const jobs = kafkaJobs()
const { file } = scratch()

async function windowsOf(job) {
  const windows = []
  for await (const window of readResults({ ...jobs.connection, job })) windows.push(window)
  return windows.filter(({ rows }) => rows > 0)
}

test.each(['matrix-1', 'matrix-2'])('%s is queried as it was stored, and again once it has gone on', async (name) => {
  const { job, args, stored, later, sendLater } = await loadStoredRun(jobs, name, join(file('stored', ''), '..'))
  async function expectOfRecords(records) {
    for (const analysis of [{}, { center: true }]) {
      const [result] = await query({ ...jobs.connection, job, ...analysis })
      const published = records.filter(({ t }) => new Date(t) < new Date(result.window.end))
      expect(result.parts).toBeGreaterThanOrEqual((await windowsOf(job)).length)
      const rows = published.map((record) => result.columns.map((column) => record[column]))
      expectOfRows(
        result,
        rows.filter((row) => row.every(Number.isFinite)),
        analysis,
      )
    }
  }
  await expectOfRecords(stored)
  await sendLater()
  await jobs.tsqr('run', ...args, '--once')
  await expectOfRecords([...stored, ...later])
})

test("fleet-2 gives each device's stored windows back", async () => {
  const { job } = await loadStoredRun(jobs, 'fleet-2')
  const windows = await windowsOf(job)
  const [{ window }] = windows
  const per = `${Date.parse(window.end) - Date.parse(window.start)}ms`
  const results = await query({ ...jobs.connection, job, per, eachKey: true })
  expect(results).toHaveLength(windows.length)
  for (const { key, window, rows, singularValues } of windows) {
    const result = results.find((each) => each.key === key && each.window.start === window.start)
    expect(result.rows).toBe(rows)
    expectNear(result.singularValues, singularValues, 1e-12)
  }
})
