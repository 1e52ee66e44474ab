import { suggestFlags } from '../../../src/jobs/advice/suggest'

/** Noise that is the same in every run. */
const noise = (i) => Math.sin(i * i)
const rowsOf = (count, make) =>
  Array.from({ length: count }, (_, i) => {
    const { timeMs, ...fields } = make(i)
    const entries = Object.entries(fields)
    return {
      timeMs,
      labels: Object.fromEntries(entries.filter(([, value]) => typeof value === 'string')),
      values: new Map(entries.filter(([, value]) => typeof value === 'number')),
    }
  })
const tick = (i, perTick) => 1000 * Math.floor(i / perTick)

test.each([
  ['devices that share times', (i) => ({ timeMs: tick(i, 3), who: `p${i % 3}`, a: noise(i), b: 1 }), '--by who'],
  [
    'devices one after another',
    (i) => ({ timeMs: 1000 * (i % 40), who: `p${Math.floor(i / 40)}`, a: noise(i), b: 1 }),
    '--by who',
  ],
  [
    'devices with clocks of their own',
    (i) => ({ timeMs: 333 * i, who: `p${i % 3}`, a: 9 * (i % 3) + noise(i), b: noise(i) - 20 * (i % 3) }),
    '--by who',
  ],
  ['a fleet too large to meet twice', (i) => ({ timeMs: i, device_id: `p${i}`, a: noise(i), b: 1 }), '--by device_id'],
  [
    'a long layout',
    (i) => ({ timeMs: tick(i, 3), unit: 'Cbm'[i % 3], tag: 'xyz'[i % 3], value: noise(i), quality: 192 }),
    '--pivot tag --value value',
  ],
  [
    'a long fleet with no telling names',
    (i) => ({ timeMs: tick(i, 6), p: `p${i % 2}`, q: 'xyz'[i % 3], r: 50 * (i % 3) + noise(i) }),
    '--by p --pivot q --value r',
  ],
  [
    'sensors that never coincide',
    (i) => ({ timeMs: 333 * i, sensor: 'xyz'[i % 3], value: noise(i) }),
    '--pivot sensor --value value',
  ],
  [
    'a counter that restarts',
    (i) => ({ timeMs: 1000 * i, sent: 100 * (i % 70) + 30 * noise(i) + 30, a: noise(i) }),
    '--rate sent',
  ],
  ['mixed rates', (i) => ({ timeMs: 1000 * i, a: noise(i), b: i % 10 ? undefined : noise(i) }), '--hold 15s'],
  ['columns that take turns', (i) => ({ timeMs: 333 * i, ['xyz'[i % 3]]: noise(i) }), '--every 1s'],
])('notices %s', (_, make, flags) =>
  expect(
    suggestFlags(rowsOf(120, make))
      .flatMap(({ flags }) => flags)
      .join(' '),
  ).toBe(flags),
)

test.each([
  ['a status', (i) => ({ timeMs: 1000 * i, state: i < 60 ? 'idle' : 'busy', a: 50 * Number(i < 60) + noise(i) })],
  [
    'a remark beside coarse times',
    (i) => ({ timeMs: tick(i, 10), note: noise(i) > 0 ? 'ok' : 'low', a: noise(i + 1) }),
  ],
  ["a request's id", (i) => ({ timeMs: tick(i, 10), request: `r${i}`, a: noise(i) })],
  ['one device', (i) => ({ timeMs: 1000 * i, host: 'web-1', a: noise(i), b: 2 })],
  ['a row number and a trend', (i) => ({ timeMs: 1000 * i, n: i, warming: 20 + i / 10 + noise(i) })],
  ['a few missing cells', (i) => ({ timeMs: 1000 * i, a: noise(i), b: i % 9 ? noise(i) : undefined })],
  ['classes in a table without times', (i) => ({ timeMs: NaN, species: 'xyz'[i % 3], a: 9 * (i % 3) + noise(i) })],
])('has nothing to say of %s', (_, make) => expect(suggestFlags(rowsOf(120, make))).toEqual([]))
