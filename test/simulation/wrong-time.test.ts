// Wrong clocks, stalls and slow partitions, on the virtual clock, with a topic's default settings.
import { deadLetterFormat } from '../../src/serde/records/published'
import { UntimelyRows } from '../../src/sinks/dead-letters'
import { Rig } from './rig'

const MINUTE = 60_000
const MONTH = 30 * 86_400_000
const TUNING = { checkpointMs: 1000, purgeMs: 60_000 }

function topic(options = {}) {
  const defaults = { windowMs: 5000, graceMs: 2000, maxSkewMs: 60 * MINUTE, idleMs: 10_000 }
  return new Rig({ ...defaults, busyIdleMs: 70_000, tuning: TUNING, ...options })
}

const steps = (count, timeAt) => Array.from({ length: count }, (_, i) => timeAt(i))
const total = (counts) => counts.reduce((sum, [, rows]) => sum + rows, 0)
const rowsIn = (rig) => total(rig.results)
/** Windows that overlap cannot keep late rows. */
const OVERLAPPING = { cumulative: true, rOnly: true }

async function everySecond(rig, seconds, write) {
  for (let second = 0; second < seconds; second++) {
    write(second)
    await rig.wait(1000)
  }
}

async function once(rig, close = true) {
  const stops = rig.world.input.map(({ stableEnd }) => stableEnd)
  const machine = rig.start({ bounds: { partitions: stops.length, stops: () => stops, close } })
  while (!machine.dead) await rig.wait(100)
}

describe('a clock that is ahead', () => {
  test.each([
    ['live', 0, 30 * MINUTE],
    ['in history', -2 * MONTH, MONTH],
  ])('one row, %s, makes no other late, on its partition or on an idle one', async (_, baseMs, aheadMs) => {
    const rig = topic({ partitions: 2 })
    rig.start()
    await everySecond(rig, 30, (second) => {
      rig.write(0, baseMs + rig.nowMs, ...(second % 12 === 0 ? [baseMs + rig.nowMs + aheadMs] : []))
      if (second >= 25) rig.write(1, baseMs + rig.nowMs)
    })
    expect(rig.letters).toEqual([])
    expect(rig.results.slice(0, 5).map(([, rows]) => rows)).toEqual([5, 5, 5, 5, 5])
    expect(rig.qRows).toHaveLength(25)
  })

  test('one sender in eleven loses no row, even if it comes first and sends in batches', async () => {
    const rig = topic()
    rig.write(0, ...steps(1100, (i) => 20 * i + (i % 220 < 20 ? 30 * MINUTE : 0)))
    await once(rig)
    expect([rig.letters, rowsIn(rig) + total(rig.lateParts)]).toEqual([[], 1100])
  })

  test('where windows overlap, neither a batch nor a packed record is a majority', async () => {
    const rig = topic({ ...OVERLAPPING, blockRows: 1000 })
    for (let record = 0; record < 12; record++) {
      rig.writePacked(0, ...steps(300, (i) => 3000 * record + 10 * i + (record === 6 ? 30 * MINUTE : 0)))
      if (record === 9) rig.write(0, ...steps(50, (i) => 30 * MINUTE + i))
    }
    await once(rig)
    expect([rig.letters, rig.results.at(-1)[1]]).toEqual([[], 3650])
  })

  test('a sender with a partition to itself does not take slow partitions with it', async () => {
    const rig = topic({ partitions: 3 })
    rig.start()
    await everySecond(rig, 50, (second) => {
      rig.write(0, ...steps(10, (i) => rig.nowMs + 30 * MINUTE + i))
      if (second % 20 === 0) rig.write(1, rig.nowMs)
      if (second === 45) rig.write(2, rig.nowMs)
    })
    expect(rig.letters).toEqual([])
    expect(rig.results.slice(0, 2).map(([start]) => start)).toEqual([0, 20_000])
  })

  test('windows that wait ahead are bounded, and no row is lost by that', async () => {
    const rig = topic({ windowMs: 1000, maxSkewMs: 10_000, rOnly: true })
    const times = steps(13_500, (i) => (i % 3 === 2 ? 1000 * i - MONTH : i / 10 - 2 * MONTH))
    for (let at = 0; at < times.length; at += 500) rig.writePacked(0, ...times.slice(at, at + 500))
    await once(rig, false)
    const { windows } = rig.world.checkpoint(rig.run, 'local', 0).local
    expect(windows).toHaveLength(4098)
    const waiting = windows.reduce((sum, { tally, bufferedRows }) => sum + tally.rows + bufferedRows, 0)
    expect([rig.letters, waiting + total(rig.lateParts)]).toEqual([[], times.length])
  })

  test.each(['write', 'writePacked'])('rows in order are never too early, with a window each (%s)', async (write) => {
    const rig = topic({ windowMs: 1000, maxSkewMs: 0, rOnly: true })
    rig[write](0, ...steps(400, (i) => 1000 * i * i - MONTH))
    await once(rig)
    expect([rig.letters, rowsIn(rig)]).toEqual([[], 400])
  })

  test('a real jump in time is soon followed', async () => {
    const rig = topic()
    rig.write(0, ...steps(300, (i) => i - 2 * MONTH), ...steps(8, (i) => i - MONTH), -2 * MONTH)
    await once(rig, false)
    expect([rig.results, rig.lateParts]).toEqual([[[-2 * MONTH, 300]], [[-2 * MONTH, 1]]])
  })
})

