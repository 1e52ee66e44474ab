import fc from 'fast-check'
import { RowBuilder } from '../../../src/input/fields/row-builder'
import { bodyDecoder } from '../../../src/input/formats/encoding'
import { JSON_ENCODING } from '../../../src/input/formats/text'

const layout = { columns: ['a', 'b.c'], time: 't', timezone: null, missing: ['-999'], where: null }
const numbers = fc.oneof(fc.double({ noNaN: true, noDefaultInfinity: true }).map(String), fc.integer().map(String))
const leaves = fc.oneof(
  numbers,
  fc.constantFrom('null', 'true', '"7.5"', '"x"', '"\\n"', '[1]', '[]', '[{"c":2}]', '{}', '-999', '01', '1e999', '1.'),
  fc.constantFrom('-0', '-', '1e', '1.e2', '1E+2', '1e-400', '.5', '1.5.5'),
)
const objectOf = (values) =>
  fc
    .array(fc.tuple(fc.constantFrom('a', 'b', 'c', 'b.c', 't', 'other'), values), { maxLength: 6 })
    .map((fields) => `{${fields.map(([key, value]) => `"${key}": ${value}`).join()}}`)

function rowDecoder(encoding) {
  const row = new RowBuilder(layout)
  const decode = bodyDecoder(encoding, row)
  return (record) => decode(record, record.value, 0) ?? row.result
}

test.each(['{"t":5,"a":1', '{"t":5,"a":1.', '{"t":5,"a":1e', '{"t":5,"a":-', ''])('%j is cut off', (text) => {
  const record = { offset: 0, timeMs: 1, key: null, value: Buffer.from(text) }
  expect(rowDecoder(JSON_ENCODING)(record)).toMatch('not a JSON object')
})

test('a record gives the row that JSON.parse gives, whichever way it is read', () => {
  const decoders = [JSON_ENCODING, { ...JSON_ENCODING, scanner: undefined }].map(rowDecoder)
  const sound = fc.tuple(numbers, numbers).map(([a, c]) => `{"t":5,"a":${a},"b":{"c":${c}}}`)
  fc.assert(
    fc.property(fc.oneof(sound, objectOf(fc.oneof(leaves, objectOf(leaves)))), (text) => {
      const record = { offset: 0, timeMs: 1, key: null, value: Buffer.from(text) }
      const [scanned, parsed] = decoders.map((decode) => decode(record))
      expect(scanned).toEqual(parsed)
    }),
    { numRuns: 3000 },
  )
})
