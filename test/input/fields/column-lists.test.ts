import { selectColumns, splitNames } from '../../../src/input/fields/columns'

const NAMES = ['Flow', 'm3/h', 'Flow, m3/h', 'temp_a', 'temp_b', 'temp_note', '2-3', 'a*b']
const columns = NAMES.map((name, i) => ({ name, position: i + 1, kind: name === 'temp_note' ? 'text' : 'number' }))
const select = (...entries) =>
  selectColumns(columns, entries, '--columns', ({ kind }) => kind === 'number').map(({ name }) => name)

test.each([
  [['Flow, m3/h'], ['Flow, m3/h']],
  [['temp_a,flow,m3/h, temp_b'], ['temp_a', 'Flow, m3/h', 'temp_b']],
  [
    ['Flow', 'm3/h'],
    ['Flow', 'm3/h'],
  ],
  [['temp_*'], ['temp_a', 'temp_b']],
  [['TEMP*,4'], ['temp_b', 'temp_a']],
  [['4-6,1-2'], ['temp_a', 'temp_b', 'Flow', 'm3/h']],
  [['2-3,a*b'], ['2-3', 'a*b']],
])('%j selects %j', (entries, names) => expect(select(...entries)).toEqual(names))

test.each([
  ['pres*', /"pres\*" matches no column/],
  ['5-9', /within 1-8/],
  ['5-4', /must rise/],
  ['Flow,,temp_a', /no empty name/],
])('%j is refused', (entry, message) => expect(() => select(entry)).toThrow(message))

test('names that are not known yet are split at their commas', () => {
  expect(splitNames(['a, b', 'c*'], [])).toEqual(['a', 'b', 'c*'])
})
