import fc from 'fast-check'
import { columnsOfParts, columnsOfRows } from '../../src/analysis/most-cells'
import { fromRows } from '../../src/kernels/matrix'

const rowsOf = (lines: string[]) => fromRows(lines.map((line) => [...line].map((cell) => (cell === '.' ? NaN : 1))))

test.each([
  ['a column with a few gaps stays', ['xxx', 'xxx', 'xxx', 'xx.'], [0, 1, 2], 3],
  ['a tie keeps the column', ['xxx', 'xxx', 'xx.'], [0, 1, 2], 2],
  ['a mostly empty column goes', ['xxx', 'xx.', 'xx.'], [0, 1], 3],
  ['columns with the same gaps go together', ['xxxx', 'xx..', 'xx..', 'xx..'], [0, 1], 4],
  ['two sparse columns go, though neither gains alone', ['xxx.', 'xx.x', 'xx..', 'xx..'], [0, 1], 4],
  ['an early choice is taken back', ['xx.xx', ...Array<string>(5).fill('xxx..')], [0, 1, 2], 5],
])('%s', (_, lines, columns, rows) => {
  expect(columnsOfRows(rowsOf(lines))).toEqual({ columns, rows })
})

test('no one column would add cells by going or by coming back, and those that must stay do', () => {
  const lines = fc.array(fc.stringMatching(/^[xxx.]{6}$/), { minLength: 1, maxLength: 30 })
  const property = fc.property(lines, fc.integer({ min: -3, max: 5 }), (lines, needed) => {
    const complete = (columns: number[]) => lines.filter((line) => columns.every((j) => line[j] === 'x')).length
    const { columns, rows } = columnsOfRows(rowsOf(lines), (j) => j === needed)
    expect(rows).toBe(complete(columns))
    if (needed >= 0) expect(columns).toContain(needed)
    for (const j of [0, 1, 2, 3, 4, 5].filter((j) => j !== needed)) {
      const other = columns.includes(j) ? columns.filter((k) => k !== j) : [...columns, j]
      expect(complete(other) * other.length).toBeLessThanOrEqual(rows * columns.length)
    }
  })
  fc.assert(property, { seed: 1, numRuns: 500 })
})

test('parts count by their rows', () => {
  const parts = [
    { rows: 10, columns: ['a', 'b'] },
    { rows: 1, columns: ['c', 'b', 'a'] },
  ]
  expect(columnsOfParts(parts)).toEqual({ columns: ['a', 'b'], rows: 11 })
  expect(columnsOfParts(parts, ['c'])).toEqual({ columns: ['a', 'b', 'c'], rows: 1 })
  expect(columnsOfParts(parts, [], ['b'])).toEqual({ columns: ['b'], rows: 11 })
})
