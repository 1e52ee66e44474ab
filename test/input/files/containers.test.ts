// Zip archives, workbooks, and JSON that is not a record to a line.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import fc from 'fast-check'
import { unzipSync, zipSync } from 'fflate'
import { oneRecordToALine } from '../../../src/input/files/json'
import { npy, read, refusal } from './support'

const CSV = 'flow,head\n1.5,40\n2.5,47\n'
const ROWS = [
  [1.5, 40],
  [2.5, 47],
]
const written = (name) => readFileSync(join(__dirname, 'written', name))
const zip = (files, level: 0 | 6 = 6) =>
  Buffer.from(
    zipSync(
      Object.fromEntries(Object.entries(files).map(([name, content]) => [name, Buffer.from(content as string)])),
      { level },
    ),
  )

/** Makes the directory say that the first file unpacks to this size. */
function declaring(archive, size) {
  archive.writeUInt32LE(size, archive.indexOf('PK\x01\x02') + 24)
  return archive
}

describe('a zip archive', () => {
  test('of one table is that table, whatever its format and whatever macOS has added', async () => {
    expect(
      (await read(zip({ 'logs/': '', 'logs/a.csv': CSV, '__MACOSX/logs/._a.csv': 'x', '.DS_Store': 'x' }))).rows,
    ).toEqual(ROWS)
    expect((await read(zip({ 'arr_0.npy': npy(ROWS) }))).rows).toEqual(ROWS)
    expect((await read(zip({ 'a.parquet': written('polars.parquet') }))).rows).toHaveLength(12)
  })

  test('of several names them and the flag', async () => {
    const both = zip({ 'logs/a.csv': 'x\n1\n', 'logs/b.csv': CSV })
    await expect(read(both)).rejects.toMatchObject(refusal(/"logs\/a.csv", "logs\/b.csv".*--table/))
    await expect(read(both, { table: 'c.csv' })).rejects.toMatchObject(refusal(/--table.*logs\/b.csv/))
    expect((await read(both, { table: 'B.csv' })).rows).toEqual(ROWS)
  })

  test('is refused if it is damaged, cut short, or unpacks too far', async () => {
    const stored = zip({ 'a.csv': CSV }, 0)
    await expect(read(stored.subarray(0, -30))).rejects.toMatchObject(refusal(/cannot be unpacked/))
    stored.write('9', stored.indexOf('2.5'))
    await expect(read(stored)).rejects.toMatchObject(refusal(/checksum/))
    await expect(read(declaring(zip({ 'a.csv': CSV }), 1e9))).rejects.toMatchObject(refusal(/200 times/))
    await expect(read(declaring(zip({ 'a.csv': CSV.repeat(99) }), 50))).rejects.toMatchObject(refusal(/too many bytes/))
  })
})

describe('a workbook', () => {
  const book = written('openpyxl.xlsx')

  test.each([[['at']], [['day', 'clock']]])('gives the table under its title, with the times of %j', async (time) => {
    const { columns, rows, times } = await read(zip({ 'book.xlsx': book }), { table: 'south', time })
    expect(columns).toEqual(['flow, m³/h', 'head'])
    expect(rows).toEqual([...Array(12).keys()].map((i) => [10 * (i + 0.125), i === 3 ? NaN : 40 - i * i]))
    expect(times).toEqual(rows.map((_, i) => Date.UTC(2026, 2, 2, 6, i)))
  })

  test('names those of its sheets that hold numbers', async () => {
    await expect(read(book)).rejects.toMatchObject(
      refusal(/several sheets: "North", "South"\. Choose one with --table/),
    )
  })

  test('is refused past its limit, and if it understates its size', async () => {
    const again = () => zip(unzipSync(book))
    await expect(read(declaring(again(), 2e8))).rejects.toMatchObject(refusal(/limit of 128 MiB/))
    await expect(read(declaring(again(), 5))).rejects.toMatchObject(refusal(/too many bytes/))
  })
})

describe('JSON', () => {
  const records = ROWS.map(([flow, head]) => ({ flow, head }))

  test.each([
    ['an array on one line', JSON.stringify(records)],
    ['an indented array', `\ufeff${JSON.stringify(records, null, 2).replaceAll('\n', '\r\n')}`],
    ['an array with an item to a line', `[\n${records.map((record) => JSON.stringify(record)).join(',\n')}\n]\n`],
    ['an array of arrays', JSON.stringify(ROWS)],
    ['indented documents', records.map((record) => JSON.stringify(record, null, 1)).join('\n')],
  ])('as %s', async (_, text) => expect(await read(text)).toMatchObject({ rows: ROWS, faults: [] }))

  test('a cut item, or one that is no record, is one dead letter', async () => {
    const { rows, faults } = await read(`[${JSON.stringify(records[0])},null,${JSON.stringify(records[1])},{"flow":3`)
    expect([rows[0], rows[2], faults.map(({ row }) => row)]).toEqual([...ROWS, [2, 4]])
  })

  test('a lone record that wraps the rows is not taken for one row', async () => {
    await expect(read(JSON.stringify({ page: 1, data: records }))).rejects.toMatchObject(refusal(/--each data\./))
  })

  test('any array gives its items, however its bytes arrive', async () => {
    const items = fc.array(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 2 })), { minLength: 1 })
    const check = async (values, indent, size) => {
      const bytes = Buffer.from(JSON.stringify(values, null, indent))
      const pieces = Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) =>
        bytes.subarray(i * size, (i + 1) * size),
      )
      const chunks = () => Readable.from(pieces)
      const text = await oneRecordToALine({ name: '', notes: [], chunks })
      const lines = Buffer.concat(await Readable.from(text.chunks('read')).toArray())
        .toString()
        .trimEnd()
        .split('\n')
      expect(JSON.stringify(lines.map((line) => JSON.parse(line)))).toBe(JSON.stringify(values))
    }
    await fc.assert(fc.asyncProperty(items, fc.nat(2), fc.integer({ min: 1, max: 99 }), check), {
      seed: 1,
      numRuns: 150,
    })
  })
})
