import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { fromRows, toRows } from '../../../src/kernels/matrix'
import { CsvWriter, writeNpy } from '../../../src/input/files/output'
import { sortByTime, sortRows } from '../../../src/input/files/sort'
import { freshPath, npy } from './support'

async function* streamOf(items) {
  yield* items
}

async function collected(stream) {
  const items = []
  for await (const item of stream) items.push(item)
  return items
}

describe('CsvWriter', () => {
  test('numbers read back to the same doubles', async () => {
    const rows = fc.sample(fc.array(fc.double(), { minLength: 3, maxLength: 3 }), { seed: 1, numRuns: 6000 })
    rows.push([-0, 5e-324, 1e21])
    const path = freshPath()
    const writer = await CsvWriter.create(path, ['row', 'a', 'b', 'c'])
    await writer.writeMatrix(fromRows(rows), String, 3)
    await writer.close()
    const written = readFileSync(path, 'utf8').trim().split('\n').slice(1)
    expect(written.map((line) => line.split(',').map(Number))).toEqual(rows.map((row, i) => [i, ...row]))
  })

  test('numbers are spelt as String spells them', async () => {
    const between = (min, max) => fc.integer({ min, max })
    const short = fc.tuple(fc.noBias(between(-1e9, 1e9)), between(0, 9), between(-110, 20))
    const number = fc.oneof(
      fc.noBias(fc.double({ min: 1e-110, max: 1e22, noNaN: true })),
      short.map(([digits, cut, power]) => Number(`${Math.round(digits / 10 ** cut)}e${power}`)),
      fc.tuple(between(-20, 16), between(-4, 4)).map(([power, steps]) => Number(`1e${power}`) * (1 + steps * 2 ** -52)),
      fc.tuple(between(1, 1 << 20), between(0, 60)).map(([whole, power]) => whole / 2 ** power),
    )
    const numbers = fc.sample(number, { seed: 2, numRuns: 30_000 })
    const path = freshPath()
    const writer = await CsvWriter.create(path, [])
    await writer.writeMatrix(fromRows([numbers]), () => '', 0)
    await writer.close()
    expect(readFileSync(path, 'utf8').trim().split(',').slice(1)).toEqual(numbers.map(String))
  })

  test('pads short rows, keeps text from being a formula, and takes rows back', async () => {
    const path = freshPath()
    const writer = await CsvWriter.create(path, ['=cmd()', 'é,"b"', 'x;@y', '\t+1'])
    await writer.writeMatrix(fromRows([[1.5]]), () => '1', 3)
    const position = writer.size
    await writer.writeRow(['taken back', 1, 2, 3])
    await writer.flush()
    await writer.truncate(position)
    await writer.writeRow(['-x', -1, null, 0])
    await writer.close()
    expect(readFileSync(path, 'utf8')).toBe(`'=cmd(),"é,""b""","x;'@y",\\t+1\n1,1.5,,\n'-x,-1,,0\n`)
  })
})

test('writeNpy writes the format, and no more rows than it declared', async () => {
  const rows = [1, 2, 3].map((i) => [i, -i / 3])
  const path = freshPath()
  const parts = [rows.slice(0, 2), rows.slice(2), rows].map((part) => ({ matrix: fromRows(part) }))
  await expect(writeNpy(path, [3, 2], streamOf(parts))).rejects.toThrow(/does not fit/)
  expect(readFileSync(path)).toEqual(npy(rows))
})

describe('sortRows', () => {
  const rank = (key) => (Number.isNaN(key) ? -1 : key)
  const expectSorted = async (keys, memoryBytes) => {
    const rows = keys.map((key, i) => [...key, i])
    const input = [rows.slice(0, 5), rows.slice(5)].map((part) => fromRows(part, 3))
    const output = await collected(sortRows(streamOf(input), 2, 7, memoryBytes))
    expect(output.flatMap(toRows)).toEqual(rows.toSorted((a, b) => rank(a[0]) - rank(b[0]) || rank(a[1]) - rank(b[1])))
    expect(output.slice(0, -1).filter((batch) => batch.rows !== 7)).toEqual([])
  }
  const key = fc.tuple(fc.constantFrom(NaN, 0, 1, 2, 3), fc.nat(3))

  test('is stable, with NaN first, in memory and on disk', async () => {
    const property = fc.asyncProperty(fc.array(key, { size: 'medium' }), fc.constantFrom(500, 1e6), expectSorted)
    await fc.assert(property, { seed: 2, numRuns: 30 })
  })

  test('merges more runs than its memory has rows', () => expectSorted(fc.sample(key, { seed: 2, numRuns: 400 }), 100))

  test('passes sorted rows through', () =>
    expectSorted(
      Array.from({ length: 100 }, (_, i) => [i, 0]),
      500,
    ))
})

test('sortByTime keeps each row with its number and faults', async () => {
  const fault = (index, detail) => ({ index, column: 0, reason: 'not-a-number', detail })
  const batch = (times, rowNumbers, faults) => ({
    rows: 2,
    values: Float64Array.from(times, (time) => time * 10),
    times: Float64Array.from(times),
    rowNumbers,
    faults,
  })
  const input = [
    batch([3, 1], 1, [fault(0, 'é\n'), fault(0, 'b')]),
    batch([NaN, 2], Float64Array.of(4, 9), [fault(0, 'c')]),
  ]
  const output = await collected(sortByTime(streamOf(input), 1, 2))
  expect(output.map(({ values, rowNumbers, faults }) => [[...values], [...rowNumbers], faults])).toEqual([
    [[NaN, 10], [4, 2], [fault(0, 'c')]],
    [
      [20, 30],
      [9, 1],
      [fault(1, 'é\n'), fault(1, 'b')],
    ],
  ])
})

test('labels beyond the room in memory come back from disk', async () => {
  const labels = Array.from({ length: 3000 }, (_, i) => `réquest ${i % 2800}`.padEnd(10_000))
  const times = Float64Array.from(labels, (_, i) => -i)
  const batch = { rows: labels.length, values: times, times, rowNumbers: 1, faults: [], labels }
  const output = await collected(sortByTime(streamOf([batch]), 1, 1000))
  expect(output.flatMap((sorted) => sorted.labels)).toEqual(labels.toReversed())
})
