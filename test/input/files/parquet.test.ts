import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { createParquet } from '../../../src/input/files/parquet/writer'
import { freshPath, read, readPath, refusal } from './support'

const written = (name) => join(__dirname, 'written', `${name}.parquet`)
const ROWS = [...Array(12).keys()]
const minutesFrom = (hour) => ROWS.map((i) => Date.UTC(2026, 2, 2, hour, i))

describe.each(['pyarrow', 'int96', 'polars', 'duckdb'])('as %s writes it', (name) => {
  test('numbers, nulls, decimals and nested fields', async () => {
    const { columns, rows, times, kinds } = await readPath(written(name), { time: ['at'], exclude: ['serial'] }, 5)
    expect(columns).toEqual(['flow', 'cost', 'motor.amps', 'motor.axes.0', 'motor.axes.1'])
    expect(rows).toEqual(ROWS.map((i) => [i === 3 ? NaN : i * 1.1, (i - 6) / 10, i / 4, i, -i - 1]))
    expect(times).toEqual(minutesFrom(6))
    expect(kinds).toMatchObject({ running: 'boolean', serial: 'unchosen', clock: 'text', pump: 'text' })
  })

  test('a 64-bit id keeps its digits, and a boolean is read if it is named', async () => {
    const options = { by: ['serial'], columns: ['running', 'cost'], where: [{ field: 'pump', value: 'b' }] }
    const { rows, labels, numbers, skipped } = await readPath(written(name), options, 4)
    expect(rows).toEqual([1, 3, 5, 7, 9, 11].map((i) => [(i - 6) / 10, Number(i % 3 === 0)]))
    expect([new Set(labels), numbers, skipped]).toEqual([new Set(['1152921504606846977']), [2, 4, 6, 8, 10, 12], 6])
  })
})

test("Spark's LZ4 has the framing of Hadoop", async () => {
  expect((await readPath(written('spark'))).rows).toEqual(ROWS.map((i) => [i * 1.1]))
})

test('--timezone places a local time, and leaves an instant alone', async () => {
  const timesOf = async (...time) => (await readPath(written('pyarrow'), { time, timezone: 'Europe/Rome' })).times
  expect(await timesOf('at')).toEqual(minutesFrom(6))
  expect(await timesOf('local')).toEqual(minutesFrom(5))
  expect(await timesOf('day', 'clock')).toEqual(minutesFrom(5))
})

test('a column that is not chosen is not read, so damage to it costs nothing', async () => {
  const bytes = readFileSync(written('polars'))
  const { parquetMetadata } = await import('hyparquet')
  const { row_groups: groups } = parquetMetadata(new Uint8Array(bytes).buffer)
  const chunk = groups[0].columns.find(({ meta_data }) => meta_data.path_in_schema[0] === 'flow').meta_data
  const start = Number(chunk.dictionary_page_offset ?? chunk.data_page_offset)
  bytes.fill(255, start, start + Number(chunk.total_compressed_size))
  expect((await read(bytes, { columns: ['cost'] })).rows).toHaveLength(12)
  await expect(read(bytes)).rejects.toMatchObject(refusal(/cannot be read as Parquet/))
})

test('a gzipped file is read, and one that is cut short is refused', async () => {
  const bytes = readFileSync(written('duckdb'))
  expect((await read(gzipSync(bytes))).rows).toEqual((await read(bytes)).rows)
  await expect(read(bytes.subarray(0, -20))).rejects.toMatchObject(refusal(/Copy or export it again/))
})

test('a footer with the last bit of any byte changed gives rows or a usage error', async () => {
  const { parquetWriteBuffer } = await import('hyparquet-writer')
  const bytes = Buffer.from(parquetWriteBuffer({ columnData: [{ name: 'at', data: [1.5], type: 'DOUBLE' }] }))
  const outcomes = new Set()
  for (let at = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8); at < bytes.length; at++) {
    const damaged = Buffer.from(bytes.with(at, bytes[at] ^ 1))
    outcomes.add(
      await read(damaged).then(
        () => 'read',
        ({ name }) => name,
      ),
    )
  }
  expect(outcomes).toEqual(new Set(['read', 'UsageError']))
})

test('what is written reads back to the same bits, in batches of any size', async () => {
  const cell = fc.double({ noNaN: true })
  const table = fc.array(fc.tuple(cell, cell), { minLength: 1, maxLength: 1500, size: 'max' })
  const check = async (rows, size) => {
    const path = freshPath()
    const file = await createParquet(
      path,
      ['a', 'b'].map((name) => ({ name, type: 'number' })),
    )
    for (const row of rows) await file.writeRow(row)
    await file.close()
    const found = await readPath(path, {}, size)
    expect(found.rows.flat()).toEqual(rows.flat())
    expect(found.sizes.slice(0, -1).filter((each) => each !== size)).toEqual([])
  }
  await fc.assert(fc.asyncProperty(table, fc.integer({ min: 1, max: 900 }), check), { seed: 1, numRuns: 12 })
})

test.each([{ type: 'INT64' }, { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 16 }, { type: 'BYTE_ARRAY' }])(
  'a decimal of 18 digits is the nearest double, as $type',
  async (stored) => {
    const { parquetWriteBuffer } = await import('hyparquet-writer')
    const digits = fc.sample(fc.noBias(fc.bigInt({ min: -(10n ** 17n), max: 10n ** 17n })), { seed: 1, numRuns: 200 })
    const element = { name: 'cost', repetition_type: 'OPTIONAL', converted_type: 'DECIMAL', precision: 18, scale: 7 }
    const schema = [
      { name: 'root', num_children: 1 },
      { ...element, ...stored },
    ]
    const bytes = parquetWriteBuffer({ columnData: [{ name: 'cost', data: [...digits, null] }], schema })
    const { rows } = await read(Buffer.from(bytes))
    expect(rows.flat()).toEqual([...digits.map((unscaled) => Number(`${unscaled}e-7`)), NaN])
  },
)
