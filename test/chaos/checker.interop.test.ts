import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { connectKafka } from '../../src/drivers/kafka'
import { silentLogger } from '../../src/support/logger'
import { pythonWith } from '../helpers/python'
import { testServices } from '../helpers/services'

const run = promisify(execFile)
const { brokers, redis } = testServices()
const topic = `checked-${randomUUID()}`
let log, python

const script = (name, ...args) => run(python, [join(__dirname, name), brokers.join(), ...args])
const create = (name, partitions) => log.ensureTopics([{ name, partitions, retentionMs: null }])

beforeAll(async () => {
  python = pythonWith(['confluent-kafka', 'fastavro', 'numpy'])
  log = await connectKafka({ brokers }, silentLogger)
  await create(topic, 2)
  await script('forge.py', topic)
  const flags = `--brokers ${brokers} --redis ${redis} --topic ${topic} --window 1s --block-rows 40 --once`
  await run(process.execPath, [join(__dirname, '../../bin/tsqr.js'), 'run', ...flags.split(' ')])
}, 600_000)

afterAll(() => log?.close())

/** The checker's verdict on a copy of the real run's output that has this fault. */
async function verdictOn(fault) {
  const copy = `forged-${randomUUID()}`
  const partitions = { results: 1, q: 2, late: 1, 'late-q': 1, 'dead-letters': 2 }
  await Promise.all(Object.entries(partitions).map(([name, count]) => create(`${copy}.${name}`, count)))
  await script('forge.py', `tsqr.${topic}.1`, copy, fault)
  const { code = 0, stdout } = await script('check.py', topic, copy, '1000').catch((failure) => {
    if (!failure.stdout) throw failure
    return failure
  })
  return { code, ...JSON.parse(stdout) }
}

test.concurrent('the checker passes a faithful copy', async () => {
  const verdict = await verdictOn('none')
  expect(verdict.faults).toEqual({})
  expect(verdict).toMatchObject({ code: 0, rows: 600, windows: 3, deadLetters: { missing: expect.any(Number) } })
})

test.concurrent.each([
  ['lost row', 'lost row'],
  ['doubled row', 'doubled row'],
  ['lost dead letter', 'lost row'],
  ['doubled dead letter', 'doubled row'],
])('the checker catches a single %s', async (fault, finding) => {
  expect(await verdictOn(fault)).toMatchObject({ code: 1, faults: { [finding]: { count: 1 } } })
})

test.concurrent.each(['missing result', 'doubled result', 'lost orthogonality', 'bad residual'])(
  'the checker catches this fault, and blames nothing else: %s',
  async (fault) => {
    const { code, faults } = await verdictOn(fault)
    expect([code, Object.keys(faults)]).toEqual([1, [fault]])
  },
)
