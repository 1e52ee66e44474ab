// A single matrix's backfills and wrong clocks, on real Kafka. Every reader is checked against the rows that were sent.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { factor, readQ, readResults } from '../../src'
import { kafkaJobs } from '../helpers/jobs'
import { scratch } from '../helpers/scratch'
import { timedRows } from '../helpers/timed-rows'
import { checkNumbers } from '../simulation/check-numbers'

const jobs = kafkaJobs()
const { path } = scratch()
const [MINUTE, YEAR] = [60_000, 365 * 86_400_000]
const START = Date.UTC(2010, 0, 1)
const seconds = (from, to, shiftMs = 0) =>
  Array.from({ length: to - from }, (_, i) => START + shiftMs + 1000 * (from + i))
const collect = async (items) => {
  const all = []
  for await (const item of items) all.push(item)
  return all
}

/** A topic of two partitions, and each row that was sent to it by its partition and offset. */
async function sensor() {
  const topic = jobs.name('time')
  await jobs.log.ensureTopics([{ name: topic, partitions: 2, retentionMs: null }])
  const sent = new Map()
  const counts = [0, 0]
  const send = (times) =>
    jobs.log.append(
      times.map((t) => {
        const i = sent.size
        const [x, y] = [1e6 + Math.sin(i), Math.cos(3 * i)]
        const row = { t: new Date(t).toISOString(), x, y, z: x - 1e6 + 2 * y + Math.sin(7 * i) / 10 }
        sent.set(`${i % 2}/${counts[i % 2]++}/0`, { t, values: [row.x, row.y, row.z] })
        return { topic, partition: i % 2, key: null, value: Buffer.from(JSON.stringify(row)) }
      }),
    )
  return { topic, sent, send }
}

const matrixOf = (rows) =>
  rows && { rows: rows.length, columns: rows[0]?.length ?? 0, data: Float64Array.from(rows.flat()) }

/** `qOf` gives an input row's row of Q. */
async function expectWhole(windows, sent, qOf, flags) {
  const startOf = ({ t }) => new Date(Math.floor(t / MINUTE) * MINUTE).toISOString()
  expect(windows.map(({ window }) => window.start)).toEqual([...new Set([...sent.values()].map(startOf))].sort())
  for (const line of windows) {
    const own = [...sent].filter(([, row]) => startOf(row) === line.window.start)
    const a = own.map(([, { values }]) => values)
    expect([line.rows, line.rejected]).toEqual([a.length, 0])
    const center = Boolean(flags.center ?? flags.standardize)
    const rescaled = (rows) => rows && rows.map((row) => row.map((x, j) => x * (line.scale?.[j] ?? 1)))
    const v = line.v?.map((row, j) => row.map((x) => x * (line.scale?.[j] ?? 1)))
    const analysis = { ...line, r: matrixOf(rescaled(line.r)), v: matrixOf(v), pca: { mean: line.mean } }
    const settings = { algo: 'direct', svd: flags.svd, center, layout: line }
    checkNumbers(
      { window: line.window.start, error: null, analysis },
      a,
      qOf && own.map(([id]) => qOf.get(id)),
      settings,
    )
    if (!flags.regress && !center) continue
    // The mean is a million times the spread, so these need every digit of the rows on time.
    const { center: centred, standardize, regress } = flags
    const direct = await factor(a, { center: centred, standardize, regress, columns: line.columns })
    const numbers = (one) => [...(one.regression?.coefficients.slice(1) ?? []), ...(center ? one.singularValues : [])]
    numbers(line).forEach((x, i) => expect(Math.abs(x - numbers(direct)[i])).toBeLessThan(1e-11))
  }
}

const EVENTS = [
  ...seconds(0, 130),
  ...seconds(250, 400),
  // A buffer is uploaded: part of a window, a whole one, and part of another.
  ...seconds(130, 250),
  // The clock is reset, and then ten years ahead, after which every right time is late.
  ...seconds(0, 70, -START),
  ...seconds(400, 440, 10 * YEAR),
  ...seconds(400, 500),
]

