import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { parse } from 'protobufjs'
import { readProtoFiles } from '../../../src/config/proto-files'
import { confluentHeader, createRowDecoder, discoverColumns } from '../../../src/input/rows'
import { scratch } from '../../helpers/scratch'
import { samplesOf } from '../rows/samples'
import { decode, kinds, layout, record, rowsOf, SEED } from '../rows/support'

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
  expect(kinds(found?.sourceColumns)).toBe('id at:time flow_rate temp motor.amps axes.0 axes.1 more.a state:text')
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
