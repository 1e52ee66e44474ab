import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { compare, publishRows, query } from '../../src'
import { kafkaJobs } from '../helpers/jobs'
import { readOut } from '../helpers/pipeline'
import { scratch } from '../helpers/scratch'
import { Random } from '../simulation/random'
import { expectOfRows } from './support'

const jobs = kafkaJobs()
const { path } = scratch()
const START = Date.parse('2026-03-01T00:00:00Z')
const random = new Random(1)
const drawRows = (length) =>
  Array.from({ length }, () => [1e6, 0, -50].map((mean) => mean + random.between(-1e6, 1e6) / 6e5))
const iso = (minutes) => new Date(START + minutes * 60_000).toISOString()

test.each([{ algo: 'direct' }, { algo: 'cholesky', refine: true }])(
  'a single matrix that was run with %j answers with its late rows, after they are gone',
  async (options) => {
    const topic = jobs.name('history')
    const [rows, late] = [drawRows(600), drawRows(30)]
    const send = (rows, stepMs) =>
      publishRows({ ...jobs.connection, topic, partitions: 2, rows, times: rows.map((_, i) => START + i * stepMs) })
    const settings = { topic, once: true, window: '10m', blockRows: 8, fanIn: 4, ...options }
    await send(rows, 12_000)
    await jobs.run(settings)
    await send(late, 60_000)
    await jobs.run(settings)
    const out = path()
    await jobs.tsqr('export', '--job', topic, '--from', iso(15), '--to', iso(41), '--out', out)
    expect(readOut(out).map(({ window, tall }) => [window.start, tall.rows])).toEqual([
      [iso(20), 60],
      [iso(30), 50],
      [iso(40), 50],
    ])
    await jobs.log.deleteTopics([topic])
    for (const analysis of [{}, { standardize: true }]) {
      const [result] = await query({ ...jobs.connection, job: topic, from: iso(5), to: iso(101), ...analysis })
      expect(result.window).toEqual({ start: iso(10), end: iso(110) })
      expectOfRows(result, [...rows.slice(50, 550), ...late.slice(10)], analysis)
    }
  },
)

test('a fleet is queried and compared from the command line, and the answer serves as a baseline', async () => {
  const [job, input, out] = [jobs.name('fleet'), path('pumps.csv'), path('march')]
  const pumps = [0, 0, 0, 0, 9].map((shift) => drawRows(300).map((row) => row.with(1, row[1] + shift)))
  const lines = pumps.flatMap((rows, pump) => rows.map((row, i) => [iso(10 * i), `p${pump}`, ...row].join()))
  writeFileSync(input, ['time,pump,flow,head,heat', ...lines].join('\n'))
  await jobs.run({ input, job, by: 'pump', time: 'time', window: '1h' })

  const days = await jobs.tsqr(
    'query',
    '--job',
    job,
    '--per',
    'day',
    '--each-key',
    '--key',
    'p1',
    '--key',
    '*4',
    '--center',
    '--json',
  )
  const results = days.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  expect(results.map(({ key, parts }) => `${key} ${parts}`)).toEqual([
    'p1 24',
    'p4 24',
    'p1 24',
    'p4 24',
    'p1 2',
    'p4 2',
  ])
  expectOfRows(results[3], pumps[4].slice(144, 288), { center: true })

  const text = await jobs.tsqr('query', '--job', job, '--center', '--regress', 'heat')
  expect(text.stdout).toMatch(
    /1,500 rows of 3 columns, from 250 parts\n.*\n +1 +[\d.]+% +head \+1.00\n[^]*Standard error/,
  )
  expect((await jobs.tsqr('compare', '--job', job)).stdout).toMatch(/How it differs\np4 .* 300 +head is [\d.]+σ high/)
  const [changed] = await compare({ ...jobs.connection, job, key: 'p4', from: iso(1440), withTo: iso(1440) })
  expect(changed.distance).toBeLessThan(1.2)

  await jobs.tsqr('query', '--job', job, '--key', 'p0', '--standardize', '--out', out)
  expect(JSON.parse(readFileSync(join(out, 'windows.jsonl'), 'utf8')).rows).toBe(300)
  const scored = await jobs.run({
    input,
    job,
    by: 'pump',
    time: 'time',
    window: '1h',
    baseline: join(out, 'windows.jsonl'),
  })
  expect(scored.findLast(({ key }) => key === 'p4').alarms).toBeGreaterThan(3)

  const asked = ['--job', job, '--key', 'p4', '--json']
  expect((await jobs.tsqr('incidents', ...asked, '--from', iso(100))).stdout).toContain('"head"')
  expect((await jobs.tsqr('incidents', ...asked, '--to', iso(0))).stdout).toBe('')
  const exported = path()
  await jobs.tsqr('export', ...asked, '--from', iso(30), '--to', iso(121), '--out', exported)
  expect(readOut(exported).map(({ window, tall }) => [window.start, tall.rows])).toEqual([
    [iso(60), 6],
    [iso(120), 6],
  ])
  expect(readFileSync(join(exported, 'scores.csv'), 'utf8').trim().split('\n')).toHaveLength(1 + 12)
})
