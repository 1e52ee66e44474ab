// What the readers make of a fleet's late parts, on real Kafka.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { readQ, readResults, runJob } from '../../src'
import { kafkaJobs } from '../helpers/jobs'
import { scratch } from '../helpers/scratch'
import { checkNumbers } from '../simulation/check-numbers'

const jobs = kafkaJobs()
const { path } = scratch()
const START = Date.UTC(2024, 0, 1)
const matrixOf = (rows) => rows && { rows: rows.length, columns: rows[0].length, data: Float64Array.from(rows.flat()) }
const readings = (device, from, to, columns = ['x', 'y', 'z']) =>
  Array.from({ length: to - from }, (_, i) => ({
    device,
    t: START + 1000 * (from + i),
    ...Object.fromEntries(columns.map((name) => [name, 100 + Math.sin((from + i) ** 2 * name.charCodeAt(0))])),
  }))

async function topicWith(rows) {
  const topic = jobs.name('late')
  await jobs.log.ensureTopics([{ name: topic, partitions: 1, retentionMs: null }])
  await jobs.log.append(
    rows.map((row) => ({ topic, partition: 0, key: null, value: Buffer.from(JSON.stringify(row)) })),
  )
  return topic
}

// Each device misses a part of its first minute, and sends it afterward. Two of them then lack the column z.
const SENT = [
  ...[...readings('whole', 0, 20), ...readings('whole', 60, 180)],
  ...[...readings('few', 0, 57), ...readings('few', 60, 180)],
  ...[...readings('many', 0, 10), ...readings('many', 60, 180)],
  ...readings('whole', 20, 60),
  ...readings('few', 57, 60, ['x', 'y']),
  ...readings('many', 10, 60, ['x', 'y']),
  ...readings('whole', -90, -80),
]

test.each([{}, { center: true, svd: true }])("a device's window comes once with its parts, with %j", async (flags) => {
  const topic = await topicWith(SENT)
  const out = path()
  const options = { topic, by: ['device'], time: 't', window: '1m', once: true, verify: true, out, ...flags }
  const windows = await jobs.run(options)
  const names = windows.map(({ window, key }) => `${window.start} ${key}`)
  expect([names.length, names]).toEqual([10, names.toSorted()])
  expect(windows.slice(0, 4)).toMatchObject([
    { key: 'whole', rows: 10 },
    { key: 'few', rows: 57, late: 0, skipped: 3, columns: ['x', 'y', 'z'], samples: { used: 171, skipped: 6 } },
    { key: 'many', rows: 60, late: 50, columns: ['x', 'y'], absent: ['z'], samples: { used: 120, skipped: 10 } },
    { key: 'whole', rows: 60, late: 40, samples: { used: 180, skipped: 0, held: 0 } },
  ])
  for (const { orthogonality, residual } of windows)
    expect(Math.max(orthogonality ?? 1, residual ?? 1)).toBeLessThan(1e-13)
  expect(
    readFileSync(join(out, flags.svd ? 'u.csv' : 'q.csv'), 'utf8')
      .trim()
      .split('\n'),
  ).toHaveLength(SENT.length - 2)

  const reading = { ...jobs.connection, job: topic }
  const q = []
  for await (const row of readQ(reading)) q.push(row)
  expect(q).toHaveLength(SENT.length - 3)
  const read = []
  for await (const line of readResults(reading)) {
    const own = q.filter(({ key, windowStart }) => `${key}` === line.key && windowStart === line.window.start)
    const a = own.map(({ offset }) => line.columns.map((name) => SENT[offset][name]))
    const analysis = { ...line, r: matrixOf(line.r), v: matrixOf(line.v), pca: { mean: line.mean } }
    const settings = { algo: 'direct', svd: flags.svd, center: Boolean(flags.center), layout: line }
    checkNumbers(
      { window: line.key, error: null, analysis },
      a,
      own.map(({ values }) => [...values]),
      settings,
    )
    read.push(line)
  }
  const exported = (await jobs.tsqr('export', '--job', topic, '--json')).lines()
  expect(windows).toMatchObject(exported)
  expect(read).toHaveLength(exported.length)
})

test("a fleet's lag is the input that its devices have yet to take", async () => {
  const topic = await topicWith(SENT)
  const options = { ...jobs.connection, topic, by: ['device'], time: 't', window: '1m' }
  const lags = async () => {
    const { code, lines } = await jobs.tsqr('status', '--job', topic, '--json')
    return code === 0 ? Object.fromEntries(lines()[0].stages.map(({ stage, lag }) => [stage, lag])) : {}
  }
  const stop = new AbortController()
  const routing = runJob({ ...options, role: ['local'] }, { signal: stop.signal })
  while ((await lags()).route !== 0);
  stop.abort()
  await routing
  expect(await lags()).toMatchObject({ route: 0, device: SENT.length })
  await runJob({ ...options, once: true })
  expect(await lags()).toMatchObject({ route: 0, device: 0 })
})
