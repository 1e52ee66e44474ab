import { createRowDecoder, encodeRow, type RowLayout } from '../../../src/input/rows'
import { headers } from './samples'
import { avro, decode, layout, recordOf, rowsOf, timesOf } from './support'

const SCHEMA = recordOf({ a: 'double', b: 'double', t: 'double' })
const ENCODERS = {
  json: (row) => JSON.stringify(row),
  avro: (row) => avro(SCHEMA, row),
  own: (row) => encodeRow({ columns: Object.keys(row), timeMs: null, values: Object.values(row) }),
}

describe.each(Object.entries(ENCODERS))('in %s', (format, encode) => {
  const read = (choices: Partial<RowLayout>, row, rest = {}) =>
    decode(layout(format, ['a', 'b'], { schema: JSON.stringify(SCHEMA), ...choices }), encode(row), rest)

  test('a marker may be for one column', () => {
    const rows = [
      { a: 0, b: 1, t: 0 },
      { a: 1, b: 0, t: 0 },
    ].flatMap((row) => rowsOf(read({ missing: ['b=0'] }, row)))
    expect(rows).toEqual([[0, 1], 'missing b'])
  })

  test('every --where must hold, on a field, the key or a header', () => {
    const where = Object.entries({ a: '1', t: '2', key: 'k', 'header.site': 's' }).map(([field, value]) => ({
      field,
      value,
    }))
    const [row, outside] = [
      { a: 1, b: 5, t: 2 },
      { key: Buffer.from('k'), headers: headers({ site: 's' }) },
    ]
    const changes = [
      [{}, {}],
      [{ a: 0 }, {}],
      [{ t: 0 }, {}],
      [{}, { key: Buffer.from('j') }],
      [{}, { headers: undefined }],
    ]
    const rows = changes.flatMap(([inside, around]) =>
      rowsOf(read({ where }, { ...row, ...inside }, { ...outside, ...around })),
    )
    expect(rows).toEqual([[1, 5], 'skipped', 'skipped', 'skipped', 'skipped'])
  })

  test('a unit or a pattern settles the time', () => {
    expect(timesOf(read({ time: 't', timeUnit: 'ms' }, { a: 1, b: 1, t: 5 }))).toEqual([5])
    expect(timesOf(read({ time: 't', timeFormat: '%Y%m%d' }, { a: 1, b: 1, t: 19700102 }))).toEqual([86_400_000])
  })
})

test('a dash is missing, as in a file', () => {
  expect(rowsOf(decode(layout('json', ['a']), '{"a":"-"}'))).toEqual(['missing a'])
})

test('a format that this release does not know is refused', () => {
  expect(() => createRowDecoder(layout('cbor', ['a']), null)).toThrow(/"cbor".*Upgrade/)
})
