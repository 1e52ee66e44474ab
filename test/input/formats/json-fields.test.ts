import { listFields } from '../../../src/input/fields/field-tree'
import { parseJsonDatum } from '../../../src/input/formats/json/parse'
import { decode, kinds, layout, rowsOf, TIMESTAMP } from '../rows/support'

const read = (text, columns, rest = {}) => decode(layout('json', columns, rest), text)

test.each([
  ['{"b":2,"a":-1.5e3}', ['a', 'b'], [-1500, 2]],
  ['\uFEFF {"a":" 2.5 "}\n', ['a'], [2.5]],
  ['{"a":{"b":[0,{"c":3}]},"x.y":{"z":4}}', ['a.b.1.c', 'x.y.z'], [3, 4]],
  ['[1,2]', ['value.1'], [2]],
  ['{"a":1,"b":NaN,"c":-Infinity,"NaN \\" NaN":2}', ['a', 'NaN " NaN'], [1, 2]],
  ['{"__proto__":1}', ['__proto__'], [1]],
  ['{"a":NaN}', ['a'], 'missing a'],
  ['{"a":1,"b":null}', ['a', 'b'], 'missing b'],
  ['{"a":"#N/A"}', ['a'], 'missing a'],
  ['{"a":-200}', ['a'], 'missing a'],
  ['{"a":[1]}', ['a.length'], 'missing a.length'],
  ['{}', ['constructor'], 'missing constructor'],
  ['{"a":1e999}', ['a'], 'not-a-number a'],
  ['{"a":true}', ['a'], 'not-a-number a'],
  ['{"a":{"b":1}}', ['a'], 'not-a-number a'],
  ['{"a":1', ['a'], 'undecodable'],
  ['7', ['a'], 'undecodable'],
  ['', ['a'], 'undecodable'],
])('%s gives %j as %j', (text, columns, expected) => {
  expect(rowsOf(read(text, columns, { missing: ['-200'] }))).toEqual([expected])
})

test("the time is a field's, or the record's, and NaN if the record is undecodable", () => {
  const times = ['"2023-11-14T22:13:21Z"', '1700000001', '1700000001000', '"1700000001000000"']
  for (const time of times) expect(read(`{"t":${time}}`, ['a'], { time: 't' }).times).toBe(TIMESTAMP + 1000)
  expect([read('{"a":1}', ['a']).times, read('{', ['a']).times]).toEqual([TIMESTAMP, NaN])
  expect(rowsOf(read('{"a":1}', ['a'], { time: 't' }))).toEqual(['no-time t'])
})

test('--where skips other records, faulty or not, and those without the field', () => {
  const records = ['{"id":7,"a":1}', '{"id":"7","a":2}', '{"id":8}', '{"a":3}']
  const where = [{ field: 'id', value: '7' }]
  expect(records.flatMap((text) => rowsOf(read(text, ['a'], { where })))).toEqual([[1], [2], 'skipped', 'skipped'])
})

test('--where tells apart ids that round to one double', () => {
  const where = [{ field: 'id', value: '1152921504606846977' }]
  const records = ['{"id":1152921504606846977,"a":1}', '{"id":1152921504606846976,"a":2}']
  expect(records.flatMap((text) => rowsOf(read(text, ['a'], { where })))).toEqual([[1], 'skipped'])
})

test('a marker of --missing does not make a field text', () => {
  expect(kinds(listFields([{ a: 'off' }, { a: 'off' }, { a: 1 }], { missing: ['off'] }))).toBe('a')
})

test('a long array leaves room in the list for the fields after it', () => {
  const columns = listFields([{ wave: Array(50_000).fill(0), a: 1 }])
  expect([columns.length, columns.at(-1).name]).toEqual([4097, 'a'])
})

test('text beyond the limits is refused', () => {
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth)
  expect([100, 101, 1_000_000].map((depth) => parseJsonDatum(nested(depth)) !== null)).toEqual([true, false, false])
  expect(parseJsonDatum(JSON.stringify({ a: '['.repeat(50_000) }))).not.toBeNull()
  expect(parseJsonDatum(JSON.stringify({ a: ' '.repeat(4 << 20) }))).toBeNull()
})