test.each([
  {},
  { svd: true },
  { center: true },
  { standardize: true, svd: true },
  { regress: 'z' },
  { center: true, rOnly: true },
])('a backfill and two clock steps lose nothing, with %j', async (flags) => {
  const { topic, sent, send } = await sensor()
  await send(EVENTS)
  const out = path()
  const options = { topic, time: 't', window: '1m', once: true, blockRows: 25, out, verify: !flags.rOnly, ...flags }
  const windows = await jobs.run(options)
  expect(windows.filter(({ late, rows }) => late > 0 && late < rows).length).toBeGreaterThanOrEqual(2)
  expect(windows.filter(({ late, rows }) => late === rows).length).toBeGreaterThanOrEqual(3)
  const reading = { ...jobs.connection, job: topic }
  expect(windows).toMatchObject(await collect(readResults(reading)))
  if (flags.rOnly) return expectWhole(windows, sent, null, flags)

  for (const { orthogonality, residual } of windows)
    expect(Math.max(orthogonality ?? 1, residual ?? 1)).toBeLessThan(1e-13)
  const lines = readFileSync(join(out, flags.svd ? 'u.csv' : 'q.csv'), 'utf8')
    .trim()
    .split('\n')
    .slice(1)
  const written = new Map(lines.map((line) => line.split(',')).map(([, id, ...cells]) => [id, cells.map(Number)]))
  await expectWhole(windows, sent, written, flags)
  const read = await collect(readQ(reading))
  expect(read).toHaveLength(sent.size)
  expect(new Map(read.map(({ partition, offset, values }) => [`${partition}/${offset}/0`, [...values]]))).toEqual(
    written,
  )
})

test('a resumed run gives the windows that have gained rows, and counts those as no error', async () => {
  const { topic, sent, send } = await sensor()
  await send([...seconds(0, 90), ...seconds(120, 240)])
  const flags = ['--topic', topic, '--time', 't', '--window', '1m', '--once', '--json', '--verify']
  expect((await jobs.tsqr('run', ...flags)).lines().map(({ rows }) => rows)).toEqual([60, 30, 60, 60])
  await send([...seconds(90, 120), ...seconds(240, 300)])
  const { lines, stderr } = await jobs.tsqr('run', ...flags)
  expect(lines().map(({ rows, late, residual }) => [rows, late, residual !== null && residual < 1e-13])).toEqual([
    [60, 30, true],
    [60, 0, true],
  ])
  expect(stderr).toMatch(/30 late/)
  expect(stderr).not.toMatch(/warning/i)
  expect((await jobs.tsqr('status', '--job', topic)).stdout).toContain('300 rows (30 of them late), 0 rejected')
  await expectWhole((await jobs.tsqr('export', '--job', topic, '--json')).lines(), sent, null, {})

  const stop = new AbortController()
  const followed = []
  for await (const { rows } of readResults({ ...jobs.connection, job: topic, follow: stop.signal }))
    if (followed.push(rows) === 5) stop.abort()
  expect(followed).toEqual([60, 30, 60, 60, 60])
})

test('where windows overlap, the log and status give the --grace that keeps the rows', async () => {
  const topic = jobs.name('time')
  await jobs.log.ensureTopics([{ name: topic, partitions: 2, retentionMs: null }])
  // Four producers take turns, each with 400 rows of its last ten seconds.
  const times = Array.from({ length: 3200 }, (_, i) => START + 2500 * Math.floor(i / 400) + 25 * (i % 400))
  await jobs.log.append(timedRows(topic, 0, times))
  const run = await jobs.tsqr('run', '--topic', topic, '--time', 't', '--window', '1s', '--cumulative', '--once')
  const advice = /rows were late, and left out.*needed --grace \ds/
  expect(run.stderr).toMatch(advice)
  expect((await jobs.tsqr('status', '--job', topic)).stdout).toMatch(advice)
  const options = { job: jobs.name('kept'), topic, time: 't', window: '1s', cumulative: true, grace: '8s', once: true }
  expect((await jobs.run(options)).at(-1).rows).toBe(3200)
})
