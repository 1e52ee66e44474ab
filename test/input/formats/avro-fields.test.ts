import { Type } from 'avsc'
import fc from 'fast-check'
import { fingerprint } from '../../../src/serde/binary/record-format'
import { asFields } from '../../../src/input/fields/datum'
import { RowBuilder } from '../../../src/input/fields/row-builder'
import { AvroFieldReader, AvroValues } from '../../../src/input/formats/avro/datum'
import { listAvroFields } from '../../../src/input/formats/avro-format'
import { canonicalForm, parseAvroSchema } from '../../../src/input/formats/avro/schema'
import { confluentHeader } from '../../../src/input/rows'
import { schemaWithData } from '../rows/random-avro'
import { avro, decode, double, kinds, layout, long, recordOf, rowsOf, SEED, TIMESTAMP } from '../rows/support'

const parse = (schema) => parseAvroSchema(JSON.stringify(schema))
const list = (schema, ...datums) => listAvroFields(parse(schema), datums)
const datumOf = (schema, bytes) => new AvroValues(parse(schema)).read(bytes, 0)
function readerOf(schema, columns) {
  const row = new RowBuilder(layout('avro', columns))
  return { reader: new AvroFieldReader(schema, row), values: row.values }
}
const leavesOf = (value, path = []) =>
  value && typeof value === 'object'
    ? Object.entries(value).flatMap(([key, item]) => leavesOf(item, [...path, key]))
    : [[path.join('.'), value]]
const read = (schema, bytes, columns, rest = {}, recordRest = {}) =>
  decode(layout('avro', columns, { schema: JSON.stringify(schema), ...rest }), bytes, recordRest)
const valueOf = (type, bytes, rest = {}) => rowsOf(read(recordOf({ a: type }), bytes, ['a'], rest))[0]
const logical = (logicalType, type = 'long') => ({ type, logicalType })
const text = (value) => avro('string', value)

test('on random schemas, what avsc writes is listed and read exactly', () => {
  const property = fc.property(schemaWithData, fc.nat(), ({ schema, datums }, pick) => {
    const oracle = Type.forSchema(schema, { wrapUnions: true })
    expect(canonicalForm(parse(schema))).toBe(JSON.stringify(oracle.schema()))
    const encoded = datums.map(({ value }) => oracle.toBuffer(value))
    const paths = [...new Set(datums.flatMap(({ numbers }) => [...numbers.keys()]))]
    expect(list(schema, ...encoded).map(({ name }) => name)).toEqual(expect.arrayContaining(paths))

    datums.forEach(({ numbers }, index) => {
      const leaves = new Map(leavesOf(asFields(datumOf(schema, encoded[index]))))
      for (const [path, number] of numbers) expect(leaves.get(path)).toBe(number)
    })

    const columns = paths.filter((_, index) => (index + 1) % (2 + (pick % 4)) !== 0).reverse()
    const { reader, values } = readerOf(parse(schema), columns)
    const block = Buffer.concat(encoded)
    let position = 0
    datums.forEach(({ numbers }, index) => {
      expect(reader.readRow(block, position)).toBe((position += encoded[index].length))
      columns.forEach((path, column) => {
        if (!numbers.has(path)) return expect(values[column]).toBeNaN()
        expect(values[column]).toBe(numbers.get(path))
      })
    })
  })
  fc.assert(property, { seed: SEED, numRuns: 150 })
})

