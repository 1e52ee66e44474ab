import fc from 'fast-check'
import { ReadingsBuilder } from '../../../src/serde/records/readings'
import { confluentHeader, createSampleDecoder, discoverColumns, encodePackedRows } from '../../../src/input/rows'
import { fleetLayout, headers, linesOf, linesOfFetch, samplesOf } from './samples'
import { avro, kinds, record, recordOf, SEED, TIMESTAMP } from './support'

const LONG = { by: ['device'], pivot: ['sensor'], value: 'v', time: 't' }
const WIDE = { by: ['device'], time: 't', columns: ['flow', 'temp'] }

describe('a sample to a record', () => {
  test.each([
    [{ device: 'p7', sensor: 'flow', v: 1.5, t: 2 }, 'p7@2000 flow=1.5'],
    [{ device: 7, sensor: 3, v: '1.5', t: '1970-01-01T00:00:02Z' }, '7@2000 3=1.5'],
    [{ device: 'p7', sensor: 'flow', v: null, t: 2 }, 'p7@2000'],
    [{ device: 'p7', sensor: 'flow', v: '-', t: 2 }, 'p7@2000'],
    [{ device: 'p7', sensor: 'open', v: true, t: 2 }, 'skip 1'],
    [{ device: 'p7', sensor: 'flow', v: 'ERR', t: 2 }, 'not-a-number flow p7'],
    [{ device: 'p7', sensor: 'flow', t: 2 }, 'missing flow p7'],
    [{ device: 'p7', v: 1, t: 2 }, 'missing sensor p7'],
    [{ device: 'p7', sensor: 'flow', v: 1 }, 'no-time t p7'],
    [{ sensor: 'flow', v: 1, t: 2 }, 'no-key device'],
    [{ device: { id: 1 }, sensor: 'flow', v: 1, t: 2 }, 'no-key device'],
    ['{"device":9007199254740993,"sensor":"a","v":1,"t":2}', '9007199254740993@2000 a=1'],
    ['{"device":', 'undecodable'],
    [null, 'tombstone'],
  ])('%j', async (value, line) => {
    expect(samplesOf(LONG, value)).toEqual([line])
    // After a sound record, and as the addon takes it apart.
    const decoder = createSampleDecoder(fleetLayout(LONG), null)
    const batch = ['{"device":"d","sensor":"s","v":7,"t":9}', value].map((each) =>
      record(each === null || typeof each === 'string' ? each : JSON.stringify(each)),
    )
    expect((await linesOfFetch(decoder, batch)).flat()).toEqual(['d@9000 s=7', line])
  })

  test('joins several fields, and takes them from the key and the headers too', () => {
    const choices = { by: ['header.site', 'key.1'], pivot: ['m.kind', 'key'], value: 'v' }
    const outside = { key: Buffer.from('a/p7'), headers: headers({ other: 'x', site: 'Köln' }) }
    expect(samplesOf(choices, { m: { kind: 'k' }, v: 1 }, outside)).toEqual([`Köln/p7@${TIMESTAMP} k.a/p7=1`])
    expect(samplesOf(choices, { m: { kind: 'k' }, v: 1 }, { key: outside.key })).toEqual(['no-key header.site'])
  })

  test('keeps binary keys apart, and reads an Avro string', () => {
    const deviceOf = (key: Buffer) => samplesOf({ by: ['key'] }, { a: 1 }, { key })[0].split('@')[0]
    expect(deviceOf(Buffer.from([0, 0, 0, 200]))).toBe('0x000000c8')
    expect(deviceOf(Buffer.concat([confluentHeader(3), avro('string', 'p7')]))).toBe('p7')
  })

  test('skips what the patterns and every --where leave out', () => {
    const where = [
      { field: 'q', value: 'true' },
      { field: 'site', value: '1' },
    ]
    const read = (sensor, q, site) =>
      samplesOf({ ...LONG, include: ['f*'], exclude: ['*x'], where }, { device: 'p', sensor, v: 1, t: 0, q, site })
    expect(
      [
        read('flow', true, 1),
        read('flux', true, 1),
        read('temp', true, 1),
        read('flow', false, 1),
        read('flow', true, 2),
      ].flat(),
    ).toEqual(['p@0 flow=1', 'skip 1', 'skip 1', 'skip 1', 'skip 1'])
  })

  test.each([
    ['100000001', 100_000_000],
    ['007', 7],
  ])('--where device=%s does not take %d', (value, device) => {
    const where = [{ field: 'device', value }]
    expect(samplesOf({ ...LONG, where }, { device, sensor: 'flow', v: 1, t: 0 })).toEqual(['skip 1'])
  })

  test('takes a marker for one column, and a unit of time', () => {
    const choices = { ...LONG, missing: ['flow=0'], timeUnit: 'ms' as const }
    expect(samplesOf(choices, { device: 'p', sensor: 'flow', v: 0, t: 5 })).toEqual(['p@5'])
    expect(samplesOf(choices, { device: 'p', sensor: 'temp', v: 0, t: 5 })).toEqual(['p@5 temp=0'])
  })
})

