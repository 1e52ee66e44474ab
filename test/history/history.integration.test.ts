import { publishRows, query } from '../../src'
import { kafkaJobs } from '../helpers/jobs'
import { Random } from '../simulation/random'
import { expectOfRows } from './support'

const jobs = kafkaJobs()
const START = Date.parse('2026-03-01T00:00:00Z')
const random = new Random(1)
const drawRows = (length) => Array.from({ length }, () => [1e6, 0, -50].map((mean) => mean + random.between(-1e6, 1e6) / 6e5))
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
    await jobs.log.deleteTopics([topic])
    for (const analysis of [{}, { standardize: true }]) {
      const [result] = await query({ ...jobs.connection, job: topic, from: iso(5), to: iso(101), ...analysis })
      expect(result.window).toEqual({ start: iso(10), end: iso(110) })
      expectOfRows(result, [...rows.slice(50, 550), ...late.slice(10)], analysis)
    }
  },
)
