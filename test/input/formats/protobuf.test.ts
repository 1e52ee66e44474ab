import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { parse } from 'protobufjs'
import { readProtoFiles } from '../../../src/config/user-files'
import { confluentHeader, createRowDecoder, discoverColumns } from '../../../src/input/rows'
import { scratch } from '../../helpers/scratch'
import { samplesOf } from '../rows/samples'
import { decode, double, kinds, layout, record, rowsOf, SEED } from '../rows/support'

const { path } = scratch()
const MOTOR = 'syntax = "proto3"; package plant; message Motor { float amps = 1; }'
const PUMP = `syntax = "proto3"; package plant;
  import "plant/motor.proto"; import "google/protobuf/timestamp.proto";
  message Pump {
    uint64 id = 1; google.protobuf.Timestamp at = 2; double flow_rate = 3; optional double temp = 4; Motor motor = 5;
    repeated sint32 axes = 6; map<string, double> more = 7; State state = 8;
    enum State { OFF = 0; ON = 1; }
    message Spare { int32 count = 1; }
  }`
const TIMESTAMP =
  'syntax = "proto3"; package google.protobuf; message Timestamp { int64 seconds = 1; int32 nanos = 2; }'
const { root } = parse(MOTOR)
for (const text of [TIMESTAMP, PUMP]) parse(text, root, { keepCase: true })
const encode = (name: string, value: object) =>
  Buffer.from(root.lookupType(name).encode(root.lookupType(name).fromObject(value)).finish())
const proto = { text: PUMP, imports: [MOTOR], message: null }
const FULL = encode('Pump', {
  id: '18446744073709551615',
  at: { seconds: 2, nanos: 5e6 },
  flow_rate: 1.5,
  temp: 0,
  motor: { amps: 2 },
  axes: [-1, 3],
  more: { a: 4 },
  state: 1,
})

test('lists the fields by their paths', async () => {
  const found = await discoverColumns([record(FULL)], { schema: null, proto, time: null, where: null }, null)
  expect(kinds(found?.sourceColumns)).toBe('id at:time flow_rate temp motor.amps axes.0 axes.1 more.a state:boolean')
})

test('an absent scalar is 0 unless it is optional, and a 64-bit id is exact', () => {
  const read = (value) => samplesOf({ format: 'protobuf', proto, by: ['id', 'state'], time: 'at' }, value)
  expect(read(FULL)).toEqual([
    '18446744073709551615/ON@2005 flow_rate=1.5 temp=0 motor.amps=2 axes.0=-1 axes.1=3 more.a=4',
  ])
  expect(read(encode('Pump', { at: { seconds: 1 } }))).toEqual(['0/OFF@1000 flow_rate=0'])
  expect(read(Buffer.concat([confluentHeader(1), Buffer.of(0), FULL]))).toEqual(read(FULL))
})

test("follows a registry's references and message indexes", async () => {
  const registry = { schemaById: async () => ({ type: 'PROTOBUF', text: PUMP, references: [MOTOR] }) }
  const read = async (column, indexes, body) => {
    const decoder = createRowDecoder(layout('registry', [column]), registry)
    const input = record(Buffer.concat([confluentHeader(1), Buffer.from(indexes), body]))
    await decoder.prepare([input])
    return rowsOf(decoder.decode(input))[0]
  }
  expect(await read('motor.amps', [0], FULL)).toEqual([2])
  expect(await read('count', [4, 0, 0], encode('Spare', { count: 9 }))).toEqual([9])
  expect(await read('count', [2, 2], FULL)).toBe('undecodable')
})

