import { BaselineHistory, MOST_ROWS, SensorHistory } from '../../src/dashboard/score-history'
import { Tail } from '../../src/dashboard/tail'
import { MOST_WINDOWS, WindowHistory, plottedIndexes } from '../../src/dashboard/window-history'
import { LocalLog } from '../../src/drivers/in-process/local-log'
import { splitValue } from '../../src/serde/records/parts'
import { scoresFormat } from '../../src/serde/records/published'
import { systemClock } from '../../src/support/clock'
import { until } from '../helpers/cli'
import { pointsOf } from './support'

test('the plotted singular values run from the first to the last', () => {
  expect(plottedIndexes(3)).toEqual([0, 1, 2])
  for (const columns of [13, 14, 500, 1024]) {
    const plotted = plottedIndexes(columns)
    expect([new Set(plotted).size, plotted[0], plotted.at(-1)]).toEqual([12, 0, columns - 1])
  }
})

const ORDERS = { forward: (i) => i, backward: (i, n) => n - 1 - i, shuffled: (i, n) => (i * 7919) % n }

describe.each(Object.keys(ORDERS))('a series that is read %s', (order) => {
  test('of windows stays bounded and in order, spans the run, and keeps the bad ones', () => {
    const windows = new WindowHistory({} as any)
    for (let n = 0; n < 40_000; n++) {
      const i = ORDERS[order](n, 40_000)
      const analysis = { singularValues: [2, 1], rank: i === 4321 ? 1 : 2, condition: 2, drift: i === 777 ? 1 : 0 }
      const outcome = i === 1234 ? { error: 'x', analysis: null } : { error: null, analysis }
      windows.add({ end: i, columns: ['a', 'b'], ...outcome } as any, i)
    }
    const offsets = windows.series.points.map(({ offset }) => offset)
    expect(windows.series.count).toBe(40_000)
    expect(offsets.length).toBeLessThanOrEqual(MOST_WINDOWS)
    expect(offsets).toEqual(expect.arrayContaining([0, 777, 1234, 4321, 39_000, 39_001, 39_999]))
    expect(offsets.slice(1).every((offset, i) => offset > offsets[i] && offset - offsets[i] <= 100)).toBe(true)
  })

  test("of a device's rows keeps a spike of one row", () => {
    const series = new SensorHistory('time')
    const row = (timeMs) => ({
      timeMs,
      score: timeMs === 12_345 ? 9 : 0.1,
      top: [1],
      observed: [0, timeMs],
      expected: [0, NaN],
    })
    series.add({
      sensors: ['a', 'b'],
      scores: Array.from({ length: 50_000 }, (_, i) => row(ORDERS[order](i, 50_000))),
    } as any)
    const panel = series.panel([])
    const scores = pointsOf(panel, 'Score of all sensors together')
    expect(scores.length).toBeLessThanOrEqual(MOST_ROWS)
    expect([scores.at(-1), scores.find(([at]) => at === 12_345)].flat()).toEqual([49_999, 0.1, 1, 12_345, 9, 1])
    expect(pointsOf(panel, 'b')).toEqual(scores.map(([at]) => [at, null, at]))
  })
})

describe('thinned scores', () => {
  const score = (timeMs: number, t2 = 1) => ({ index: 0, row: 0, timeMs, t2, spe: 1, alarm: t2 > 1, top: ['a'] })
  const limits = { t2Limit: 1, speLimit: null }
  const record = (scores: ReturnType<typeof score>[]) => ({ partition: 0, offset: 0, key: null, scores })

  test('keep a lone alarm of a year ago, in whatever order the rows come', () => {
    const history = new BaselineHistory({ axis: 'time', live: false, ...limits })
    const scores = Array.from({ length: 20_000 }, (_, i) => score(((i * 7919) % 20_000) * 1_600_000, i === 0 ? 50 : 1))
    history.add(record(scores.slice(0, 1)), 'alarms')
    history.add(record(scores))
    const buckets = history.series.points
    expect(buckets.length).toBeLessThanOrEqual(MOST_ROWS)
    expect(buckets.reduce((sum, { rows }) => sum + rows, 0)).toBe(20_000)
    expect(buckets.filter(({ alarms }) => alarms > 0)).toMatchObject([{ at: 0, alarms: 1, t2Peak: 50 }])
    expect(buckets[0].t2).toBeCloseTo(1 + 49 / buckets[0].rows, 3)
    expect(history.panel([]).table.rows).toEqual([{ key: 'a', cells: ['1'] }])
  })

  test("keep a live run's last minutes second by second", () => {
    const history = new BaselineHistory({ axis: 'time', live: true, ...limits })
    history.add(record(Array.from({ length: 20_000 }, (_, i) => score(250 * i))))
    const places = history.series.points.map(({ at }) => at)
    expect(places.length).toBeLessThanOrEqual(MOST_ROWS)
    expect([places[0], places.at(-250), places.at(-1)]).toEqual([0, 4_750_000, 4_999_000])
  })
})

describe.each([
  ['whole', Infinity],
  ['split', 40_000],
])('a tail of %s records', (_, messageBytes) => {
  const at = { topic: 'scores', partition: 0 }
  const run: any = {
    channels: ['scores'],
    settings: {},
    manifest: { schemaIds: {} },
    topic: () => at.topic,
    at: () => at,
  }

  async function read(backlogMib?: number, trimBefore = 0) {
    const log = new LocalLog(systemClock)
    await log.ensureTopics([{ name: at.topic, partitions: 1, retentionMs: null }])
    const values = Array.from({ length: 100 }, (_, offset) =>
      scoresFormat.write({ partition: 0, offset, key: Buffer.alloc(100_000), scores: [] }, {}),
    )
    for (const value of values.flatMap((whole) => splitValue(whole, {}, messageBytes)))
      await log.append([{ ...at, key: null, value }])
    await log.trim(at, trimBefore)
    const seen: number[] = []
    const source = { log, run, whole: false, signal: new AbortController().signal }
    const tail = new Tail(source, 'scores', ({ offset }) => seen.push(offset), backlogMib)
    const fetch = log.fetch.bind(log)
    let fetches = 0
    log.fetch = (...args) => (++fetches === 3 ? Promise.reject(new Error('No answer.')) : fetch(...args))
    await until(() => tail.refresh(1000))
    await log.close()
    return { seen, skipped: tail.skipped }
  }

  const all = [...Array(100).keys()]

  test('reads each once and in order, though a fetch fails', async () =>
    expect(await read()).toEqual({ seen: all, skipped: false }))

  test('reads the newest first where any order will do', async () => {
    const { seen, skipped } = await read(100)
    expect([seen.toSorted((a, b) => a - b), skipped]).toEqual([all, false])
    expect(seen.indexOf(99)).toBeLessThan(seen.indexOf(0))
  })

  test('leaves out the oldest when it is far behind', async () => {
    const { seen, skipped } = await read(0.5)
    expect([skipped, seen]).toEqual([true, all.slice(-seen.length)])
    expect(seen.length).toBeLessThanOrEqual(32)
  })

  test('says when retention has removed some', async () => expect((await read(Infinity, 3)).skipped).toBe(true))
})
