import { LocalLog } from '../../src/drivers/in-process/local-log'
import { fromRows } from '../../src/kernels/matrix'
import { deviceQRowsFormat } from '../../src/serde/records/fleet'
import { IncompleteQError, qReader } from '../../src/sinks/q-reader'
import { systemClock } from '../../src/support/clock'

const at = { topic: 'q', partition: 0 }
const run: any = { at: () => at, channels: ['q'], manifest: { schemaIds: {} }, settings: { fleet: {} } }

/** Each record is [key, window, firstRow], and holds one row whose value is its place in the log. */
async function logOf(records) {
  const log = new LocalLog(systemClock)
  await log.ensureTopics([{ name: 'q', partitions: 1, retentionMs: null }])
  for (const [i, [key, window, firstRow]] of records.entries()) {
    const rows = { matrix: fromRows([[i]]), times: Float64Array.of(0), origins: new Float64Array(4), input: null }
    await log.append([{ ...at, key: null, value: deviceQRowsFormat.write({ key, window, firstRow, ...rows }, {}) }])
  }
  return log
}

async function read(q, key, window, rows) {
  const places = []
  for await (const { matrix } of q({ key, window }, rows)) places.push(matrix.data[0])
  return places
}

test('records that come before their turn wait, and are not trimmed away', async () => {
  const log = await logOf([
    ['b', 0, 0],
    ['a', 0, 0],
    ['c', 0, 0],
    ['a', 1, 0],
    ['c', 0, 1],
    ['a', 0, 1],
  ])
  const q = qReader({ log, run, consume: true }, 0)
  expect(await read(q, 'a', 0, 2)).toEqual([1, 5])
  await expect(read(q, 'd', 0, 1)).rejects.toThrow(IncompleteQError)
  expect(await read(q, 'b', 0, 1)).toEqual([0])
  expect(await read(q, 'c', 0, 2)).toEqual([2, 4])
  expect(await read(q, 'a', 1, 1)).toEqual([3])
})

test('a window whose Q has expired is incomplete, and later ones are still read', async () => {
  const log = await logOf([
    ['gone', 0, 0],
    ['long', 0, 0],
    ['a', 1, 0],
    ['long', 0, 1],
  ])
  await log.trim(at, 2)
  const q = qReader({ log, run }, 0)
  await expect(read(q, 'gone', 0, 1)).rejects.toThrow(IncompleteQError)
  await expect(read(q, 'long', 0, 2)).rejects.toThrow(IncompleteQError)
  expect(await read(q, 'a', 1, 1)).toEqual([2])
})
