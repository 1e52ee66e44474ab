import { deflateRawSync, gzipSync } from 'node:zlib'
import { avroBlock, avroFile, avroHeader, long, READING, READINGS } from './avro-support'
import { lines, npy, read, refusal } from './support'

describe('.npy', () => {
  const rows = Array.from({ length: 7 }, (_, i) => [i, -i - 1, i * 1000])

  describe.each(['<f8', '>f8', '<f4', '>f4', '<i4'])('%s', (type) => {
    test.each([false, true])('column-major %s, plain and gzipped', async (columnMajor) => {
      const file = npy(rows, { type, columnMajor })
      const expected = { rows, sizes: [3, 3, 1], numbers: [1, 2, 3, 4, 5, 6, 7], columns: ['c1', 'c2', 'c3'] }
      expect(await read(file, {}, 3)).toMatchObject(expected)
      expect(await read(gzipSync(file), {}, 3)).toMatchObject(expected)
    })
  })

  test('time, where and missing', async () => {
    const file = npy(
      [
        [1, 7, -999.9],
        [2, 8, 1],
        [NaN, 7, 2],
      ],
      { type: '<f4' },
    )
    expect(await read(file, { time: ['1'], where: [{ field: 'c2', value: '7' }], missing: ['-999.9'] })).toMatchObject({
      rows: [
        [7, NaN],
        [7, 2],
      ],
      times: [1000, NaN],
      faults: [{ row: 3, reason: 'no-time' }],
      skipped: 1,
    })
  })

  test.each([
    [/not the size/, npy(rows).subarray(0, -1)],
    [/not the size/, gzipSync(npy(rows, { shape: '99999999999, 3' }))],
    [/shape/, npy(rows, { shape: '7, 3, 1' })],
    [/limit is 16384/, npy(rows, { shape: '1, 99999' })],
    [/"c8"/, npy(rows, { type: '<c8' })],
  ])('refuses %s', (message, file) => expect(read(file)).rejects.toMatchObject(refusal(message)))
})

describe('JSON Lines', () => {
  test('nested fields, times, where, and bad lines', async () => {
    const text = [
      '{"at":{"t":"13/03/2024 18:00"},"id":"a","m":{"x":1,"v":[2,3]}}',
      '',
      '{"m":{"v":[5,6],"x":"4.5"},"id":"a","at":{"t":"01/04/2024 18:00"}}',
      '{"at":{"t":"02/04/2024"},"id":"b","m":{"x":1,"v":[2,3]},"other":1}',
      '{"at":{"t":"02/04/2024"},"id":"a","m":{"x":nu',
      '{"id":"a","m":{"x":null,"v":[2,"high"]}}',
    ].join('\r\n')
    expect(await read('\ufeff' + text, { time: ['at.t'], where: [{ field: 'id', value: 'a' }] })).toMatchObject({
      columns: ['m.x', 'm.v.0', 'm.v.1'],
      rows: [
        [1, 2, 3],
        [4.5, 5, 6],
        [NaN, NaN, NaN],
        [NaN, 2, NaN],
      ],
      times: [Date.UTC(2024, 2, 13, 18), Date.UTC(2024, 3, 1, 18), NaN, NaN],
      faults: [
        { row: 4, reason: 'malformed' },
        { row: 5, column: 2, reason: 'not-a-number' },
        { row: 5, reason: 'no-time' },
      ],
      skipped: 1,
    })
  })

  test.each(['{"x":1}', '{"x":1,"late":null}'])('a field that starts late is numeric after %s', async (early) => {
    const text = lines(10_000, (i) => (i < 8000 ? early : '{"x":1,"late":2}'))
    expect((await read(text)).columns).toEqual(['x', 'late'])
  })

  test.each(['{"x":1,}', '{\n"x" 1\n}'])('refuses the document %j', (text) =>
    expect(read(text)).rejects.toMatchObject(refusal(/not valid JSON/)),
  )
})

describe('Avro containers', () => {
  test.each(['null', 'deflate', 'snappy', 'zstandard'])('codec %s', async (codec) => {
    expect(await read(avroFile(READING, READINGS, codec), { time: ['at'] }, 3)).toMatchObject({
      columns: ['flow', 'axes.0', 'axes.1'],
      rows: READINGS.map(({ flow, axes }) => [flow ?? NaN, ...axes]),
      times: READINGS.map(({ at }) => at),
      sizes: [3, 3, 3, 1],
    })
  })

  test('where', async () => {
    const result = await read(avroFile(READING, READINGS), { where: [{ field: 'device', value: 'b' }] })
    expect(result).toMatchObject({ numbers: [2, 4, 6, 8, 10], skipped: 5 })
  })

  const withBlock = (codec, block) => Buffer.concat([avroHeader(READING, codec), block])
  const endlessArray = Buffer.concat([long(1), long(0), long(0), long(2 ** 40)])
  test.each([
    [/block 3.*ends too soon/, avroFile(READING, READINGS).subarray(0, -20)],
    [/claims 1099511627776 records/, withBlock('null', avroBlock(2 ** 40, Buffer.alloc(4)))],
    [/limit is 64 MiB/, withBlock('null', Buffer.concat([long(1), long(2 ** 40)]))],
    [/record 1, a count exceeds/, withBlock('null', avroBlock(1, endlessArray))],
    [/64 MiB once/, withBlock('deflate', avroBlock(1, deflateRawSync(Buffer.alloc(65 << 20), { level: 1 })))],
    [/64 MiB once/, withBlock('zstandard', avroBlock(1, Buffer.from('28b52ffda0000000700b000000', 'hex')))],
    [/too big/, withBlock('snappy', avroBlock(1, Buffer.from('ffffffff0700000000', 'hex')))],
    [/codec "xz"/, avroHeader(READING, 'xz')],
  ])('refuses %s', (message, file) => expect(read(file)).rejects.toMatchObject(refusal(message)))
})
