import { DateTime } from 'luxon'
import { Matrix, solve } from 'ml-matrix'
import { summarize } from '../../src/analysis/summary'
import { lostDigitsWarning } from '../../src/history/query'
import { fromRows } from '../../src/kernels/matrix'
import { endsOf } from '../../src/runs/published'
import { groupBy } from '../../src/support/groups'
import { kernels } from '../analysis/support'
import { expectNear } from '../helpers/pipeline'
import { Random } from '../simulation/random'
import { HOUR, expectOfRows, newHistory, rowsIn } from './support'

/** Berlin's clocks go forward on the third day. */
const START = Date.parse('2026-03-27T00:00:00Z')
const KEYS = ['a/1', 'a/2', 'b/1', 'b/2', 'c 3']
const SETS = [
  ['x', 'y', 'z'],
  ['x', 'y', 'z'],
  ['x', 'y', 'z'],
  ['z', 'x', 'y', 'w'],
  ['x', 'y'],
]

function drawPart(random, key, start, columns = random.pick(SETS)) {
  const row = () => columns.map((name) => (name === 'y' ? 0 : 1e6) + random.between(-1e6, 1e6) / 6e5)
  return { key, start, columns, rows: Array.from({ length: random.between(1, 6) }, row) }
}

/** The columns that keep the most cells, by trying every choice. */
function mostCells(parts, names) {
  const choices = Array.from({ length: 2 ** names.length }, (_, bits) => names.filter((_, j) => bits & (1 << j)))
  return Math.max(...choices.map((columns) => columns.length * rowsIn(parts, columns).length))
}

async function askAtRandom(history, parts, random, span) {
  const [from, to] = [random.between(-span / 4, span / 2), random.between(span / 2 + 1, 1.2 * span)].map(
    (ms) => START + ms,
  )
  const question = {
    ...(random.chance(0.8) && { from, to }),
    keys: random.pick([undefined, undefined, ['a/*'], ['*1', 'c 3']]),
    eachKey: random.chance(0.3),
    per: random.pick([undefined, undefined, 'day', 'week', 'month', 17 * HOUR]),
    timezone: random.pick(['Europe/Berlin', 'UTC', 'Asia/Kolkata']),
    columns: random.pick([undefined, undefined, ['y', 'x'], ['x', 'z']]),
    ...random.pick([{}, { center: true }, { standardize: true }]),
  }
  const { per, timezone: zone, keys, eachKey } = question
  const periodOf = (ms) =>
    typeof per === 'string' ? +DateTime.fromMillis(ms, { zone }).startOf(per) : per ? ms - (ms % per) : 0
  const chosen = parts.filter(
    ({ key, start }) =>
      !(start < question.from || start >= question.to) &&
      (keys?.some((pattern) => new RegExp(`^${pattern.replace('*', '.*')}$`).test(key)) ?? true),
  )
  if (chosen.length === 0) return expect(history.query(question)).rejects.toThrow('No window starts in the span')
  const groups = groupBy(chosen, ({ key, start }) => `${periodOf(start)} ${eachKey ? key : ''}`)
  const results = await history.query(question)
  expect(results.map(({ period, key }) => `${period ? Date.parse(period) : 0} ${key ?? ''}`)).toEqual(
    [...groups.keys()].sort(),
  )
  for (const [i, group] of [...groups.keys()].sort().entries()) {
    const [result, own] = [results[i], groups.get(group)]
    const merged = own.filter(({ columns }) => result.columns.every((name) => columns.includes(name)))
    const rows = rowsIn(own, result.columns)
    if (question.columns) expect(result.columns).toEqual(question.columns)
    else expect(rows.length * result.columns.length).toBe(mostCells(own, ['w', 'x', 'y', 'z']))
    expect(result).toMatchObject({
      parts: merged.length,
      rows: rows.length,
      skipped: rowsIn(own, []).length - rows.length,
    })
    expect(result.warnings.some((text) => text.includes('skipped'))).toBe(result.skipped > 0)
    if (rows.length === 0) continue
    expect(Date.parse(result.window.start)).toBe(Math.min(...merged.map(({ start }) => start)))
    expectOfRows(result, rows, question)
  }
}