describe('late rows', () => {
  test('are published within a second, and a backfill holds no window open', async () => {
    const rig = topic({ partitions: 2 })
    rig.start()
    await everySecond(rig, 40, (second) => {
      rig.write(0, rig.nowMs)
      rig.write(1, ...(second < 10 ? [rig.nowMs] : steps(20, (i) => 100 * i - MONTH)))
    })
    expect([rig.letters, total(rig.lateParts), rig.lateParts.length]).toEqual([[], 600, 30])
  })

  test('in a flood, each for another window, share records and keep the checkpoint small', async () => {
    const rig = topic({ blockRows: 10_000 })
    rig.write(0, ...steps(20, (i) => 1000 * i))
    rig.writePacked(0, ...steps(3000, (i) => -5000 * (i + 1)))
    await once(rig)
    expect([rig.lateParts.length, rig.written('late'), rig.written('late-q')]).toEqual([3000, 12, 12])
  })

  test('do not stop the last window from closing when the topic falls silent', async () => {
    const rig = topic({ busyIdleMs: 10_000 })
    rig.write(0, ...steps(20, (i) => 1000 * i - MINUTE), ...steps(20, (i) => i - MONTH))
    rig.start()
    await rig.wait(25_000)
    expect([rowsIn(rig), total(rig.lateParts)]).toEqual([20, 20])
  })
})

describe('a silence', () => {
  /** Two producers, a partition each. The second holds its rows back while `isHeld`. */
  async function twoProducers(rig, seconds, isHeld) {
    const held = []
    rig.start()
    await everySecond(rig, seconds, (second) => {
      rig.write(0, rig.nowMs)
      held.push(rig.nowMs)
      if (!isHeld(second)) rig.write(1, ...held.splice(0))
    })
  }

  test.each([25, 60])('a producer that stalls for %i s loses nothing', async (seconds) => {
    const rig = topic({ partitions: 2 })
    await twoProducers(rig, seconds + 18, (second) => second >= 5 && second < 5 + seconds)
    expect(rig.letters).toEqual([])
    expect(rowsIn(rig)).toBeGreaterThanOrEqual(2 * (seconds + 10))
  })

  test.each([
    ['many rows a second, and is read at once', 100, 4000, 0, 1],
    ['many rows a second, and is read late', 100, 4000, 4, 1],
    ['a row a second, and is read at once', 1, 15_000, 0, 1],
    ['a row a second, and is read late', 1, 15_000, 16, 3],
  ])('a stall just after rows from a wrong clock loses nothing, where the partition has %s', async (...args) => {
    const [, rate, aheadMs, frozenSeconds, wrongSeconds] = args
    const rig = topic({ windowMs: 1000, blockRows: 1000 })
    const machine = rig.start()
    const rowsOf = (second) => steps(rate, (i) => 1000 * (second - 1 + i / rate))
    await everySecond(rig, 65, (second) => {
      if (second === 39 && frozenSeconds > 0) machine.freeze(1000 * frozenSeconds)
      if (second < 40) rig.write(0, ...rowsOf(second))
      if (second < 40 && second >= 40 - wrongSeconds) rig.write(0, ...steps(2, () => 1000 * second + aheadMs))
      if (second === 63) rig.write(0, ...steps(23, (i) => rowsOf(40 + i)).flat())
    })
    expect(rig.letters).toEqual([])
    expect(rowsIn(rig)).toBeGreaterThanOrEqual(38 * rate)
  })

  test('an explicit --idle is obeyed, and the rows that it did not wait for are kept', async () => {
    const rig = topic({ partitions: 2, busyIdleMs: 10_000 })
    await twoProducers(rig, 32, (second) => second >= 5 && second < 30)
    expect(rig.results[1]).toEqual([5000, 5])
    expect([rig.letters, total(rig.lateParts)]).toEqual([[], 20])
  })

  test('a partition that never had a row holds windows for the short time only', async () => {
    const rig = topic({ partitions: 2 })
    rig.start()
    await everySecond(rig, 12, () => rig.write(0, rig.nowMs))
    expect(rig.results).toEqual([[0, 5]])
  })

  test('that a frozen broker brings about loses nothing', async () => {
    const rig = topic({ partitions: 2, windowMs: 1000, busyIdleMs: 10_000 })
    await twoProducers(rig, 25, (second) => {
      if (second === 5) rig.world.broker.frozenUntilMs = rig.world.timeline.nowMs + 5000
      return second >= 5 && second < 17
    })
    expect(rig.letters).toEqual([])
    expect(rowsIn(rig) + total(rig.lateParts)).toBeGreaterThanOrEqual(40)
  })

  test('does not count while the machine sleeps, with its producer on it', async () => {
    const rig = topic()
    const machine = rig.start()
    await everySecond(rig, 3, () => rig.write(0, rig.nowMs))
    machine.freeze(10 * MINUTE)
    await rig.wait(10 * MINUTE + 3000)
    rig.write(0, 3000)
    await rig.wait(1000)
    expect(rig.letters).toEqual([])
  })
})

