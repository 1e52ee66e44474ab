import fc from 'fast-check'
import { epochToMs, parseInstant } from '../../../src/input/fields/time'
import { findColumn } from '../../../src/input/fields/columns'
import { scanNumber } from '../../../src/input/numbers/scan-number'
import { excerpt, forTerminal } from '../../../src/support/text'

describe('scanNumber', () => {
  const out = new Float64Array(1)
  const scan = (text) => (scanNumber(Buffer.from(text + '\n'), 0, 46, out, 0) === text.length ? out[0] : undefined)

  test('gives the double that Number gives, and seldom leaves it to Number', () => {
    const digits = fc.noBias(fc.bigInt(0n, 10n ** 28n)).map(String)
    const spelled = fc
      .tuple(digits, fc.integer({ min: 1, max: 28 }), fc.nat(28), fc.integer({ min: -220, max: 220 }))
      .map(([all, length, point, power]) => [all.slice(0, length), point, power])
      .map(([text, point, power]) => `${text.slice(0, point)}.${text.slice(point)}e${power}`.replace('.e', 'e'))
    const printed = fc.noBias(fc.double({ min: 1e-200, max: 1e200, noNaN: true })).map((x) => String(-x))
    const texts = fc.sample(fc.oneof(spelled, printed), { seed: 3, numRuns: 20_000 })
    const scanned = texts.filter((text) => scan(text) !== undefined)
    expect(scanned.filter((text) => !Object.is(scan(text), Number(text)))).toEqual([])
    expect(scanned.length).toBeGreaterThan(0.99 * texts.length)
  })

  test('reads long numbers with no exponent, wherever their point is', () => {
    const all = '987654321012345678901234'
    const texts = [...all].flatMap((_, end) =>
      [...all.slice(0, Math.min(end + 1, 16))].map(
        (_, point) => `-${all.slice(0, point)}.${all.slice(point, end + 1)}`,
      ),
    )
    texts.push(all, '1710093600.123456789', '0.0000012345678901234567', '1234567890123456789e-5')
    expect(texts.map(scan)).toEqual(texts.map(Number))
  })

  test('is right at and beside the midpoints between doubles', () => {
    for (const half of fc.sample(fc.bigInt(2n ** 52n, 2n ** 53n - 1n), { seed: 4, numRuns: 1000 })) {
      const midpoint = (2n * half + 1n) * 5n ** 10n
      for (const text of [-1n, 0n, 1n].map((step) => `${midpoint + step}e-10`)) {
        expect(scan(text) ?? Number(text)).toBe(Number(text))
      }
    }
  })

  test.each(['', '-', '.', '-.', 'e5', '1e', '1e+', '1.2.3', '--1', '0x10'])('%j is no number', (text) => {
    expect(scan(text)).toBeUndefined()
  })
})

describe('parseInstant', () => {
  test.each([
    '2024-03-13T18:05:00Z',
    '2024-03-13 18:05:00.000999',
    '2024-03-13T23:35:00+05:30',
    '2024-03-13 13:05:00,0 -0500',
    '2024-03-13T19:05+01:00[Europe/Rome]',
    '2024/3/13 18:05 UTC',
    '20240313T180500Z',
    '13/03/2024 18.05.00',
    '3/13/24 6:05 pm',
    '13-Mar-2024 18:05',
    'March 13, 2024 at 6:05 PM',
    'Wed, 13 Mar 2024 18:05:00 GMT',
    'Wed Mar 13 18:05:00 2024',
    '13/Mar/2024:11:05:00 -0700',
    '2024-03-13 20:05:00 CEST',
    'Wed Mar 13 14:05:00 EDT 2024',
    '2024-03-13 19:05:00 +0100 CET',
    '14 March 2024 3:35 am ACST',
    '1710353100',
    '1710353100000000000',
  ])('%s', (text) => expect(parseInstant(text, null)).toBe(Date.UTC(2024, 2, 13, 18, 5)))

  test.each([
    '',
    'soon',
    '10/03/2004',
    '2023-02-29',
    '2024-13-01 00:00:00',
    '2024-01-01 25:00',
    '2024-01-01 10:00 CST',
  ])('%j is unreadable', (text) => expect(parseInstant(text, null)).toBeNaN())

  test.each([
    ['2024-07-01 12:00:00', '2024-07-01T10:00:00Z'],
    ['2024-03-31 03:00:00', '2024-03-31T01:00:00Z'],
    ['2024-10-27 02:30:00', '2024-10-27T00:30:00Z'],
    ['2024-10-27 03:00:00', '2024-10-27T02:00:00Z'],
    ['2024-07-01 12:00:00 JST', '2024-07-01T03:00:00Z'],
    ['1 Sept 2024 12:00 IST', '2024-09-01T10:00:00Z'],
    ['2024-07-01 12:00:00Z', '2024-07-01T12:00:00Z'],
  ])('%s in Rome', (text, utc) => expect(parseInstant(text, 'Europe/Rome')).toBe(Date.parse(utc)))

  test('agrees with Date on ISO text, and survives any edit of it', () => {
    const date = fc.date({ min: new Date('1000-01-01'), max: new Date('9999-01-01'), noInvalidDate: true })
    const property = fc.property(date, fc.nat(24), fc.string({ maxLength: 3 }), (instant, at, junk) => {
      const text = instant.toISOString()
      expect(parseInstant(text, null)).toBe(instant.getTime())
      const edited = parseInstant(text.slice(0, at) + junk + text.slice(at + 1), null)
      expect(Number.isNaN(edited) || Number.isInteger(edited)).toBe(true)
    })
    fc.assert(property, { seed: 5, numRuns: 500 })
  })
})

test('epoch numbers take their unit from their size', () => {
  const values = [0, 2, 1.001, -1.5, 1.7e9, 1.7e12, 1.7e15, 1.7e18, 1e30, NaN]
  expect(values.map(epochToMs)).toEqual([0, 2000, 1001, -1500, 1.7e12, 1.7e12, 1.7e12, 1.7e12, NaN, NaN])
})

test('text for a terminal holds no control or direction codes', () => {
  expect(forTerminal('°C\x1b[2J\n\x9b\u202e😀')).toBe('°C\\u001b[2J\\n\\u009b\\u202e😀')
  expect(excerpt('x'.repeat(1000))).toBe(`"${'x'.repeat(60)}…"`)
})

test('findColumn prefers an exact name, then any case, then a position', () => {
  const columns = ['Flow', 'ab', 'AB', '1'].map((name, i) => ({ name, position: i + 1, kind: 'number' }))
  const position = (name) => findColumn(columns, name, '--columns').position
  expect(['flow', 'AB', '1', '2'].map(position)).toEqual([1, 3, 4, 2])
  expect(() => position('Ab')).toThrow(/could be any of "ab", "AB"/)
  expect(() => position('flwo')).toThrow(/--columns.*Did you mean "Flow"/)
  expect(() => position('9')).toThrow(/1 to 4/)
})
