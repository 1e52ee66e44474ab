import {
  confluentHeader,
  createRowDecoder,
  discoverColumns,
  encodePackedRows,
  encodeRow,
  PACKED_ROWS,
  ROW,
} from '../../../src/input/rows'
import { UnavailableError } from '../../../src/support/errors'
import { avro, kinds, layout, record, recordOf, rowsOf } from './support'

function registryOf(schemas) {
  const asked: number[] = []
  const schemaById = async (id) => {
    asked.push(id)
    const schema = schemas[id]
    return schema
      ? { type: 'AVRO', references: [], ...('text' in schema ? schema : { text: JSON.stringify(schema) }) }
      : null
  }
  return { asked, schemaById }
}

function framed(id, body: Buffer): Buffer {
  return Buffer.concat([confluentHeader(id), body])
}

async function discover(values, { schema = null, time = null, where = null } = {}, registry = null) {
  const sample = values.map((value, offset) => record(value, { offset, timeMs: offset }))
  const text = schema === null || typeof schema === 'string' ? schema : JSON.stringify(schema)
  const found = await discoverColumns(sample, { schema: text, time, where }, registry)
  return found && [found.format, found.width, kinds(found.sourceColumns)]
}

const row = (columns, values, timeMs = null) => encodeRow({ columns, timeMs, values })
const READING = recordOf({ device: 'string', at: 'long', a: 'double', b: ['null', 'float'] })
const reading = avro(READING, { device: 'p1', at: 1, a: 1, b: null })

describe('discovery', () => {
  test('waits for a record, unless the schema says it all', async () => {
    expect(await discover([])).toBeNull()
    expect(await discover([null])).toBeNull()
    expect(await discover([], { schema: READING, time: 'AT' })).toEqual(['avro', null, 'device:text at:time a b'])
    expect(await discover([], { schema: ROW.schemaText })).toBeNull()
    expect(await discover([], { schema: recordOf({ a: 'int', v: { type: 'array', items: 'int' } }) })).toBeNull()
    expect(await discover(['{"a":null}'])).toBeNull()
  })

  test('takes the shape that most records of ours have', async () => {
    const strays = ['junk', null, '{"x":1}', row(null, [1])]
    expect(await discover([...strays, row(null, [1, 2]), row(null, [3, 4])])).toEqual(['own', 2, 'c1 c2'])
    const named = [row(['b', 'a'], [1, 2], 5), row(['a', 'b'], [1, 2], 5)]
    expect(await discover([...strays, ...named], { time: '2' })).toEqual(['own', null, 'b a:time time:time'])
    expect(await discover(named, { where: [{ field: 'key', value: 'x' }] })).toEqual(['own', null, 'b a key:text'])
  })

  test('knows our schemas when they come by --schema or from the registry', async () => {
    const rows = { columns: ['x'], matrix: { rows: 1, columns: 1, data: Float64Array.of(7) }, times: null }
    const unframed = encodePackedRows(rows, Buffer.alloc(0))
    expect(await discover([unframed], { schema: PACKED_ROWS.schemaText })).toEqual(['avro', null, 'x'])
    const registry = registryOf({ 3: { text: PACKED_ROWS.schemaText } })
    expect(await discover([framed(3, unframed)], {}, registry)).toEqual(['registry', null, 'x'])
  })

  test('lists JSON fields by what most of their values are', async () => {
    const sample = [
      '{"t":"2024-01-01T00:00:00Z","a":null,"b":"NA","n":{"v":[1,2]},"ok":true,"id":"p1","none":null}',
      '{"t":"2024-01-01T00:00:01Z","a":1,"b":"2.5","n":{"v":[1,2]},"ok":true,"id":"p1","stray":1}',
      '{"t":"2024-01-01T00:00:02Z","a":"ERR","b":3,"n":null,"ok":false,"id":"p1"}',
      '{"cut":',
    ]
    expect(await discover(sample)).toEqual([
      'json',
      null,
      't:time a b n.v.0 n.v.1 ok:boolean id:text none:empty stray:sparse',
    ])
  })

  test('gives the fields of the device that --where picks', async () => {
    const sample = ['{"d":"fan","rpm":1}', '{"d":"fan","rpm":2}', '{"d":"pump","bar":1}']
    const where = (value) => ({ where: [{ field: 'D', value }] })
    expect(await discover(sample, where('pump'))).toEqual(['json', null, 'd:text rpm:empty bar'])
    expect(await discover(sample, where('unseen'))).toEqual(['json', null, 'd:text rpm bar:sparse'])
  })

  test("makes the oldest schema's fields the default, and offers those of later ones", async () => {
    const [first, second, stray] = [
      recordOf({ a: 'int' }),
      recordOf({ b: 'int', a: 'int' }),
      recordOf({ z: 'int' }, 'Z'),
    ]
    const later = framed(2, avro(second, { a: 1, b: 2 }))
    const sample = [
      framed(3, avro(stray, { z: 1 })),
      framed(1, avro(first, { a: 1 })),
      later,
      later,
      framed(9, reading),
    ]
    expect(await discover(sample, {}, registryOf({ 1: first, 2: second, 3: stray }))).toEqual([
      'registry',
      null,
      'a b:sparse',
    ])
  })

  test('leaves the registry to the output when the input does not use it', async () => {
    expect(await discover(['{"a":1}'], {}, registryOf({}))).toEqual(['json', null, 'a'])
    expect((await discover([reading, 'junk'], { schema: READING }, registryOf({})))[0]).toBe('avro')
  })

  test.each([
    ['unframed Avro', [reading], {}, null, /--schema FILE.*--registry URL/],
    ['framed Avro', [framed(1, reading), framed(1, reading), '{"a":1}'], {}, null, /Confluent framing.*--registry/],
    [
      'framed Avro with --schema',
      [framed(1, reading)],
      { schema: READING },
      null,
      /fits --schema.*--registry URL instead/,
    ],
    [
      'another schema',
      [reading],
      { schema: recordOf({ a: 'int' }) },
      null,
      /fits --schema: at offset 0, 12 bytes are left/,
    ],
    ['another registry', [framed(7, reading)], {}, {}, /no schema with id 7.*--registry/],
    [
      'Protobuf',
      [framed(1, reading)],
      {},
      { 1: { type: 'PROTOBUF', text: '' } },
      /not a usable Protobuf schema: it declares no message/,
    ],
    ['a schema that is not JSON', [], { schema: '{' }, null, /--schema.*not JSON/],
    ['an unknown type', [], { schema: recordOf({ a: 'dubble' }) }, null, /--schema.*"dubble" is not defined/],
    [
      'a schema without numbers',
      [],
      { schema: recordOf({ a: { type: 'map', values: 'string' } }) },
      null,
      /--schema.*no numeric field/,
    ],
    ['JSON without numbers', ['{"a":"x"}'], {}, null, /no numeric field/],
    ['an unknown time', [reading], { schema: READING, time: 'when' }, null, /--time: there is no column "when"/],
    ['a later format', [row(null, [1]).fill(4, 2, 11)], {}, null, /format version 2.*Upgrade.*--schema/],
  ])('explains %s', async (_, sample, options, schemas, message) => {
    await expect(discover(sample, options, schemas && registryOf(schemas))).rejects.toMatchObject({
      name: 'UsageError',
      message: expect.stringMatching(message),
    })
  })
})

