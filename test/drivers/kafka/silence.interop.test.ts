// The real broker, behind a network that goes silent or slow.
import { setTimeout as sleep } from 'node:timers/promises'
import { connectKafka } from '../../../src/drivers/kafka'
import { Connection } from '../../../src/drivers/kafka/protocol/connection'
import { startProxy } from '../../helpers/proxy'
import { testServices } from '../../helpers/services'
import { newTopic, readAll, record, recordingLogger, texts, unique, until } from './support'

const { brokers } = testServices()
const proxies = new Map()

// The broker advertises its own port, so each client is led to its proxy as it dials.
const { dial } = Connection.prototype as any
jest.spyOn(Connection.prototype as any, 'dial').mockImplementation(function () {
  return dial.call(this, { host: '127.0.0.1', port: proxies.get(this.broker.client.clientId).port })
})

/** Commits before and after the fault, with a reader waiting as in a job. Returns what was logged. */
async function commitThrough(fault) {
  const [clientId, logger] = [unique('client'), recordingLogger()]
  const proxy = await startProxy(Number(brokers[0].split(':')[1]))
  proxies.set(clientId, proxy)
  const log = await connectKafka({ brokers, clientId }, logger)
  try {
    const at = await newTopic(log)
    const writer = await log.fence(clientId)
    await writer.commit([record(at, 'before')])
    const end = await log.offsetOf(at, 'end')
    const waiting = log.fetch(at, end, { maxBytes: 1000, maxWaitMs: 60_000 })
    await sleep(100)
    await Promise.all([fault(proxy, logger), writer.commit([record(at, 'after')]), waiting])
    proxy.heal()
    expect(texts(await readAll(log, at))).toEqual(['before', 'after'])
    await log.deleteTopics([at.topic])
    return logger
  } finally {
    await log.close()
    await proxy.close()
  }
}

test.concurrent('connections that were dropped silently are replaced, with one warning', async () => {
  const { warnings, notes } = await commitThrough((proxy) => proxy.dropSilently())
  expect(warnings).toEqual([expect.stringMatching(/stopped answering.*network dropped/)])
  expect(notes).toEqual([expect.stringContaining('answers again')])
})

test.concurrent('a black hole is warned of once while it lasts', async () => {
  const { warnings } = await commitThrough(async (proxy, logger) => {
    proxy.blackHole()
    await until(() => logger.warnings.length > 0)
    proxy.heal()
  })
  expect(warnings).toEqual([expect.stringMatching(/stopped answering.*Still trying/)])
})

test.concurrent('a broker that takes nearly three seconds over each answer is no cause for alarm', async () => {
  expect((await commitThrough((proxy) => proxy.delay(1400))).warnings).toEqual([])
})

test('a process that is busy for five seconds does not blame the broker', async () => {
  const { warnings } = await commitThrough(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5000))
  expect(warnings).toEqual([])
})
