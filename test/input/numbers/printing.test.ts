import fc from 'fast-check'
import { nativeHelpers } from '../../../src/kernels/variants'
import { JsonLines } from '../../../src/input/numbers/json-text'
import { SLOT, fillTemplate } from '../../../src/input/numbers/template'

const powersOfTwo = Array.from({ length: 2098 }, (_, i) => 2 ** (i - 1074))
const shortDecimals = fc.tuple(fc.maxSafeInteger(), fc.nat(16), fc.integer({ min: -30, max: 25 }))
const doubles = [
  ...[NaN, Infinity, -Infinity, Number.MAX_VALUE],
  ...powersOfTwo.flatMap((x) => [x, x * (1 + 2 ** -52), x * (1 - 2 ** -53)]),
  ...Array.from({ length: 632 }, (_, i) => Number(`1e${i - 323}`)),
  ...Array.from({ length: 500 }, (_, i) => i * Number.MIN_VALUE),
  ...fc.sample(fc.noBias(fc.double()), { seed: 1, numRuns: 30_000 }),
  ...fc
    .sample(fc.noBias(shortDecimals), { seed: 2, numRuns: 30_000 })
    .map(([digits, dropped, power]) => Number(`${Math.trunc(digits / 10 ** dropped)}e${power}`)),
]

describe.each([
  ['the addon', nativeHelpers()],
  ['no addon', {}],
])('with %s', (_, helpers) => {
  test('every double is printed as String prints it', () => {
    const printed = fillTemplate(`${SLOT} `.repeat(doubles.length), Float64Array.from(doubles), helpers)
    expect(printed.toString().trimEnd().split(' ')).toEqual(doubles.map(String))
  })

  test('a zero keeps its sign, and the text around a slot is kept', () => {
    expect(fillTemplate(`é$&${SLOT}${SLOT}😀`, Float64Array.of(-0, 0), helpers).toString()).toBe('é$&-0.00😀')
  })
})

test('JsonLines gives the lines of JSON.stringify', () => {
  const text = fc.string({ unit: fc.constantFrom(SLOT, '"', '\\', 'é', 'Ģ', '\x7f', '\ud800', 'a') })
  const vector = fc.array(fc.oneof(fc.double(), fc.integer(), fc.constantFrom(-0, NaN)))
  const mixed = fc.array(fc.oneof(fc.double(), text, vector, fc.constant(null), fc.record({ vector })))
  const value = fc.oneof(
    vector,
    fc.array(vector),
    mixed,
    text,
    fc.double(),
    fc.constantFrom(null, undefined, true, false),
  )
  const lines = new JsonLines()
  function same(objects) {
    for (const object of objects) lines.add(object)
    expect(lines.take().toString()).toBe(objects.map((object) => `${JSON.stringify(object)}\n`).join(''))
  }
  fc.assert(fc.property(fc.array(fc.dictionary(text, value), { maxLength: 3 }), same), { seed: 1, numRuns: 1000 })
})