test.each([-MONTH, MONTH])(
  "a host's clock that is wrong by %i ms for a while holds no window open",
  async (errorMs) => {
    const rig = topic({ partitions: 2, maxSkewMs: null, busyIdleMs: 10_000 })
    const machine = rig.start()
    machine.clockErrorMs = errorMs
    await everySecond(rig, 3, () => [0, 1].forEach((partition) => rig.write(partition, rig.nowMs)))
    machine.clockErrorMs = 0
    await everySecond(rig, 27, () => rig.write(0, rig.nowMs))
    expect(rig.results.slice(0, 3)).toEqual([
      [0, 8],
      [5000, 5],
      [10_000, 5],
    ])
  },
)

describe('a partition with few rows', () => {
  test.each([
    ['on time', 0],
    ['a month behind', -MONTH],
  ])('closes a window with the first row past its grace (%s)', async (_, baseMs) => {
    const rig = topic()
    rig.start()
    await rig.wait(200)
    await everySecond(rig, 8, () => rig.write(0, baseMs + rig.nowMs))
    expect(rig.results).toEqual([[baseMs, 5]])
  })

  test('closes the windows of a short history without waiting to be idle', async () => {
    const rig = topic()
    rig.write(0, ...steps(60, (i) => 1000 * i - MONTH))
    rig.start()
    await rig.wait(3500)
    expect(rowsIn(rig)).toBe(55)
  })

  test.each([1, 2])('with --keep-open, closes what its rows have passed, but not for %i far ahead', async (wrong) => {
    const rig = topic()
    rig.write(0, ...steps(20, (i) => 1000 * i - MONTH), ...steps(wrong, () => -MINUTE))
    await once(rig, false)
    expect(rowsIn(rig)).toBe(15)
  })
})

function warningOf(rig) {
  const rows = new UntimelyRows(rig.run.settings)
  for (const { value } of rig.world.history(rig.run, 'dead-letters').flat()) rows.add(deadLetterFormat.decode(value))
  return rows.warning
}

describe('where windows overlap, the warning about late rows', () => {
  async function flushingEveryTenSeconds(graceMs) {
    const rig = topic({ ...OVERLAPPING, graceMs, windowMs: 1000 })
    rig.start()
    await everySecond(rig, 10, (second) => {
      if (second % 2 === 0) rig.write(0, ...steps(600, (i) => rig.nowMs - 9000 + 15 * i))
    })
    return warningOf(rig)
  }

  test('gives a --grace that does keep them', async () => {
    const warning = await flushingEveryTenSeconds(2000)
    expect(warning).toMatch(/rows were late, and left out.*needed --grace \ds or more/)
    expect(await flushingEveryTenSeconds(10_000)).toBeNull()
  })
})