describe('a row to a record', () => {
  test('leaves missing cells out, and takes a new numeric field as a column', () => {
    const value = { device: 1, t: 0, flow: null, temp: 2, motor: { amps: 3 }, axes: [4], state: 'ok' }
    expect(samplesOf(WIDE, value)).toEqual(['1@0 temp=2 motor.amps=3 axes.0=4'])
    expect(samplesOf({ ...WIDE, include: WIDE.columns }, value)).toEqual(['1@0 temp=2'])
    expect(samplesOf(WIDE, { ...value, flow: 'ERR' })).toEqual([
      'not-a-number flow 1',
      '1@0 temp=2 motor.amps=3 axes.0=4',
    ])
  })

  test('reads Avro, and follows a renamed field', async () => {
    const schema = recordOf({
      device: 'string',
      t: { type: 'long', logicalType: 'timestamp-millis' },
      rate: 'double',
      more: { type: 'map', values: ['null', 'float'] },
    })
    Object.assign(schema.fields[2], { aliases: ['flow'] })
    const [text, body] = [
      JSON.stringify(schema),
      avro(schema, { device: 'p', t: 5, rate: 1.5, more: { a: 2, b: null } }),
    ]
    expect(samplesOf({ ...WIDE, format: 'avro', schema: text }, body)).toEqual(['p@5 flow=1.5 more.a=2'])
    const registry = { schemaById: async () => ({ type: 'AVRO', text, references: [] }) }
    const decoder = createSampleDecoder(fleetLayout({ ...WIDE, format: 'registry' }), registry)
    const framed = record(Buffer.concat([confluentHeader(1), body]))
    await decoder.prepare([framed])
    expect(linesOf(decoder, framed)).toEqual(['p@5 flow=1.5 more.a=2'])
  })

  test('reads each of our packed rows', () => {
    const packed = encodePackedRows({
      columns: ['device', 'flow'],
      matrix: { rows: 2, columns: 2, data: Float64Array.of(1, 5, 2, NaN) },
      times: Float64Array.of(10, 20),
    })
    expect(samplesOf({ format: 'own', by: ['device'] }, packed)).toEqual(['1@10 flow=5', '2@20'])
  })
})