describe('records with Confluent framing', () => {
  async function read(schemas, columns, values) {
    const decoder = createRowDecoder(layout('registry', columns), registryOf(schemas))
    const records = values.map((value) => record(value))
    await decoder.prepare(records)
    return records.flatMap((next) => rowsOf(decoder.decode(next)))
  }

  test('are followed by name through promotion, reordering, renaming and dropping', async () => {
    const renamed = recordOf({ b: 'int', alpha: ['null', 'long'] })
    Object.assign(renamed.fields[1], { aliases: ['a'] })
    const versions = [
      [recordOf({ a: 'int', b: 'float' }), { a: 1, b: 2 }],
      [recordOf({ b: 'double', note: 'string', a: 'long' }), { a: 3, b: 4, note: 'x' }],
      [renamed, { alpha: 5, b: 6 }],
      [recordOf({ a: 'int' }), { a: 7 }],
    ]
    const values = versions.map(([schema, value], id) => framed(id, avro(schema, value)))
    expect(
      await read(
        versions.map(([schema]) => schema),
        ['a', 'b'],
        values,
      ),
    ).toEqual([[1, 2], [3, 4], [5, 6], 'missing b'])
  })

  test('may be JSON, or ours, and are undecodable without a usable schema', async () => {
    const schemas = { 1: { type: 'JSON', text: '{}' }, 2: { text: ROW.schemaText }, 3: { text: '"nonsense"' } }
    const ours = encodeRow({ columns: ['a'], timeMs: null, values: [2] }, confluentHeader(2))
    const values = [framed(1, Buffer.from('{"a":1}')), ours, framed(3, reading), framed(4, reading), reading]
    expect(await read(schemas, ['a'], values)).toEqual([[1], [2], 'undecodable', 'undecodable', 'undecodable'])
  })

  test('stop the job when they are a later version of ours', async () => {
    const later = JSON.parse(ROW.schemaText)
    later.fields.push({ name: 'unit', type: 'string' })
    const value = framed(1, avro(later, { version: 2, values: [1], unit: 'K' }))
    await expect(read({ 1: later }, ['c1'], [value])).rejects.toThrow('Row record of format version 2')
  })

  test('wait out an outage, and then cost one request for each schema', async () => {
    const registry = registryOf({ 1: READING })
    const schemaById = jest.fn(registry.schemaById).mockRejectedValueOnce(new UnavailableError('down'))
    const decoder = createRowDecoder(layout('registry', ['a']), { schemaById })
    const records = [record(framed(1, reading)), record(framed(1, reading))]
    await expect(decoder.prepare(records)).rejects.toThrow('down')
    await decoder.prepare(records)
    await decoder.prepare(records)
    expect([rowsOf(decoder.decode(records[0])), registry.asked]).toEqual([[[1]], [1]])
  })

  test('can each have a schema of their own, more than are kept between batches', async () => {
    const schemas = Array(400).fill(READING)
    const decoder = createRowDecoder(layout('registry', ['a']), registryOf(schemas))
    const all = schemas.map((_, id) => record(framed(id, reading)))
    for (const batch of [all, all.slice(0, 3), all]) {
      await decoder.prepare(batch)
      expect(batch.flatMap((next) => rowsOf(decoder.decode(next)))).toEqual(batch.map(() => [1]))
    }
  })

  test('need --registry', () => {
    expect(() => createRowDecoder(layout('registry', ['a']), null)).toThrow('--registry')
  })
})
