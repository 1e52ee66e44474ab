import fc from 'fast-check'
import { merge, summarize } from '../../src/analysis/summary'
import { fromRows, toRows } from '../../src/kernels/matrix'
import { entriesOf, summariesFormat } from '../../src/serde/records/summaries'
import type { Settings } from '../../src/topology/settings'
import { SummaryWriter } from '../../src/topology/summary-writer'
import { kernels } from './support'

const columns = ['a', 'b', 'c', 'd']
const row = fc.array(fc.integer({ min: -4096, max: 4096 }), { minLength: 4, maxLength: 4 })
const block = fc.array(row, { minLength: 1, maxLength: 9 })
const blocks = fc.array(block, { minLength: 1, maxLength: 5 })

async function summaryOf(rows: number[][], start = 0) {
  const values = fromRows(rows.map((cells) => cells.map((cell) => 1e6 + cell / 4096)))
  return { ...(await summarize(values, kernels)), columns, start, end: start + 1 }
}

test('merged and selected summaries have the covariances of the rows, at a mean of 1e6 and a spread of 1', async () => {
  const property = fc.asyncProperty(
    blocks,
    fc.shuffledSubarray([0, 1, 2, 3], { minLength: 1 }),
    async (parts, kept) => {
      const names = kept.map((j) => columns[j])
      const summaries = await Promise.all(parts.map(summaryOf))
      const rows = parts.flat()
      const total = (term: (cells: number[]) => number) => rows.reduce((sum, cells) => sum + term(cells), 0)
      const whole = (await merge(summaries, columns, kernels)).summary
      for (const summary of [
        (await merge(summaries, names, kernels)).summary,
        (await merge([whole], names, kernels)).summary,
      ]) {
        expect(summary).toMatchObject({ rows: rows.length, columns: names, start: 0, end: parts.length })
        const r = toRows(summary.matrix).slice(1)
        kept.forEach((j, a) => {
          expect(summary.max[a]).toBe(1e6 + Math.max(...rows.map((cells) => cells[j])) / 4096)
          kept.forEach((k, b) => {
            const exact = total((x) => x[j] * x[k]) - (total((x) => x[j]) * total((x) => x[k])) / rows.length
            expect(r.reduce((sum, cells) => sum + cells[a + 1] * cells[b + 1], 0)).toBeCloseTo(exact / 4096 ** 2, 12)
          })
        })
      }
    },
  )
  await fc.assert(property, { seed: 2 })
})

test('the writer gives back every summary, in records of a bounded size', async () => {
  const written = await Promise.all(fc.sample(block, { seed: 3, numRuns: 900 }).map(summaryOf))
  const writer = SummaryWriter.for({ keepsHistory: true, settings: {} as Settings, partition: 3 }, 'test')!
  written.forEach((summary, i) => writer.add(`pump-${i % 7}`, [...columns], summary.start, summary.end, summary))
  const records = writer.records()
  expect(records.length).toBe(2)
  expect(writer.records()).toEqual([])
  const decoded = records.map(({ value }) => summariesFormat.decode(value))
  expect(decoded.map(({ columnSets }) => columnSets)).toEqual([[columns], [columns]])
  const read = decoded.flatMap(entriesOf).map((entry) => [entry.device, entry.start, entry.unpack().matrix.data.join()])
  expect(read).toEqual(written.map(({ matrix }, i) => [`pump-${i % 7}`, i, matrix.data.join()]))
})
