import { timeParser } from '../../../src/input/fields/time-parser'

const iso = (ms) => (Number.isNaN(ms) ? null : new Date(ms).toISOString())

describe('a pattern', () => {
  test.each([
    ['%d/%m/%Y %H:%M:%S.%f', '01/02/2024 18:05:07.25', '2024-02-01T18:05:07.250Z'],
    ['%y%m%d%H%M', '2402011805', '2024-02-01T18:05:00.000Z'],
    ['%F %T%:z', '2024-02-01 18:05:07+01:00', '2024-02-01T17:05:07.000Z'],
    ['%a %b %e %I:%M %p %Y', 'Thu Feb  1 12:05 AM 2024', '2024-02-01T00:05:00.000Z'],
    ['%Y.%j (%-Hh)', '2024.366 (7h)', '2024-12-31T07:00:00.000Z'],
    ['%d-%m %R', '29-02 11:00', '1972-02-29T11:00:00.000Z'],
    ['%M:%S.%3N', '05:07.250', '1970-01-01T00:05:07.250Z'],
    ['%s,%f', '1706810707,5', '2024-02-01T18:05:07.500Z'],
    ['%F %R %Z', '2024-07-01 12:00 CEST', '2024-07-01T10:00:00.000Z'],
    ['%Y %j', '2023 366', null],
    ['%d/%m/%Y', '30/02/2024', null],
    ['%d/%m/%Y', '01/02/2024 18:05', null],
    ['%I %p', '13 PM', null],
  ])('%s reads %s', (timeFormat, text, expected) => {
    expect(iso(timeParser({ timeFormat }).ofText(text))).toBe(expected)
  })

  test('takes its zone from --timezone, and reads numbers too', () => {
    const { ofNumber } = timeParser({ timeFormat: '%y%m%d%H', timezone: 'Europe/Rome' })
    expect(iso(ofNumber(24070112))).toBe('2024-07-01T10:00:00.000Z')
  })

  test.each([
    ['%Q', /"%Q"/],
    ['%Y %', /"%"/],
    ['%Y-%M-%d %H:%M', /%m is the month/],
    ['yyyy-MM-dd', /strftime/],
  ])('%s is refused', (timeFormat, message) => {
    expect(() => timeParser({ timeFormat })).toThrow(message)
  })
})

test.each([
  ['s', 31.5, '1970-01-01T00:00:31.500Z'],
  ['ms', 20240101, '1970-01-01T05:37:20.101Z'],
  ['us', 31_050_999, '1970-01-01T00:00:31.050Z'],
  ['ns', 2e9, '1970-01-01T00:00:02.000Z'],
  ['days', 45705.125, '2025-02-17T02:00:00.000Z'],
  ['days', 1e30, null],
])('a count of %s: %d', (timeUnit, value, expected) => {
  const { ofNumber, ofText } = timeParser({ timeUnit, timezone: '+01:00' })
  expect([iso(ofNumber(value)), iso(ofText(String(value)))]).toEqual([expected, expected])
})

test('a clock that was reset goes on in the unit of the sample, and a time of our day keeps its own', () => {
  const { ofNumber, ofText } = timeParser({ epochUnit: 'ms' })
  expect([ofNumber(5000), ofText('6000'), ofNumber(1.7e9), ofNumber(1.7e15)]).toEqual([5000, 6000, 1.7e12, 1.7e12])
})