test("reads what Confluent's converter writes, with its options and standard types", () => {
  const fields = `confluent.type.Decimal flow = 1 [(confluent.field_meta) = { params: [{ key: "scale", value: "2" }] }];
    google.type.Date day = 2; google.type.TimeOfDay clock = 3; google.type.LatLng place = 4; map<int64, double> by = 5;`
  const text = `syntax = "proto3"; import "confluent/meta.proto"; import "google/type/date.proto"; message M { ${fields} }`
  const sized = (id, ...bytes) => [8 * id + 2, bytes.length, ...bytes]
  const body = Buffer.from([
    ...sized(1, ...sized(1, 0xfb, 0x2e), 24, 2),
    ...sized(2, 8, 0xb2, 0x0f, 16, 1, 24, 2),
    ...sized(3, 8, 6, 16, 5),
    ...sized(4, 9, ...double(1.5)),
    ...sized(5, 8, 7, 17, ...double(3)),
    ...sized(5, 8, 9),
  ])
  const read = (value) =>
    samplesOf({ format: 'protobuf', proto: { ...proto, text }, by: ['clock'], time: 'day' }, value)
  expect(read(body)).toEqual(['06:05:00@86400000 flow=-12.34 place.latitude=1.5 place.longitude=0 by.7=3 by.9=0'])
})

test('a stray byte in a string costs nothing, but a mistyped map value and too many values do', () => {
  const many = Array.from({ length: 200 }, (_, i) => `repeated int32 f${i} = ${i + 10};`).join(' ')
  const text = `syntax = "proto3"; message M { int32 a = 1; string s = 2; map<string, double> m = 3; repeated M more = 4; ${many} }`
  const read = (bytes) => decode(layout('protobuf', ['a'], { proto: { ...proto, text } }), Buffer.from(bytes))
  expect(rowsOf(read([8, 5, 18, 1, 0xe9]))).toEqual([[5]])
  expect(read([26, 2, 16, 1]).faults.get(0).detail).toMatch("not of the schema's type")
  expect(read(Array(5000).fill([34, 0]).flat()).faults.get(0).detail).toMatch('more than 1000000 values')
})

test('asks for --message where several could be meant, and names a type that is not supplied', () => {
  const open = (given) => () => createRowDecoder(layout('protobuf', ['a'], { proto: { ...proto, ...given } }), null)
  expect(open({ text: `${PUMP} message Other {}` })).toThrow(/--message: "plant.Pump", "plant.Other"/)
  expect(open({ text: `${PUMP} message Other {}`, message: 'Other' })).not.toThrow()
  expect(open({ imports: [] })).toThrow(/--proto.*Motor/)
})

test('finds imports from the root of their tree', async () => {
  const folder = join(path(), 'plant')
  mkdirSync(folder, { recursive: true })
  writeFileSync(join(folder, 'pump.proto'), PUMP)
  writeFileSync(join(folder, 'motor.proto'), MOTOR)
  expect(await readProtoFiles(join(folder, 'pump.proto'))).toEqual({ protoText: PUMP, protoImports: [MOTOR] })
})

test('refuses a field of another wire type, and nesting without end', () => {
  const read = (text, value) =>
    rowsOf(decode(layout('protobuf', ['a'], { proto: { text, imports: [], message: null } }), value))
  expect(read('syntax = "proto3"; message M { double a = 1; }', Buffer.of(8, 1, 8, 1, 8, 1, 8, 1, 8, 1))).toEqual([
    'undecodable',
  ])
  let nested = Buffer.alloc(0)
  while (nested.length < 600) nested = Buffer.from([18, 0x80 | (nested.length & 127), nested.length >> 7, ...nested])
  expect(read('syntax = "proto3"; message M { double a = 1; M inner = 2; }', nested)).toEqual(['undecodable'])
  expect(read('syntax = "proto3"; message M { double a = 1; }', Buffer.alloc(100_000, 0x13))).toEqual(['undecodable'])
})

test('a damaged record gives a finite row or a fault', () => {
  const decoder = createRowDecoder(layout('protobuf', ['flow_rate', 'axes.1'], { proto, time: 'at' }), null)
  const changes = fc.array(fc.tuple(fc.nat(FULL.length - 1), fc.nat(255)), { maxLength: 3 })
  fc.assert(
    fc.property(changes, fc.nat(4), (edits, cut) => {
      const bytes = Buffer.from(FULL)
      for (const [at, byte] of edits) bytes[at] = byte
      const [row] = rowsOf(decoder.decode(record(bytes.subarray(0, bytes.length - cut))))
      expect(typeof row === 'string' || row.every(Number.isFinite)).toBe(true)
    }),
    { seed: SEED, numRuns: 2000 },
  )
})
