// What a stage holds must not grow with a backlog, a window's rows, or uptime.
import { Rig } from './rig'

const times = (count, timeOf) => Array.from({ length: count }, (_, i) => timeOf(i))

/** How many entries the arrays, maps and sets hold that can be reached from the workers. Closures are not entered. */
function entriesHeld({ workers, world }) {
  const seen = new Set([workers.taskContext, workers, ...[...world.broker.topics.values()].flat()])
  const count = (value) => {
    if (typeof value !== 'object' || value === null || seen.has(value) || ArrayBuffer.isView(value)) return 0
    seen.add(value)
    const items = Symbol.iterator in value ? [...value] : null
    return (items ?? Object.values(value)).reduce((sum, item) => sum + count(item), items?.length ?? 0)
  }
  return count({ ...workers })
}

test('the reducer stops reading a partition that is far ahead, and goes on when the other catches up', async () => {
  const rig = new Rig({ partitions: 2, rOnly: true, windowMs: 1, tuning: { fetchBytes: 20_000 } })
  const [worker, ahead] = [rig.start(), 4500]
  rig.write(0, ...times(ahead, (i) => i))
  await rig.wait(15_000)
  const [fetched, held] = [rig.fetchedBytes('r-blocks'), entriesHeld(worker)]

  rig.write(0, ...times(500, (i) => ahead + i))
  await rig.wait(4000)
  expect(rig.written('r-blocks')).toBeGreaterThan(2 * ahead + 900)
  expect(rig.fetchedBytes('r-blocks')).toBe(fetched)
  expect(entriesHeld(worker)).toBeLessThan(held + 100)

  rig.write(1, 5)
  await rig.wait(1000)
  expect(rig.results).toHaveLength(5)
})

test('Q blocks wait in Kafka while their window is open', async () => {
  const rig = new Rig({ blockRows: 2, tuning: { fetchBytes: 2000 } })
  rig.start()
  rig.write(0, ...times(1000, () => 1))
  await rig.wait(3000)
  expect(rig.written('q-blocks')).toBe(500)
  expect(rig.fetchedBytes('q-blocks')).toBeLessThan(5000)

  rig.write(0, 1000)
  await rig.wait(10_000)
  expect(rig.qRows).toHaveLength(1000)
})

test('reducing one window of ever more rows takes no more room', async () => {
  const rig = new Rig({ rOnly: true, blockRows: 2, fanIn: 4, rootBlocks: 3, tuning: { fetchBytes: 2000 } })
  const worker = rig.start()
  const heldAfter = async (rows) => {
    rig.write(0, ...times(rows, () => 1))
    await rig.wait(5000)
    return entriesHeld(worker)
  }
  const early = await heldAfter(200)
  expect(await heldAfter(1400)).toBeLessThan(early + 50)
})

test.each([
  ['direct', { blockRows: 1, fanIn: 2, rootBlocks: 0 }],
  ['householder', { algo: 'householder' }],
  ['a sliding window', { rOnly: true, hopMs: 250 }],
])('memory, Redis and the topics between stages level off with %s', async (_, settings) => {
  const rig = new Rig(settings)
  const worker = rig.start()
  const { world, run } = rig
  const measureAfter = async (windows) => {
    for (let i = 0; i < windows; i++) {
      rig.write(0, rig.nowMs, rig.nowMs + 1, rig.nowMs + 2)
      await rig.wait(1000)
    }
    const lasting = ['rows', 'results', 'q', 'summaries', 'rollups'].map((channel) => run.topic(channel))
    const partitions = [...world.broker.topics].flatMap(([name, topic]) => (lasting.includes(name) ? [] : topic))
    const stored = partitions.reduce((sum, { start, entries }) => sum + entries.length - start, 0)
    return { memory: entriesHeld(worker), stored, cached: world.redis.groups.size }
  }
  const [early, late] = [await measureAfter(10), await measureAfter(50)]
  expect(rig.results.length).toBeGreaterThan(50)
  // A leak of one entry for each window would add 50.
  expect(late.memory).toBeLessThan(early.memory + 40)
  expect(late.stored).toBeLessThan(early.stored + 40)
  expect(late.cached).toBeLessThan(early.cached + 10)
})
