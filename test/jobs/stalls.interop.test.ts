// A live job through stalls of real length, on a broker of its own that can be frozen.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { startKafka } from '../../src/drivers/embedded/kafka'
import { connectKafka } from '../../src/drivers/kafka'
import { silentLogger } from '../../src/support/logger'
import { start, tsqr, until } from '../helpers/cli'
import { eventually } from '../helpers/services-wait'
import { timedRows } from '../helpers/timed-rows'

const dir = mkdtempSync(join(tmpdir(), 'tsqr-stalls-'))
let broker, log

beforeAll(async () => {
  broker = await startKafka({ dir })
  log = await connectKafka({ brokers: [broker.address] }, silentLogger)
}, 300_000)

afterAll(async () => {
  await log?.close()
  await broker?.stop('SIGKILL')
  rmSync(dir, { recursive: true, force: true })
})

/**
 * Two producers, a partition each. `mishap` is given a way to hold back the second, and the end of the last closed window.
 * Now and then a row is 30 minutes ahead. Resolves with the number of rows that came late.
 */
async function expectNoLoss(topic, flags, mishap) {
  await log.ensureTopics([{ name: topic, partitions: 2, retentionMs: null }])
  const [sent, held, sends] = [[], [], []]
  let holding = false
  const timer = setInterval(() => {
    const nowMs = Date.now()
    sent.push(nowMs, nowMs)
    held.push(nowMs)
    const first = timedRows(topic, 0, sent.length % 100 === 0 ? [nowMs, nowMs + 1_800_000] : [nowMs])
    sends.push(log.append([...first, ...timedRows(topic, 1, holding ? [] : held.splice(0))]))
  }, 100)
  const brokers = ['--brokers', broker.address]
  const job = start(['run', ...brokers, '--topic', topic, '--time', 't', '--window', '1s', '--json', ...flags])
  const closedMs = () => Date.parse(job.lines().at(-1).window.end)
  try {
    await until(() => job.lines().length >= 3)
    await mishap((value) => (holding = value), closedMs)
    const backAtMs = Date.now()
    await until(() => closedMs() > backAtMs + 2000)
    const throughMs = closedMs()
    let windows
    const total = (field) => windows.reduce((sum, window) => sum + window[field], 0)
    await eventually(async () => {
      windows = (await tsqr(['export', ...brokers, '--job', topic, '--to', `${throughMs}`, '--json'])).lines()
      expect(total('rows')).toBe(sent.filter((timeMs) => timeMs < throughMs).length)
    })
    return total('late')
  } finally {
    clearInterval(timer)
    job.child.kill('SIGKILL')
    await Promise.all([job.ended, ...sends])
  }
}

test('one of two producers stalls until windows have closed without it', async () => {
  const late = await expectNoLoss('stall', [], async (hold, closedMs) => {
    const stalledAtMs = Date.now()
    hold(true)
    await until(() => closedMs() > stalledAtMs + 3000)
    hold(false)
  })
  expect(late).toBeGreaterThan(20)
}, 180_000)

test('a silence is timed afresh after the broker has been frozen, so with --idle 10s no row is late', async () => {
  const late = await expectNoLoss('freeze', ['--idle', '10s'], async (hold) => {
    hold(true)
    process.kill(broker.pid, 'SIGSTOP')
    await sleep(7000)
    process.kill(broker.pid, 'SIGCONT')
    await sleep(6000)
    hold(false)
  })
  expect(late).toBe(0)
}, 180_000)