describe('--each', () => {
  test('makes a record of each item, which keeps the outer fields', () => {
    const choices = { each: 'd.items', by: ['site'], time: 'd.items.t' }
    const value = { d: { items: [{ t: 1, a: 1 }, { a: 2 }, { t: 3, b: 3 }], volts: 9 }, site: 's' }
    expect(samplesOf(choices, value)).toEqual([
      's@1000 d.volts=9 d.items.a=1',
      'no-time d.items.t s',
      's@3000 d.volts=9 d.items.b=3',
    ])
    expect(samplesOf(choices, { site: 's' })).toEqual(['missing d.items s'])
  })

  test('lists the fields that flags may name', async () => {
    const sample = [
      record('{"at":1,"values":[{"id":"a","v":1}]}', { key: Buffer.from('k'), headers: headers({ h: '1' }) }),
    ]
    const discover = (each) =>
      discoverColumns(
        sample,
        { schema: null, time: null, where: null, sampling: { source: null, each, by: [], pivot: [] } },
        null,
      )
    expect(kinds((await discover('values'))?.sourceColumns)).toBe('at values.id:text values.v key:text header.h:text')
    await expect(discover('value')).rejects.toThrow('Did you mean "values"?')
  })
})

describe('Readings as input', () => {
  const builder = new ReadingsBuilder(1e6)
  builder.reading('p', 1, 1)
  builder.sample('flow', 1, 1)
  builder.reading('q', 2, 2)
  builder.sample('temp', 2, 0)
  builder.reject({ reason: 'no-key', column: 'id', detail: '' }, null, NaN, 3)
  const [value] = builder.cut()

  test('are passed on, less the columns that are left out', () => {
    expect(samplesOf({ format: 'own' }, value)).toEqual(['p@1#1 flow+=1', 'q@2#2 temp=2', 'no-key id'])
    expect(samplesOf({ format: 'own', pivot: ['s'], include: ['temp'] }, value)).toEqual([
      'skip 1',
      'q@2#2 temp=2',
      'no-key id',
    ])
  })

  test('give only sound samples, whichever byte is damaged', () => {
    const decoder = createSampleDecoder(fleetLayout({ format: 'own' }), null)
    for (let at = 11; at < value.length; at++) {
      const damaged = Buffer.from(value)
      damaged[at] ^= 0xfe
      expect(linesOf(decoder, record(damaged)).join()).not.toMatch(/undefined|=NaN|Infinity/)
    }
  })
})

test('the scanners of small objects agree with JSON.parse, on sound and on damaged records', async () => {
  const number = fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
    fc.stringMatching(/^-?\d{1,18}(\.\d{0,24})?([eE][-+]?\d{1,3})?$/),
  )
  const scalar = fc.oneof(
    number,
    fc.string({ unit: 'grapheme', maxLength: 3 }).map((text) => JSON.stringify(text)),
    fc.constantFrom('true', 'null', '"12"', '"x"'),
  )
  const object = (value) =>
    fc
      .uniqueArray(fc.tuple(fc.constantFrom('device', 'flow', 'floww', 'é', 't'), value), { selector: ([key]) => key })
      .map((entries) => `{${entries.map(([key, text]) => `"${key}": ${text}`).join(',')}}`)
  const choices = { by: ['device'], columns: ['flow'] }
  const scanned = createSampleDecoder(fleetLayout(choices), null)
  // With --each, every record goes through JSON.parse.
  const parsed = createSampleDecoder(fleetLayout({ ...choices, each: '.' }), null)
  const damage = fc.option(fc.tuple(fc.nat(), fc.constantFrom('', '"', ',', '}', '-', '.', 'e', '\t', '\0')), {
    freq: 2,
  })
  await fc.assert(
    fc.asyncProperty(object(fc.oneof(scalar, scalar, object(scalar))), damage, async (sound, change) => {
      const at = 1 + ((change?.[0] ?? 0) % (sound.length - 1))
      const input = record(change ? sound.slice(0, at) + change[1] + sound.slice(at + 1) : sound)
      expect(linesOf(scanned, input)).toEqual(linesOf(parsed, input))
      // A fetch goes to the addon, which also compares each with the one before.
      const batch = [record(sound), input, record(null), input]
      expect(await linesOfFetch(scanned, batch)).toEqual(batch.map((each) => linesOf(parsed, each)))
    }),
    { seed: SEED, numRuns: 3000 },
  )
})
