import fc from 'fast-check'
import { JsonScanner } from '../../../src/input/formats/json/scanner'
import { createRowDecoder } from '../../../src/input/rows'
import { layout, record } from '../rows/support'

const rowDecoder = () => createRowDecoder(layout('json', ['a', 'b.c'], { time: 't', missing: ['-999'] }), null)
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

test.each(['{"t":5,"a":1', '{"t":5,"a":1.', '{"t":5,"a":1e', '{"t":5,"a":-', ''])('%j is cut off', (text) => {
  expect(rowDecoder().decode(record(text)).faults.get(0).detail).toMatch('not a JSON object')
})

test('a record gives the row that JSON.parse gives, whichever way it is read', () => {
  const [scanning, parsing] = [rowDecoder(), rowDecoder()]
  const scan = jest.spyOn(JsonScanner.prototype, 'scan')
  const sound = fc.tuple(numbers, numbers).map(([a, c]) => `{"t":5,"a":${a},"b":{"c":${c}}}`)
  fc.assert(
    fc.property(fc.oneof(sound, objectOf(fc.oneof(leaves, objectOf(leaves)))), (text) => {
      const scanned = scanning.decode(record(text))
      scan.mockReturnValueOnce(false)
      expect(scanned).toEqual(parsing.decode(record(text)))
    }),
    { numRuns: 3000 },
  )
  expect(scan.mock.results.filter(({ value }) => value).length).toBeGreaterThan(1000)
  scan.mockRestore()
})
