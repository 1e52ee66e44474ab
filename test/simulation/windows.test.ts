// The window rules by example, on the virtual clock. Windows are 1000 ms long.
import { Panes } from '../../src/topology/time/panes'
import { advanceLive } from '../../src/topology/time/watermark'
import { Rig } from './rig'

function started(options) {
  const rig = new Rig(options)
  rig.start()
  return rig
}

test('a window closes once every partition has passed its end', async () => {
  const rig = started({ partitions: 2 })
  rig.write(0, 100, 999, 1000)
  rig.write(1, 200, 999)
  await rig.wait()
  expect(rig.results).toEqual([])

  rig.write(1, 1000)
  await rig.wait()
  expect(rig.results).toEqual([[0, 4]])
  expect(rig.qRows).toEqual(['0/0/0', '0/1/0', '1/0/0', '1/1/0'])
})

test('a row within the grace is counted, and one after it is late', async () => {
  const rig = started({ graceMs: 300 })
  rig.write(0, 100, 1299, 900, 1300, 901)
  await rig.wait(1000)
  expect(rig.results).toEqual([[0, 2]])
  expect([rig.letters, rig.lateParts]).toEqual([[], [[0, 1]]])
})

test('empty windows give no results', async () => {
  const rig = started({})
  rig.write(0, 100, 50_100, 51_000)
  await rig.wait()
  expect(rig.results.map(([start]) => start)).toEqual([0, 50_000])
})

test('a silent partition holds a window open for the idle timeout and no longer', async () => {
  const rig = started({ partitions: 2, idleMs: 3000 })
  rig.write(0, 100, 1100)
  await rig.wait(2900)
  expect(rig.results).toEqual([])
  await rig.wait(1000)
  expect(rig.results[0]).toEqual([0, 1])
})

test('a partition whose worker was frozen is not idle, however long it took', async () => {
  const rig = new Rig({ partitions: 2, idleMs: 200 })
  const worker = rig.start()
  rig.write(0, 0)
  await rig.wait(100)
  worker.freeze(60_000)
  rig.write(0, 5000)
  rig.write(1, 100, 200)
  await rig.wait(62_000)
  expect(rig.letters).toEqual([])
  expect(rig.results[0]).toEqual([0, 3])
})

test('on a quiet topic the last window closes when it would have ended anyway', async () => {
  const rig = started({ windowMs: 10_000, graceMs: 2000, idleMs: 500 })
  rig.write(0, 0)
  await rig.wait(11_900)
  expect(rig.results).toEqual([])
  await rig.wait(700)
  expect(rig.results).toEqual([[0, 1]])
})

test('a sensor that reports less often than the idle timeout loses nothing', async () => {
  const rig = started({ partitions: 2, windowMs: 10_000, idleMs: 500 })
  for (let report = 0; report < 7; report++) {
    rig.write(0, rig.nowMs)
    await rig.wait(3000)
  }
  expect(rig.letters).toEqual([])
  expect(rig.results.map(([, rows]) => rows)).toEqual([4, 3])
})

test('a row beyond the skew is a dead letter, and closes no window', async () => {
  const rig = started({ maxSkewMs: 5000 })
  rig.write(0, 100, 86_400_000, 200, ...Array(8).fill(1000))
  await rig.wait()
  expect(rig.letters).toEqual(['0/1/0 too-early'])
  expect(rig.results).toEqual([[0, 2]])
})

test("a window's tail is cut as event time leaves it, without waiting for the grace", async () => {
  const rig = started({ graceMs: 5000 })
  rig.write(0, 100, 200)
  await rig.wait()
  expect(rig.written('q-blocks')).toBe(0)

  rig.write(0, 1000)
  await rig.wait()
  expect(rig.written('q-blocks')).toBe(1)
  expect(rig.results).toEqual([])
})

test('a partition that is added joins the windows that are still open', async () => {
  const rig = started({})
  rig.write(0, 100, 1100)
  await rig.wait()
  rig.world.growInput(2)
  rig.write(1, 500, 1500, 2000)
  rig.write(0, 2000)
  await rig.wait(2000)
  expect([rig.letters, rig.lateParts]).toEqual([[], [[0, 1]]])
  expect(rig.results.map(([, rows]) => rows)).toEqual([1, 2])
})

describe('after an outage', () => {
  function outage(answerMs, { idleMs = 3000, frozenUntilMs = 0 } = {}) {
    const own = {
      processedTo: 1,
      eventTimeMs: 0,
      lastRowAtMs: 0,
      watermark: 0,
      times: { newestMs: 0 },
    }
    const clock = { nowMs: 0 }
    const progress = async () => ((clock.nowMs += answerMs()), [own])
    const endOffset = async () => ((clock.nowMs = Math.max(clock.nowMs, frozenUntilMs)), 1)
    const job = { nowMs: () => clock.nowMs, progress, endOffset }
    const panes = new Panes({ windowMs: 1000, hopMs: null })
    const policy = advanceLive(0, { idleMs, busyIdleMs: idleMs, graceMs: 0 }, panes, job)
    return async function timeOfSeal() {
      own.lastRowAtMs = clock.nowMs
      for (let verdict; ((verdict = await policy(own)).through ?? 0) <= 0;) clock.nowMs += verdict.askAgainInMs
      return clock.nowMs
    }
  }

  test('producers get another idle timeout to send what they held back', async () => {
    const delays = [20_000]
    expect(await outage(() => delays.shift() ?? 0)()).toBe(3000 + 20_000 + 3000)
  })

  test('they do so too where the outage was shorter than that timeout', async () => {
    const sealMs = await outage(() => 0, { idleMs: 70_000, frozenUntilMs: 60_000 })()
    expect(Math.floor(sealMs / 1000)).toBe(60 + 70)
  })

  test('a broker that is only slow does not put the seal off', async () => {
    expect(await outage(() => 2000)()).toBe(3000 + 2000)
  })
})