describe('numbers', () => {
  test('a long is the nearest double, over its whole range', () => {
    const { reader, values } = readerOf(parse('long'), ['value'])
    const property = fc.property(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.nat(63), (whole, shift) => {
      const value = whole >> BigInt(shift)
      return reader.readRow(long(value), 0) === long(value).length && Object.is(values[0], Number(value))
    })
    const examples = [-(2n ** 63n), 2n ** 63n - 1n, -(2n ** 53n) - 1n, -(2n ** 53n) - 3n].map((value) => [value, 0])
    fc.assert(property, { seed: SEED, numRuns: 2000, examples })
    expect(valueOf('long', Buffer.from('ffffffffffffffffff02', 'hex'))).toBe('undecodable')
  })

  test('a decimal is the double that its digits parse to', () => {
    const property = fc.property(
      fc.bigInt(-(2n ** 127n), 2n ** 127n - 1n),
      fc.nat(127),
      fc.nat(30),
      (whole, shift, scale) => {
        const unscaled = whole >> BigInt(shift)
        const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0')
        const expected = Number(
          `${unscaled < 0n ? '-' : ''}${digits.slice(0, digits.length - scale)}.${digits.slice(digits.length - scale)}`,
        )
        const fixed = Buffer.from(BigInt.asUintN(128, unscaled).toString(16).padStart(32, '0'), 'hex')
        const decimal = { logicalType: 'decimal', precision: 38, scale }
        const schema = parse(
          recordOf({ a: { type: 'fixed', name: 'D', size: 16, ...decimal }, b: { type: 'bytes', ...decimal } }),
        )
        const { reader, values } = readerOf(schema, ['a', 'b'])
        const bytes = Buffer.concat([fixed, avro('bytes', fixed.subarray(shift >> 3))])
        reader.readRow(bytes, 0)
        return values[0] === expected && values[1] === expected
      },
    )
    fc.assert(property, { seed: SEED, numRuns: 500 })
  })

  test("Debezium's decimal of any scale is one number", () => {
    const decimal = recordOf({ scale: 'int', value: 'bytes' }, 'io.debezium.data.VariableScaleDecimal')
    const schema = recordOf({ a: ['null', decimal], b: decimal.name })
    const bytes = avro(schema, { a: { scale: 2, value: Buffer.of(0xfb, 0x2e) }, b: { scale: -1, value: Buffer.of(7) } })
    expect(kinds(list(schema, bytes))).toBe('a b')
    expect(rowsOf(read(schema, bytes, ['a', 'b']))).toEqual([[-12.34, 70]])
    expect(datumOf(schema, bytes)).toEqual({ a: -12.34, b: 70 })
  })

  test('as plain values, a long keeps its digits and a union is its value', () => {
    const types = { id: 'long', at: logical('timestamp-nanos'), u: ['int', 'double'], clock: logical('time-micros') }
    const bytes = Buffer.concat([long(2n ** 60n + 1n), long(1_999_999n), long(1), double(1.5), long(4)])
    expect(datumOf(recordOf(types), bytes)).toEqual({ id: String(2n ** 60n + 1n), at: new Date(1), u: 1.5, clock: 4 })
    expect(kinds(list(recordOf(types), bytes, bytes))).toBe('id at:time u clock:text')
  })

  test('a value that is null, not finite, marked or text is a fault of its column', () => {
    const union = ['null', 'double', 'string', 'float', 'boolean']
    const branch = (index, bytes) => valueOf(union, Buffer.concat([long(index), bytes]), { missing: ['-999.9', 'off'] })
    expect(branch(0, Buffer.alloc(0))).toBe('missing a')
    expect([NaN, -999.9, Infinity].map((value) => branch(1, double(value)))).toEqual([
      'missing a',
      'missing a',
      'not-a-number a',
    ])
    expect(['2.5', 'off', '', '0x10'].map((value) => branch(2, text(value)))).toEqual([
      [2.5],
      'missing a',
      'missing a',
      'not-a-number a',
    ])
    expect(branch(3, avro('float', -999.9))).toBe('missing a')
    expect(branch(4, Buffer.from([1]))).toBe('not-a-number a')
    expect(branch(5, Buffer.alloc(0))).toBe('undecodable')
  })
})

test('a record of plain numbers that is cut anywhere, or has a third branch, is undecodable', () => {
  const schema = recordOf({ a: ['double', 'null'], b: 'float', c: ['null', 'long'], d: 'double' })
  const columns = ['a', 'b', 'c', 'd']
  const bytes = avro(schema, { a: 1, b: 2, c: 2 ** 40, d: 4 })
  expect(rowsOf(read(schema, bytes, columns))).toEqual([[1, 2, 2 ** 40, 4]])
  expect(rowsOf(read(schema, avro(schema, { a: null, b: 2, c: null, d: 4 }), ['d', 'c']))).toEqual(['missing c'])
  for (let size = 0; size < bytes.length; size++) {
    expect(read(schema, bytes.subarray(0, size), columns).faults.get(0).detail).toMatch('ends too soon')
  }
  expect(rowsOf(read(schema, bytes.fill(4, 0, 1), columns))).toEqual(['undecodable'])
})

