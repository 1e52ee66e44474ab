// Faults that the seeds reach only now and then, staged by hand.
import { TopicPurger } from '../../src/runtime/topic-purger'
import { Groups } from './groups'
import { Rig } from './rig'

describe('an owner whose factor a zombie has used and reclaimed', () => {
  async function overtakenOwner(options) {
    const rig = new Rig({ blockRows: 2 })
    rig.write(0, 100, 200)
    rig.start({ roles: ['local', 'reduce'] })
    const owner = rig.start({ roles: ['assemble'], ...options })
    await rig.wait()

    // A second coordinator lets the zombie take the task without the owner being told.
    rig.world.groups = new Groups(rig.world)
    owner.freeze(3000)
    const zombie = rig.start({ roles: ['assemble'] })
    rig.write(0, 1100)
    await rig.wait(2000)
    zombie.crash()
    expect(rig.qRows).toHaveLength(2)
    rig.write(0, 2100)
    await rig.wait()
    return rig
  }

  test('starts again from the checkpoint', async () => {
    const rig = await overtakenOwner({})
    await rig.wait(5000)
    expect(rig.qRows).toEqual(['0/0/0', '0/1/0', '0/2/0'])
  })

  test('does not take a bounded run for finished', async () => {
    let stops = null
    const rig = await overtakenOwner({ bounds: { partitions: 1, stops: () => stops, close: false } })
    stops = [4]
    await rig.wait(5000)
    expect(rig.qRows).toEqual(['0/0/0', '0/1/0', '0/2/0'])
  })
})

test('a sweep leaves readers a checkpoint while the newest still lacks its marker', async () => {
  const { run, world } = new Rig({})
  const { broker } = world
  const at = run.checkpoints('local', 0)
  const partition = broker.partition(at)
  const log = {
    offsetOf: async (_, edge) => partition.extent()[edge],
    trim: async (_, offset) => broker.trim(at, offset),
  }
  const purger = new TopicPurger({
    id: { stage: 'local', partition: 0 },
    run,
    log,
    clock: { nowMs: () => 0 },
    tuning: {},
  })
  const write = () => {
    const transaction = { state: 'committed', partitions: new Set() }
    partition.append({ key: null, value: Buffer.alloc(1) }, transaction)
    return transaction
  }

  // The first commit is in the log, but its answer is still on the way.
  partition.mark(write())
  await purger.purge()
  purger.committed([])
  for (let more = 0; more < 2; more++) {
    const newest = write()
    purger.committed([])
    await purger.purge()
    expect(partition.read(partition.start, Infinity).records).not.toHaveLength(0)
    partition.mark(newest)
  }
  expect(partition.start).toBeGreaterThan(0)
})

describe('a bounded run', () => {
  function waitingForInput() {
    const rig = new Rig({ rOnly: true })
    const worker = rig.start({ roles: ['reduce'], bounds: { partitions: 1, stops: () => null, close: true } })
    const outage = async (forMs) => {
      rig.world.faults = { strike: () => 'lost-request' }
      await rig.wait(forMs)
      rig.world.faults = null
    }
    return { rig, worker, outage }
  }

  test('outlasts two short outages far apart, though it commits nothing in between', async () => {
    const { rig, worker, outage } = waitingForInput()
    await rig.wait()
    await outage(3000)
    await rig.wait(130_000)
    await outage(3000)
    await rig.wait(5000)
    expect(worker.workers.ready).toBe(true)
  })

  test('gives up in an outage that lasts', async () => {
    const { rig, outage } = waitingForInput()
    await rig.wait()
    await expect(outage(130_000)).rejects.toThrow('The request was lost.')
  })
})

test('a task that keeps failing computes its blocks again, but does not fetch them again', async () => {
  async function fetchedWith(failures) {
    const rig = new Rig({ blockRows: 2, rOnly: true, tuning: { fetchBytes: 2000 } })
    rig.write(0, ...Array(600).fill(1), 1000)
    let requests = 0
    const strike = (_machine, kind) =>
      kind === 'commit' && ++requests % 5 === 0 && failures-- > 0 ? 'lost-request' : null
    rig.world.faults = { strike }
    rig.start({ roles: ['local'] })
    await rig.wait(20_000)
    rig.world.faults = null
    rig.start({ roles: ['reduce'] })
    await rig.wait(5000)
    expect([rig.results, failures <= 0]).toEqual([[[0, 600]], true])
    return rig.fetchedBytes('rows')
  }
  // Only the first failure finds nothing kept. It loses a transaction, the next one, and what was fetched ahead.
  expect((await fetchedWith(20)) - (await fetchedWith(0))).toBeLessThan(2 * 4000 + 3 * 2000)
})

test('a task that fails more often than it sweeps still reclaims what it has used', async () => {
  const rig = new Rig({ blockRows: 2, rOnly: true, windowMs: 10, tuning: { purgeMs: 1000 } })
  const reducer = rig.start({ roles: ['reduce'] })
  rig.start({ roles: ['local'] })
  let requests = 0
  const strike = (machine, kind) =>
    machine === reducer && kind === 'commit' && ++requests % 12 === 0 ? 'lost-request' : null
  rig.world.faults = { strike }
  for (let timeMs = 0; timeMs < 10_000; timeMs += 50) {
    rig.write(0, timeMs)
    await rig.wait(50)
  }
  expect(rig.results.length).toBeGreaterThan(190)
  expect(rig.world.kept(rig.run, 'r-blocks').length).toBeLessThan(rig.written('r-blocks') / 5)
})

test("the other tasks of a process do not read a task's checkpoint while it starts again", async () => {
  const rig = new Rig({ rOnly: true })
  const { checkpoints } = rig.start().workers
  rig.write(0, 100)
  await rig.wait()
  const id = { stage: 'local', partition: 0 }
  const stored = rig.world.broker.partition(rig.run.checkpoints('local', 0))
  const look = () => rig.world.timeline.play(() => checkpoints.latest(id))
  const [posted, fetched] = [await look(), stored.fetchedBytes]

  checkpoints.withdraw(id)
  expect([await look(), stored.fetchedBytes]).toEqual([posted, fetched])
  // By now another process may have the task.
  await rig.wait(600)
  await look()
  expect(stored.fetchedBytes).toBeGreaterThan(fetched)
})

test('a bounded run does not wait for a checkpoint to fall due', async () => {
  const rig = new Rig({ rOnly: true, partitions: 2, windowMs: null, tuning: { checkpointMs: 60_000 } })
  rig.write(0, 100)
  rig.write(1, 200)
  const machine = rig.start({ bounds: { partitions: 2, stops: () => [1, 1], close: true } })
  await rig.wait(2000)
  expect([rig.results, machine.dead]).toEqual([[[expect.any(Number), 2]], true])
})
