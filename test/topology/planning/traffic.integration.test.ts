import { randomUUID } from 'node:crypto'
import { parseOptions } from '../../../src/config/options'
import { connectKafka } from '../../../src/drivers/kafka'
import { executeJob } from '../../../src/jobs/run-job'
import type { Log } from '../../../src/log/log'
import { encodePackedRows } from '../../../src/input/formats/own/encoders'
import { silentLogger } from '../../../src/support/logger'
import { trafficOf } from '../../../src/topology/planning/capacity'
import { testServices } from '../../helpers/services'

const [PARTITIONS, BLOCKS, BLOCK_ROWS] = [2, 6, 200]
/** The most that a record's header, counts and names take. Any n×n factor here is larger. */
const FRAMING_BYTES = 64
const RESULT_FRAMING_BYTES = 256

let log: Log
beforeAll(async () => void (log = await connectKafka(testServices(), silentLogger)))
afterAll(() => log.close())

async function publish(columns: number): Promise<string> {
  const topic = `model-${randomUUID()}`
  await log.ensureTopics([{ name: topic, partitions: PARTITIONS, retentionMs: null }])
  const records = Array.from({ length: PARTITIONS * BLOCKS }, (_, b) => {
    const data = Float64Array.from({ length: BLOCK_ROWS * columns }, (_, at) => Math.sin((b + 1) * at * at))
    const times = Float64Array.from({ length: BLOCK_ROWS }, (_, i) => 1e12 + BLOCK_ROWS * b + i)
    const value = encodePackedRows({ columns: null, matrix: { rows: BLOCK_ROWS, columns, data }, times })
    return { topic, partition: b % PARTITIONS, key: null, value }
  })
  await log.append(records)
  return topic
}

/** The length of each record that the job really fetches and commits, by channel. */
async function observe(topic: string, choices: object) {
  const [read, written] = [new Map<string, number[]>(), new Map<string, number[]>()]
  const note = (seen, name: string, { value }) => {
    const channel = name === topic ? 'rows' : name.split('.').at(-1)
    if (!channel.startsWith('checkpoints') && channel !== 'decisions')
      seen.set(channel, [...(seen.get(channel) ?? []), value.length])
  }
  const summary = await executeJob('run', parseOptions({ ...testServices(), topic, once: true, ...choices }), {
    logger: silentLogger,
    signal: new AbortController().signal,
    onWindow: null,
    around({ services }, work) {
      const { fetch, fence } = services.log
      services.log.fetch = async (at, ...rest) => {
        const fetched = await fetch(at, ...rest)
        for (const record of fetched.records) note(read, at.topic, record)
        return fetched
      }
      services.log.fence = async (id) => {
        const writer = await fence(id)
        const commit = (records) =>
          writer.commit(records).then(() => records.forEach((record) => note(written, record.topic, record)))
        return { commit, close: () => writer.close() }
      }
      return work()
    },
  })
  expect(summary).toMatchObject({ finished: true, rows: PARTITIONS * BLOCKS * BLOCK_ROWS })
  // Assemble reads the factors' topic only when Redis is slow to deliver.
  read.delete('factors')
  return { read, written }
}

function expectBytes(lengths: number[], modelled: number, framing: number): void {
  const bytes = lengths.reduce((sum, length) => sum + length, 0)
  expect(bytes).toBeGreaterThanOrEqual(modelled)
  expect(bytes).toBeLessThanOrEqual(modelled + framing * lengths.length)
}

test.each([
  { algo: 'direct' },
  { algo: 'direct', fanIn: 2 },
  { algo: 'direct', fanIn: 6, rOnly: true },
  { algo: 'indirect', fanIn: 6 },
  { algo: 'indirect', refine: true },
  { algo: 'cholesky' },
  { algo: 'cholesky', refine: true },
  { algo: 'householder', columns: 6 },
])('the model has the bytes of every topic: %j', async ({ columns = 12, ...given }) => {
  const choices = { refine: false, rOnly: false, fanIn: 100, blockRows: BLOCK_ROWS, ...given } as any
  const rows = PARTITIONS * BLOCKS * BLOCK_ROWS
  const model = trafficOf({ ...choices, rows, columns, partitions: PARTITIONS, labelBytes: 8 })
  const { read, written } = await observe(await publish(columns), choices)

  const { rows: input, ...outputs } = model.topics
  expectBytes(read.get('rows'), input, FRAMING_BYTES)
  // The marker that ends a window goes to r-blocks even when all the blocks go through the tree.
  const expected = { 'r-blocks': 0, ...outputs }
  expect([...written.keys()].sort()).toEqual(Object.keys(expected).sort())
  for (const [channel, bytes] of Object.entries(expected)) {
    expectBytes(
      written.get(channel),
      bytes,
      ['results', 'carries'].includes(channel) ? RESULT_FRAMING_BYTES : FRAMING_BYTES,
    )
  }
  expectBytes([...read.values()].flat(), model.readBytes, FRAMING_BYTES)
  expectBytes([...written.values()].flat(), model.writtenBytes, FRAMING_BYTES)
})
