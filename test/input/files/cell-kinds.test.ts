// Cells and lines that pass for something which they are not.
import { lines, read } from './support'

const jsonLines = (count, record) => lines(count, (i) => JSON.stringify(record(i)))

test.each(['%IW64', '#2', '//north/pump'])(
  '%s is a device where rows start with a name, and a remark is still none',
  async (name) => {
    const { labels, faults } = await read(
      `tag,a,b\n${name},1.5,2\nP1,3.5,4\n% stopped, 2 h\n${name},5.5,7\nP1,1.5,9\n`,
      { by: ['tag'] },
    )
    expect([labels, faults]).toEqual([[name, 'P1', name, 'P1'], []])
  },
)

test.each([
  ['042', [], [1]],
  ['42', [], [2, 3]],
  ['42', ['id'], [2]],
])('--where id=%s with --by %j keeps the rows %j', async (value, by, numbers) => {
  const found = await read('id,a\n042,1.5\n42,2.5\n42.0,7.5\n', { by, where: [{ field: 'id', value }] })
  expect(found.numbers).toEqual(numbers)
})

test.each([',', ' '])('a second header that is commented out like the first is followed (%j)', async (delimiter) => {
  const text = '# node t rx tx\nn1 1 2.5 3\nn1 2 4.5 5\n# rx was off for a while\n# node t volts rx\nn1 3 230 6.5\n'
  const { rows } = await read(text.replace(/(?<!#) (?!.*while)/g, delimiter))
  expect(rows).toEqual([
    [1, 2.5, 3],
    [2, 4.5, 5],
    [3, 6.5, NaN],
  ])
})

test('a bare nan or inf in JSON costs only its cell', async () => {
  const { rows, faults } = await read(
    '{"a":1,"b":2}\n{"a":2,"b":nan}\n{"a":3,"b":-nan}\n{"a":4,"b":-inf,"c":"info nan"}\n',
  )
  expect(rows.map(([a]) => a)).toEqual([1, 2, 3, 4])
  expect(faults).toMatchObject([{ row: 4, column: 1, reason: 'not-a-number' }])
})

describe.each([
  ['CSV', `a,open,p,status,seen_at\n${lines(20, (i) => `${i * i},${i % 2 ? 'TRUE' : 'FALSE'},ERR,ERR,${1.7e12 + i}`)}`],
  ['JSON', jsonLines(20, (i) => ({ a: i * i, open: i % 2 === 1, p: 'ERR', status: 'ERR', seen_at: 1.7e12 + i }))],
])('in %s', (_, text) => {
  test('true and false are 1 and 0 only where --columns names them', async () => {
    expect((await read(text, { columns: ['*'] })).kinds.open).toBe('boolean')
    expect((await read(text, { columns: ['open'] })).rows.slice(0, 3).map((row) => row[1])).toEqual([0, 1, 0])
  })

  test('a sensor that only fails is no text, and a status is', async () => {
    expect((await read(text)).kinds).toMatchObject({ p: 'broken', status: 'text' })
    expect((await read(text, { isFleet: true })).kinds).toMatchObject({ p: 'number', status: 'text' })
  })
})

test('false among numbers is no zero', async () => {
  const { faults } = await read(
    jsonLines(9, (i) => ({ a: i === 4 ? false : i })),
    { columns: ['a'] },
  )
  expect(faults).toMatchObject([{ row: 5, reason: 'not-a-number' }])
})

test('a field that a fifth of the records have is sparse', async () => {
  const { kinds } = await read(jsonLines(50, (i) => ({ a: i, ...(i % 5 === 0 && { b: i }), c: null })))
  expect(kinds).toEqual({ a: 'number', b: 'sparse', c: 'empty' })
})

test('in a long layout, each sensor has its own unit', async () => {
  const text = 'value;tag\n21,5 °C;temp\n1,5 kW;power\n63 %;rh\n900 W;power\n22 °C;temp\n4 bar;temp\n7;count\n'
  const { rows, faults } = await read(text, { pivot: ['tag'], value: 'value' })
  expect(rows.flat()).toEqual([21.5, 1.5, 63, 0.9, 22, NaN, 7])
  expect(faults).toMatchObject([{ row: 6 }])
})

test('--encoding UTF-8 takes nothing from a file with no byte-order mark', async () => {
  expect((await read('flow,head\n1,2\n', { encoding: 'UTF-8' })).columns).toEqual(['flow', 'head'])
})

test('--where overlooks the differences that cannot be seen', async () => {
  const { numbers } = await read('site,a\nS\u00fcd 1,1\nNord,2\n', {
    where: [{ field: 'site', value: 'Su\u0308d\u00a01' }],
  })
  expect(numbers).toEqual([1])
})
