import { LocalLog } from '../../../src/drivers/in-process/local-log'
import { executeJob } from '../../../src/jobs/run-job'
import { readAll } from '../../../src/log/cursor'
import { qRowsFormat } from '../../../src/serde/records/published'
import { IncompleteQError, qReader } from '../../../src/sinks/q-reader'
import { systemClock } from '../../../src/support/clock'
import { silentLogger } from '../../../src/support/logger'
import { until } from '../../helpers/cli'
import { matrixOf } from '../../helpers/matrices'
import { npyOf } from '../../helpers/pipeline'
import { scratch } from '../../helpers/scratch'

const at = { topic: 'q', partition: 0 }
const { file } = scratch()
let log

beforeEach(async () => {
  log = new LocalLog(systemClock)
  await log.ensureTopics([{ name: at.topic, partitions: 1, retentionMs: null }])
})
afterEach(() => log.close())

test('records beyond the memory allowance come back from disk as they were, large and small', async () => {
  const sizes = [...new Array(90).fill(900_001), ...new Array(3000).fill(7)]
  const record = (size, i) => ({ ...at, key: i % 2 ? Buffer.from(`${i}`) : null, value: Buffer.alloc(size, i) })
  await log.append(sizes.map(record))
  await log.trim(at, 3)
  let next = 3
  for await (const records of readAll(log, at)) {
    for (const { offset, key, value } of records) {
      const sent = record(sizes[next], next)
      expect([offset, `${key}`, value.equals(sent.value)]).toEqual([next++, `${sent.key}`, true])
    }
  }
  expect(next).toBe(sizes.length)
})

test('however long the backlog, a transaction holds a few blocks', async () => {
  const input = file('tall.npy', npyOf(matrixOf(1_500_000, 2, (i, j) => (i * j) % 7)))
  const sizes = []
  const onCheckpoint = (_task, _checkpoint, records) =>
    sizes.push(records.reduce((sum, { value }) => sum + value.length, 0))
  const around = (session, work) => session.observers.push({ onCheckpoint }) && work()
  const hooks = { logger: silentLogger, signal: new AbortController().signal, onWindow: null, around }
  await executeJob('run', { input, inProcess: true, partitions: 1 }, hooks)
  expect(sizes.reduce((sum, size) => sum + size)).toBeGreaterThan(48e6)
  expect(Math.max(...sizes)).toBeLessThan(4e6)
})

test('a paced write waits until its reader has fetched the backlog, however long that takes', async () => {
  const timers = []
  log = new LocalLog({ nowMs: () => 0, wallMs: () => 0, after: (_, call) => (timers.push(call), () => {}) })
  await log.ensureTopics([{ name: at.topic, partitions: 1, retentionMs: null }])
  log.pace(at.topic, 'steady')
  await log.append([{ ...at, key: null, value: Buffer.alloc(20e6) }])
  const second = log.append([{ ...at, key: null, value: Buffer.alloc(1) }])
  await until(() => timers.length === 1)
  timers[0]()
  await until(() => timers.length === 2)
  expect(await log.offsetOf(at, 'end')).toBe(1)
  await log.fetch(at, 0, { maxBytes: 1, maxWaitMs: 0 })
  await second
  expect(await log.offsetOf(at, 'end')).toBe(2)
})

describe('reading Q window by window', () => {
  const ROWS = 100_000
  const run = { at: () => at, channels: ['q'], manifest: { schemaIds: {} }, settings: {} }
  const send = (window, block) => {
    const matrix = matrixOf(ROWS, 1, () => window + block / 100)
    const rows = { window, partition: 0, firstRow: block * ROWS, matrix, sources: [] }
    return log.append([{ ...at, key: null, value: qRowsFormat.encode(rows) }])
  }
  async function read(reader, window, blocks) {
    const seen = []
    for await (const { matrix } of reader({ window }, blocks * ROWS)) seen.push(matrix.data[0])
    return seen
  }

  test.each([2, 30])("finds a window's straggler behind %i blocks of the next", async (blocks) => {
    await send(1, 0)
    for (let block = 0; block < blocks; block++) await send(2, block)
    await send(1, 1)
    await send(2, blocks)
    const reader = qReader({ log, run, consume: true }, 0)
    expect(await read(reader, 1, 2)).toEqual([1, 1.01])
    expect(await read(reader, 2, blocks + 1)).toEqual(Array.from({ length: blocks + 1 }, (_, block) => 2 + block / 100))
  })

  test('refuses windows that have expired in whole or in part, or are not finished', async () => {
    for (const window of [1, 2, 3, 4]) for (const block of [0, 1]) await send(window, block)
    await log.trim(at, 3)
    const reader = qReader({ log, run }, 0)
    for (const window of [1, 2]) await expect(read(reader, window, 2)).rejects.toThrow(IncompleteQError)
    expect(await read(reader, 3, 2)).toEqual([3, 3.01])
    await expect(read(reader, 4, 3)).rejects.toThrow(IncompleteQError)
  })
})