test.each([1, 2, 3, 4])('random questions agree with the rows, while the run is written (seed %i)', async (seed) => {
  const random = new Random(seed)
  const windowMs = [HOUR / 6, HOUR, 7 * 60_000, 6 * HOUR][seed % 4]
  const history = await newHistory({ windowMs, messageBytes: seed % 2 ? 700 : Infinity })
  const first = Math.ceil(START / windowMs) * windowMs
  const parts = []
  for (let window = 0; window < 400;) {
    const fresh = []
    for (const end = window + random.between(1, 12); window < end; window++) {
      for (const key of KEYS)
        if (window === 0 || random.chance(0.7))
          fresh.push(drawPart(random, key, first + window * windowMs, window ? undefined : SETS[0]))
      if (random.chance(0.2))
        fresh.push(drawPart(random, random.pick(KEYS), first + random.between(0, window) * windowMs))
    }
    await history.publish(fresh)
    parts.push(...fresh)
    if (random.chance(0.15)) await history.rollUp()
    if (window > 30 && random.chance(0.2)) await askAtRandom(history, parts, random, window * windowMs)
  }
  await history.rollUp()
  expect((await endsOf(history.source.log, history.source.run, 'rollups')).slice(0, 2)).not.toContain(0)
  for (let i = 0; i < 6; i++) await askAtRandom(history, parts, random, 400 * windowMs)
})

describe('on forty days of one set of columns', () => {
  const random = new Random(5)
  const parts = Array.from({ length: 960 }, (_, hour) =>
    KEYS.map((key) => drawPart(random, key, START + hour * HOUR, SETS[0])),
  )
  let history
  beforeAll(async () => {
    history = await newHistory()
    for (const some of parts) await history.publish(some)
    await history.rollUp()
  })

  test('a ragged span reads few of the records', async () => {
    const fetch = jest.spyOn(history.source.log, 'fetch')
    const [result] = await history.query({ from: START + 29 * HOUR, to: START + 901 * HOUR })
    const fetched = await Promise.all(fetch.mock.results.map(({ value }) => value.catch(() => ({ records: [] }))))
    fetch.mockRestore()
    expect(result.parts).toBe(5 * 872)
    expect(fetched.flatMap(({ records }) => records).length).toBeLessThan((2 * 960) / 5)
  })

  test('a regression is that of the rows', async () => {
    const [{ regression }] = await history.query({ regress: 'Y', keys: ['a/*'] })
    const rows = rowsIn(
      parts.flat().filter(({ key }) => key[0] === 'a'),
      SETS[0],
    )
    const slopes = solve(
      new Matrix(rows.map(([x, , z]) => [1, x - 1e6, z - 1e6])),
      Matrix.columnVector(rows.map(([, y]) => y)),
    )
    expect(regression.terms).toEqual(['intercept', 'x', 'z'])
    expectNear(regression.coefficients.slice(1), slopes.to1DArray().slice(1), 1e-12)
  })

  test.each([
    [{ from: 0, to: 1000 }, /No window starts.*run from 2026-03-27T00:00:00.000Z to 2026-05-06/],
    [{ keys: ['a/1', 'a/3'] }, /no device "a\/3".*"a\/1", "a\/2", "b\/1"/],
    [{ columns: ['speed'] }, /no column "speed". The columns are "x", "y", "z"/],
    [{ exclude: ['*'] }, /leaves no column/],
    [{ exclude: ['y'], regress: 'y' }, /--regress names a column/],
    [{ per: HOUR / 2 }, /finer than the run's windows, which are 1h/],
  ])('%j is refused with what there is', (question, message) =>
    expect(history.query(question)).rejects.toThrow(message),
  )
})

test('a run without windows is one span, and one whose windows overlap has no history', async () => {
  const whole = await newHistory({ windowMs: null })
  await expect(whole.query({})).rejects.toThrow('has closed no window')
  const part = drawPart(new Random(6), 'a', 0)
  await whole.publish([part])
  expect(await whole.query({})).toMatchObject([{ window: { start: null, end: null }, rows: part.rows.length }])
  for (const question of [{ from: 0 }, { per: 'day' }]) await expect(whole.query(question)).rejects.toThrow('one span')
  await expect((await newHistory({ hopMs: 1000 })).query({})).rejects.toThrow('overlap')
})

test('a column that an uncentred R leaves under six digits is named', async () => {
  const rows = Array.from({ length: 50 }, (_, i) => [1e6 + Math.sin(i), 1e3 + Math.cos(i), 1e9])
  const pile = { ...(await summarize(fromRows(rows), kernels)), columns: ['far', 'near', 'constant'] }
  expect(lostDigitsWarning(pile)).toEqual([expect.stringContaining('of "far":')])
})