describe('time', () => {
  const at = (type, bytes, timezone = null) =>
    read(recordOf({ a: 'double', t: type }), Buffer.concat([double(NaN), bytes]), ['a'], { time: 't', timezone })

  test.each([
    [logical('timestamp-millis'), long(5), null, 5],
    [logical('timestamp-micros'), long(-1), null, -1],
    [logical('timestamp-micros'), long(1_700_000_000_123_999), 'Europe/Rome', 1_700_000_000_123],
    [logical('timestamp-nanos'), long(1_699_999_999_999_999_999n), null, 1_699_999_999_999],
    [logical('local-timestamp-millis'), long(TIMESTAMP), null, TIMESTAMP],
    [logical('local-timestamp-micros'), long(TIMESTAMP * 1000), 'Europe/Rome', TIMESTAMP - 3_600_000],
    [logical('date', 'int'), long(2), null, Date.UTC(1970, 0, 3)],
    ['long', long(1_700_000_000), null, TIMESTAMP],
    ['double', double(1_700_000_000.25), null, TIMESTAMP + 250],
    ['string', text('2023-11-14T23:13:20+01:00'), null, TIMESTAMP],
    ['string', text('2023-11-14 23:13:20'), '+01:00', TIMESTAMP],
  ])('is read from %j, even in a faulty row', (type, bytes, timezone, expected) => {
    const rows = at(type, bytes, timezone)
    expect([rows.times, rowsOf(rows)]).toEqual([expected, ['missing a']])
  })

  test.each([
    [['null', 'long'], long(0), 'the time is missing'],
    ['string', text('soon\x1b'), '"soon\\u001b" is not a time'],
    [logical('timestamp-millis'), long(8.64e15 + 1), '"8640000000000001" is not a time'],
  ])('that is unreadable in %j is a fault', (type, bytes, detail) => {
    const rows = at(type, bytes)
    expect([rows.times, rows.faults.get(0)]).toEqual([NaN, { reason: 'no-time', column: 't', detail }])
  })
})

describe('--where', () => {
  const keeps = (type, bytes, value, field = 'id', key = null) =>
    !read(
      recordOf({ id: type, a: 'int' }),
      Buffer.concat([bytes, long(1)]),
      ['a'],
      { where: [{ field, value }] },
      { key },
    ).skipped

  test.each([
    ['string', text('pümp'), 'pümp', 'pümp1'],
    [{ type: 'enum', name: 'E', symbols: ['ON', 'OFF'] }, long(1), 'OFF', 'ON'],
    ['boolean', Buffer.from([1]), 'true', 'false'],
    ['int', long(-7), '-7', '7'],
    ['long', long(2n ** 60n + 1n), String(2n ** 60n + 1n), String(2n ** 60n)],
    ['float', avro('float', 0.1), '0.1', '0.2'],
    [['null', 'string'], long(0), 'null', ''],
  ])('compares %j', (type, bytes, same, other) => {
    expect([keeps(type, bytes, same), keeps(type, bytes, other)]).toEqual([true, false])
  })

  test("takes key to be the record's key, unless a field has that name", () => {
    const keys = [Buffer.from('p1'), Buffer.concat([confluentHeader(4), text('p1')]), Buffer.from('p2'), null]
    expect(keys.map((key) => keeps('int', long(0), 'p1', 'key', key))).toEqual([true, true, false, false])
    const where = [{ field: 'key', value: 'p1' }]
    expect(
      read(
        recordOf({ key: 'string', a: 'int' }),
        Buffer.concat([text('p2'), long(1)]),
        ['a'],
        { where },
        { key: keys[0] },
      ).skipped,
    ).toBe(true)
  })
})

