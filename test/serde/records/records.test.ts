// The golden files hold bytes that users have stored, so no entry of a released format may change.
import { readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import avro from 'avsc'
import { decodeCheckpoint } from '../../../src/runs/migration/checkpoint'
import { RecordFormat } from '../../../src/serde/binary/record-format'
import { checkpointFormat } from '../../../src/serde/records/checkpoint'
import { PartJoiner, splitValue } from '../../../src/serde/records/parts'
import { deadLetterFormat, resultFormat } from '../../../src/serde/records/published'
import { runFormat } from '../../../src/serde/records/run'
import { format1Samples, format2Samples } from './samples'

const [golden1, golden2] = [1, 2].map((format) =>
  JSON.parse(readFileSync(join(__dirname, `records-v${format}.json`), 'utf8')),
)
const named = (samples) => samples.map(([format, value]) => [format.name, format, value])

test('no schema has changed since its fingerprint was pinned, since stored records are known by that', () => {
  const files = readdirSync(join(__dirname, '../../../schemas'), { recursive: true }) as string[]
  const names = files.filter((file) => file.endsWith('.avsc')).map((file) => file.slice(0, -'.avsc'.length))
  const fingerprintOf = (file) => avro.Type.forSchema(JSON.parse(new RecordFormat(file).schemaText)).fingerprint()
  const found = Object.fromEntries(names.map((name) => [name, fingerprintOf(name).toString('hex')]))
  expect(found).toEqual(JSON.parse(readFileSync(join(__dirname, 'fingerprints.json'), 'utf8')))
})

describe.each([
  [1, format1Samples, golden1],
  [2, format2Samples, golden2],
])('format %i', (_, samples, golden) => {
  const unchanged = named(samples).filter(([, format]) => format !== runFormat && format !== checkpointFormat)
  const sampleOf = (wanted) => samples.find(([format]) => format === wanted)[1]

  test.each(unchanged)('%s is written and read as its golden bytes', (name, format, value) => {
    expect(format.encode(value).toString('hex')).toBe(golden[name])
    expect(format.decode(Buffer.from(golden[name], 'hex'))).toEqual(value)
  })

  test('a run is read', () => {
    expect(runFormat.decode(Buffer.from(golden.Run, 'hex'))).toEqual(sampleOf(runFormat))
  })

  test('a checkpoint is read with every field that the present version has', () => {
    const upgraded = decodeCheckpoint(Buffer.from(golden.Checkpoint, 'hex'))
    expect(decodeCheckpoint(checkpointFormat.encode(upgraded))).toMatchObject(sampleOf(checkpointFormat))
  })
})

test.each(named([...format1Samples, ...format2Samples]))(
  '%s of a later version is refused by name, whether or not its schema has changed',
  (name, format) => {
    const later = Buffer.from(golden2[name] ?? golden1[name], 'hex').fill(2 * (format.version + 1), 10, 11)
    for (const record of [later, Buffer.from(later).fill(7, 2, 10)]) {
      expect(() => format.decode(record)).toThrow(
        new RegExp(`${name} record of format version ${format.version + 1}.*Upgrade`),
      )
    }
  },
)

test('a dead letter keeps only the head of a huge record', () => {
  const huge = Buffer.alloc(4 << 20, 'x')
  const letter = { partition: 0, offset: 7, index: 0, row: 0, timeMs: null, column: null, values: new Float64Array(0) }
  const bytes = deadLetterFormat.write({ ...letter, reason: 'undecodable', detail: 'No.', key: huge, value: huge }, {})
  const { offset, value, detail } = deadLetterFormat.decode(bytes)
  expect([bytes.length < 140_000, offset, value.length, detail]).toEqual([
    true,
    7,
    65_536,
    expect.stringMatching(/64 KiB/),
  ])
})

test('a foreign record on a topic of ours is named as such', () => {
  expect(() => resultFormat.decode(Buffer.from('{"hello": "world"}'))).toThrow(/foreign record in place of a Result/)
})

test('the parts of two writers may interleave, and a reader may begin among them', () => {
  const [a, b] = ['a', 'b'].map((key) =>
    splitValue(Buffer.from(key.repeat(10)), {}, 4).map((value) => ({ key: Buffer.from(key), value })),
  )
  const records = [a[0], b[0], a[1], b[1], b[2], a[2]].map((record, offset) => ({ ...record, offset, timeMs: 0 }))
  const read = (joiner, some) =>
    joiner.join(some).map(({ offset, lastOffset, value }) => [offset, lastOffset, `${value}`])
  const joiner = new PartJoiner({})
  expect([read(joiner, records.slice(0, 5)), joiner.neededFrom]).toEqual([[[1, 4, 'bbbbbbbbbb']], 0])
  expect([read(joiner, records.slice(5)), joiner.neededFrom]).toEqual([[[0, 5, 'aaaaaaaaaa']], Infinity])
  expect(read(new PartJoiner({}), records.slice(1))).toEqual([[1, 4, 'bbbbbbbbbb']])
})
