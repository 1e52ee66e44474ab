import { gzipSync } from 'node:zlib'
import { openFileSource } from '../../../src/jobs/sources/file'
import { readingsReader } from '../../../src/input/rows/readings-input'
import { silentLogger } from '../../../src/support/logger'
import { avroFile } from '../../input/files/avro-support'
import { lines, npy, readPath, saved } from '../../input/files/support'

/** What a fleet's file publishes: [row, device, time, samples or fault] for each reading. */
async function published(content, options) {
  const context = { options, logger: silentLogger, signal: new AbortController().signal }
  const input = await openFileSource(saved(content), context)
  const readings = []
  let records = 0
  try {
    for await (const value of input.records(context, 1e6)) {
      records++
      readingsReader({ include: null, exclude: [], pivot: [] })(value, {
        reading: (device, timeMs, row) => readings.push([row, device, timeMs, {}]),
        sample: (column, sample) => (readings.at(-1)[3][column] = sample),
        reject: ({ reason }, device, timeMs, row) => readings.push([row, device, timeMs, reason]),
        skip() {},
      })
    }
  } finally {
    await input.file.close()
  }
  return { readings, records, skipped: input.file.skipped }
}

describe('a wide file', () => {
  const records = [
    { t: 2, id: '007', a: 1, b: 2 },
    { t: 1, id: '7', a: 3, b: null },
    { t: 2, id: null, a: 4, b: 5 },
    { t: 1, id: '007', a: 6, b: 7 },
  ]
  const types = { t: 'double', id: ['null', 'string'], a: 'double', b: ['null', 'double'] }
  const schema = { type: 'record', name: 'R', fields: Object.entries(types).map(([name, type]) => ({ name, type })) }
  const csv = 't,id,a,b\n' + lines(4, (i) => Object.values(records[i]).join())

  test.each([
    ['CSV', csv],
    ['gzip', gzipSync(csv)],
    ['JSON Lines', lines(4, (i) => JSON.stringify(records[i]))],
    ['Avro', avroFile(schema, records)],
  ])('in %s is sorted by time, with its keys as they are spelt and all its columns', async (_, content) => {
    expect((await published(content, { by: ['2'], time: ['t'], exclude: ['b'] })).readings).toEqual([
      [2, '7', 1000, { a: 3 }],
      [4, '007', 1000, { a: 6, b: 7 }],
      [1, '007', 2000, { a: 1, b: 2 }],
      [3, null, 2000, 'no-key'],
    ])
    const table = await readPath(saved(content), { by: ['id'] })
    expect(table.labels).toEqual(['007', '7', '', '007'])
    const timeless = await published(content, { by: ['id'] })
    expect(timeless.readings.map(([row, , timeMs]) => [row, timeMs])).toEqual([1, 2, 3, 4].map((row) => [row, NaN]))
  })

  test('a bad cell rejects its row only if its column is chosen', async () => {
    const { readings } = await published('s,n,a,b\nx,1,ERR,1\nx,2,2,ERR\nx,3\nx,4,4,4\n', {
      by: ['s,n'],
      columns: ['a'],
    })
    expect(readings.map(([, device, , content]) => [device, content])).toEqual([
      ['x/1', 'not-a-number'],
      ['x/2', { a: 2 }],
      [null, 'malformed'],
      ['x/4', { a: 4, b: 4 }],
    ])
  })

  test('keys may be the numbers of an array, or longer than a double holds', async () => {
    const array = npy([
      [7, 1.5],
      [NaN, 2],
      [8, Infinity],
    ])
    expect((await published(array, { by: ['1'] })).readings).toEqual([
      [1, '7', NaN, { c2: 1.5 }],
      [2, null, NaN, 'no-key'],
      [3, '8', NaN, 'not-a-number'],
    ])
    const { readings } = await published('{"id":90071992547409931,"a":1}\n', { by: ['id'] })
    expect(readings[0][1]).toBe('90071992547409931')
  })

  test('a long one is cut into records, and rows of one time keep their order', async () => {
    const { readings, records: count } = await published('t,id,a\n' + lines(9000, (i) => `${i % 3},p${i % 7},${i}`), {
      by: ['id'],
      time: ['t'],
    })
    const expected = [0, 1, 2].flatMap((t) => Array.from({ length: 3000 }, (_, k) => 3 * k + t))
    expect(readings).toEqual(expected.map((i) => [i + 1, `p${i % 7}`, (i % 3) * 1000, { a: i }]))
    expect(count).toBeGreaterThan(1)
  })
})

test("a historian's long layout gives a sample to a row, with each sensor's own markers", async () => {
  const text =
    't,tag,value,quality\n1,flow,99,192\n1,wave,99,192\n2,wave,Shutdown,192\n2,flow,Shutdown,192\n3,,1,192\n3,flow,5,0\n'
  const options = {
    time: ['t'],
    pivot: ['tag'],
    value: 'value',
    missing: ['wave=99', 'wave=Shutdown'],
    where: ['quality=192'],
  }
  const { readings, skipped } = await published(text, options)
  expect([readings.map((reading) => reading[3]), skipped]).toEqual([
    [{ flow: 99 }, {}, {}, 'not-a-number', 'missing'],
    1,
  ])
})

test.each([
  ['lines', (record) => JSON.stringify(record)],
  ['indented documents', (record) => JSON.stringify(record, null, 2)],
])('--each takes apart %s', async (_, write) => {
  const records = [
    {
      id: 'a}',
      values: [
        { t: 2, v: 1 },
        { t: 1, v: 2 },
      ],
    },
    { id: 'b', values: [{ t: 1, v: 3 }, { v: 4 }] },
  ]
  const { readings } = await published(records.map(write).join('\n'), {
    each: 'values',
    by: ['id'],
    time: ['values.t'],
  })
  expect(readings).toEqual([
    [2, 'b', NaN, 'no-time'],
    [1, 'a}', 1000, { 'values.v': 2 }],
    [2, 'b', 1000, { 'values.v': 3 }],
    [1, 'a}', 2000, { 'values.v': 1 }],
  ])
})