describe('structure', () => {
  const chain = recordOf({ v: 'int', next: ['null', 'Link'] }, 'Link')
  const links = (count) =>
    Buffer.from([
      ...Array(count - 1)
        .fill([2, 2])
        .flat(),
      6,
      0,
    ])

  test('fields are listed in schema order, with the items and depth of the sample', () => {
    const schema = recordOf({
      at: ['null', logical('timestamp-micros')],
      axes: { type: 'array', items: 'float' },
      tags: { type: 'map', values: 'int' },
      chain,
      ok: 'boolean',
    })
    const datum = (tags) =>
      avro(schema, { at: null, axes: [1, 2], tags, chain: { v: 1, next: { v: 2, next: null } }, ok: true })
    expect(kinds(list(schema))).toBe('at:time chain.v ok:boolean')
    expect(kinds(list(schema, datum({ x: 1, rare: 1 }), datum({ x: 1 }), datum({ x: 1 })))).toBe(
      'at:time axes.0 axes.1 tags.x tags.rare:sparse chain.v chain.next.v ok:boolean',
    )
  })

  test('a recursive record is read as deep as a column goes, up to the limit on nesting', () => {
    expect(rowsOf(read(chain, links(3), ['next.next.v', 'v']))).toEqual([[3, 1]])
    expect(rowsOf(read(chain, links(2), ['next.next.v']))).toEqual(['missing next.next.v'])
    expect(rowsOf(read(chain, links(100), ['v']))).toEqual([[1]])
    expect(read(chain, links(100_000), ['v']).faults.get(0).detail).toMatch('nests more than 100 deep')
    expect(valueOf(recordOf({ self: 'Self' }, 'Self'), long(0))).toBe('undecodable')
  })

  test('an array may come in blocks, with or without their sizes', () => {
    const bytes = Buffer.concat([-2, 2, 10, 11, 2, 12, 13, 0].map(long))
    expect(rowsOf(read({ type: 'array', items: 'int' }, bytes, ['value.2', 'value.1']))).toEqual([[12, 11]])
  })

  test('a record may be framed as a single object of its schema, and of no other', () => {
    const schema = recordOf({ a: logical('timestamp-millis') })
    const framed = (canonical) => Buffer.concat([Buffer.from([0xc3, 1]), fingerprint(canonical), long(4)])
    const canonical = '{"name":"Reading","type":"record","fields":[{"name":"a","type":"long"}]}'
    expect([canonical, '"long"'].map((form) => rowsOf(read(schema, framed(form), ['a']))[0])).toEqual([
      [4],
      'undecodable',
    ])
  })

  test('names are only text', () => {
    const names = ['__proto__', 'constructor', "a'); throw 1; ('"]
    const schema = { type: 'record', name: 'R', fields: names.map((name) => ({ name, type: 'int' })) }
    expect(rowsOf(read(schema, Buffer.from([2, 4, 6]), names))).toEqual([[1, 2, 3]])
    expect(Object.entries(datumOf(schema, Buffer.from([2, 4, 6])))).toEqual(names.map((name, i) => [name, i + 1]))
  })
})

describe('limits', () => {
  const huge = Buffer.concat([long(2n ** 62n), long(0), long(7)])
  const beside = (type) => recordOf({ big: type, a: 'int' })

  test.each(['double', 'string', recordOf({ x: 'int' }, 'Item')])(
    'a corrupt count of %j is refused at once',
    (items) => {
      for (const type of [
        { type: 'array', items },
        { type: 'map', values: items },
      ]) {
        expect(read(beside(type), huge, ['a', 'big.0']).faults.get(0).detail).toMatch('a count exceeds')
        expect(kinds(list(beside(type), huge))).toBe('a')
      }
    },
  )

  test.each(['null', recordOf({}, 'Empty'), { type: 'fixed', name: 'F', size: 0 }])(
    'any number of %j costs nothing',
    (items) => {
      expect(rowsOf(read(beside({ type: 'array', items }), huge, ['a']))).toEqual([[7]])
      const many = Buffer.concat([long(2 ** 31), long(0), long(7)])
      expect(datumOf(beside({ type: 'array', items }), many)).toMatch('more than 1000000 values')
      expect(list(beside({ type: 'array', items }), huge).at(-1)).toMatchObject({ name: 'a', kind: 'number' })
    },
  )

  test('a schema that doubles at each level is skipped at once, and refused for listing', () => {
    let doubling = recordOf({ x: 'null' }, 'L0')
    for (let level = 1; level < 60; level++) doubling = recordOf({ l: doubling, r: `L${level - 1}` }, `L${level}`)
    expect(rowsOf(read(beside(doubling), long(7), ['a']))).toEqual([[7]])
    expect(datumOf(beside(doubling), long(7))).toMatch('more than 1000000 values')
    expect(() => list(beside(doubling))).toThrow('16384 fields or more')
  })

  test.each([
    ['['.repeat(5000) + ']'.repeat(5000), 'nests more than 100 deep'],
    ['{"type":"record","name":"R"}', 'has no "fields"'],
    ['{"type":"array"}', '"type" is missing'],
    ['{"type":"fixed","name":"F","size":-1}', 'no valid "size"'],
    [JSON.stringify(recordOf({ a: recordOf({}) })), 'defined twice'],
    ['["int",["long"]]', 'directly inside a union'],
  ])('an invalid schema is refused with its reason (%#)', (schema, reason) => {
    expect(() => parseAvroSchema(schema)).toThrow(reason)
  })
})
