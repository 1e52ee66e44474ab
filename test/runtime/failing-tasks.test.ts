// How much a task takes on, and what is kept for it, when it fails.
import { FetchQueue } from '../../src/runtime/fetch-queue'
import { SourceReader } from '../../src/runtime/source-reader'
import { TransactionSizer } from '../../src/runtime/transaction-sizer'
import { Wakeup, systemClock } from '../../src/support/clock'
import { Random } from '../simulation/random'
import { Rig } from '../simulation/rig'

const LONGEST = 8 << 20

/** The blocks in each committed transaction, when every attempt at a block fails with this probability. */
function commitsOf(sizer, { blockBytes, probability, attempts }) {
  const random = new Random(1)
  const commits = []
  for (let attempt = 0; attempt < attempts; attempt++) {
    const blocks = Math.ceil(sizer.transactionBytes / blockBytes)
    if (random.chance((1 - probability) ** blocks)) {
      sizer.committed()
      commits.push(blocks)
    } else sizer.failed()
  }
  return commits
}

/** Each call is one attempt of a task. It takes all before `end`, and gives the offsets in each batch. */
function attemptsOn({ fetch, sizer, settings = {}, fetchBytes }) {
  const source = { channel: 'rows', partition: 0 }
  const [log, wakeup] = [{ fetch }, new Wakeup(systemClock)]
  const scope = { log, run: new Rig(settings).run, tuning: { fetchBytes }, sizer, wakeup }
  const fetches = new FetchQueue(scope, source)
  return async (end, processedTo = 0) => {
    const saved = { ...source, processedTo, restoreFrom: 0, leaderEpoch: -1 }
    const reader = new SourceReader(source, saved, { ...scope, bounds: { stops: () => [end] } }, fetches)
    const batches = []
    while (await reader.hasUnread()) {
      const batch = await reader.peek()
      if (batch === null) await wakeup.wait(1000)
      else reader.take(batch, batch.records.length, batch.records.length)
      if (batch !== null) batches.push(batch.records.map(({ offset }) => offset))
    }
    return batches
  }
}

test('a failure halves the transaction, and a commit doubles it, up to the longest', () => {
  const sizer = new TransactionSizer(LONGEST)
  const sizes = ['committed', 'failed', 'failed', 'committed', 'committed', 'committed'].map((outcome) => {
    sizer[outcome]()
    return LONGEST / sizer.transactionBytes
  })
  expect(sizes).toEqual([1, 2, 4, 2, 1, 1])
})

test('a slow commit does not lengthen the next', () => {
  const sizer = new TransactionSizer(LONGEST)
  sizer.failed()
  sizer.committed(12_000)
  expect(sizer.transactionBytes).toBe(LONGEST / 2)
})

test('in the shortest transactions, a task is handed one new record at a time, but all that it only reads again', async () => {
  const sizer = new TransactionSizer(2)
  sizer.failed()
  const records = [0, 1, 2, 4, 5, 7].map((offset) => ({ offset, value: Buffer.alloc(10) }))
  const fetch = async () => ({ records, nextOffset: 9, stableEnd: 9 })
  expect(await attemptsOn({ fetch, sizer, fetchBytes: 100 })(9, 3)).toEqual([[0, 1, 2], [4], [5], [7]])
})

test.each([100, 10_000, 1 << 20])('blocks of %d bytes get through, at one failure in eight', (blockBytes) => {
  const commits = commitsOf(new TransactionSizer(LONGEST), { blockBytes, probability: 1 / 8, attempts: 10_000 })
  expect(commits.reduce((sum, blocks) => sum + blocks, 0)).toBeGreaterThan(5000)
})

test('after an outage it still takes something, and a backlog wins the longest transactions back', () => {
  const sizer = new TransactionSizer(LONGEST)
  commitsOf(sizer, { blockBytes: 100, probability: 1, attempts: 1000 })
  expect(sizer.transactionBytes).toBe(1)
  commitsOf(sizer, { blockBytes: 100, probability: 0, attempts: 100 })
  expect([sizer.transactionBytes, sizer.recentlyFailed]).toEqual([LONGEST, false])
})

test('a block that takes many fetches is kept whole for the next attempt', async () => {
  const sizer = new TransactionSizer(LONGEST)
  sizer.failed()
  let fetches = 0
  const fetch = async (_, offset) => {
    fetches++
    return { records: [{ offset, value: Buffer.alloc(160) }], nextOffset: offset + 1, stableEnd: 1000 }
  }
  const read = attemptsOn({ fetch, sizer, settings: { blockRows: 500 }, fetchBytes: 160 })
  await read(100)
  await read(100)
  expect(fetches).toBe(100)

  // What is kept has a bound all the same.
  await read(1000)
  await read(1)
  expect(fetches).toBe(1001)
})
