import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inspect } from 'node:util'
import { Redis } from 'ioredis'
import { freePort } from '../../../src/drivers/embedded/ports'
import { startRedis } from '../../../src/drivers/embedded/redis'
import { connectRedis } from '../../../src/drivers/redis'
import { withOwnFactors } from '../../../src/runtime/own-factors'
import { factorGroup } from '../../../src/topology/messages'
import { silentLogger } from '../../../src/support/logger'
import { makeCertificates } from '../../helpers/secure-certificates'
import { testServices } from '../../helpers/services'
import { recordingLogger, unique, until } from '../kafka/support'

const { redis: url } = testServices()
const dir = mkdtempSync(join(tmpdir(), 'tsqr-redis-'))
const value = Buffer.from([0, 0xff, 0xfe, 0x80])
const factor = (group, name = 'n') => ({ group, name, value })
const cleanUps = []

afterAll(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp()
  rmSync(dir, { recursive: true })
})

async function connect(options, prefix = unique('run'), logger = silentLogger) {
  const cache = await connectRedis(options, prefix, logger)
  cleanUps.push(() => cache.close())
  return cache
}

async function start(options = {}) {
  const server = await startRedis({ dir: join(dir, unique('redis')), ...options })
  cleanUps.push(() => server.stop('SIGKILL'))
  return server
}

test('factors reach other clients byte for byte, with a notice and a time to live', async () => {
  const prefix = unique('run')
  const [writer, reader] = [await connect({ url }, prefix), await connect({ url }, prefix)]
  const stopped = jest.fn()
  reader.onPut(stopped)()
  const noticed = new Promise((resolve) => reader.onPut(() => resolve(reader.get('g', 'n'))))
  await writer.put([factor('g')])
  expect(await noticed).toEqual(value)
  expect(await reader.get('g', 'other')).toBeNull()
  expect(stopped).not.toHaveBeenCalled()
  const raw = new Redis(url)
  cleanUps.push(() => raw.disconnect())
  expect(await raw.ttl(`${prefix}:factors:g`)).toBeGreaterThan(3000)
})

test('a backlog of small factors stays in the process that made it, and the others are still woken', async () => {
  const prefix = unique('run')
  const [own, other] = [withOwnFactors(await connect({ url }, prefix)), await connect({ url }, prefix)]
  const noticed = new Promise((resolve) => other.onPut(resolve))
  await own.put(Array.from({ length: 100 }, (_, window) => factor(factorGroup(window, 0, 0))))
  await noticed
  await own.put(Array.from({ length: 100 }, (_, partition) => factor(factorGroup(100, 0, partition))))
  const groups = [factorGroup(7, 0, 0), factorGroup(100, 0, 7)]
  const seenBy = (cache) => Promise.all(groups.map((group) => cache.get(group, 'n')))
  expect([await seenBy(own), await seenBy(other)]).toEqual([
    [value, value],
    [null, value],
  ])
  await own.drop(groups)
  expect(await seenBy(own)).toEqual([null, null])
})

test('drop takes a group, and clear one run, even if its name looks like a pattern', async () => {
  const stem = unique('run')
  const [cache, neighbour] = [await connect({ url }, `${stem}*`), await connect({ url }, `${stem}1`)]
  await Promise.all([cache.put([factor('a'), factor('b')]), neighbour.put([factor('a')])])
  await cache.drop(['a', 'absent'])
  expect([await cache.get('a', 'n'), await cache.get('b', 'n')]).toEqual([null, value])
  await cache.clear()
  expect([await cache.get('b', 'n'), await neighbour.get('a', 'n')]).toEqual([null, value])
})

test('a process that is too busy to hear the answer does not blame Redis', async () => {
  const logger = recordingLogger()
  const cache = await connect({ url }, unique('run'), logger)
  await cache.put([factor('g')])
  const answer = cache.get('g', 'n')
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2200)
  expect([await answer, logger.warnings]).toEqual([value, []])
})

test.concurrent('a Redis that is down is an empty one, with one warning, until it is back', async () => {
  const server = await start()
  const logger = { ...silentLogger, warn: jest.fn(), info: jest.fn() }
  const cache = await connect({ url: server.url }, 'run', logger)
  await server.stop('SIGKILL')
  await Promise.all([cache.put([factor('lost')]), cache.drop(['g']), cache.clear()])
  expect(await cache.get('lost', 'n')).toBeNull()

  const listener = jest.fn()
  cache.onPut(listener)
  await start({ port: server.port })
  await until(() => logger.info.mock.calls.length > 0 && listener.mock.calls.length > 0)
  await cache.put([factor('g')])
  await until(() => listener.mock.calls.length > 1)
  expect([await cache.get('lost', 'n'), await cache.get('g', 'n')]).toEqual([null, value])
  expect(logger.warn).toHaveBeenCalledTimes(1)
})

test.concurrent('a frozen Redis is an empty one too', async () => {
  const server = await start()
  const cache = await connect({ url: server.url })
  await cache.put([factor('g')])
  process.kill(server.pid, 'SIGSTOP')
  expect(await cache.get('g', 'n')).toBeNull()
  process.kill(server.pid, 'SIGCONT')
  await until(() => cache.get('g', 'n'))
})

test.concurrent('an unreachable Redis is named, and its password is not', async () => {
  const port = await freePort()
  const error = await connect({ url: `redis://:hush@127.0.0.1:${port}` }).catch((error) => error)
  expect(error).toMatchObject({ name: 'UnavailableError', message: expect.stringMatching(`1:${port}.*--redis`) })
  expect(inspect(error)).not.toContain('hush')
})

test.concurrent('TLS and a password work, and each mismatch is named', async () => {
  const { ca, server } = makeCertificates(join(dir, 'certificates'))
  const [password, tlsPort] = ['hush/@:%1', await freePort()]
  const tls = ['--tls-port', `${tlsPort}`, '--tls-cert-file', server.cert.path, '--tls-key-file', server.key.path]
  const plain = await start({ args: ['--requirepass', password, ...tls, '--tls-auth-clients', 'no'] })
  const secure = `rediss://127.0.0.1:${tlsPort}`
  for (const options of [
    { url: secure, password, ca: ca.text },
    { url: `redis://:${encodeURIComponent(password)}@127.0.0.1:${plain.port}/2` },
  ]) {
    const cache = await connect(options)
    await cache.put([factor('g')])
    expect(await cache.get('g', 'n')).toEqual(value)
  }
  const mismatches: [object, RegExp][] = [
    [{ url: plain.url }, /needs a password/],
    [{ url: plain.url, password: 'hush-wrong' }, /refused the password/],
    [{ url: `${plain.url}/99`, password }, /no database 99/],
    [{ url: secure, password }, /CA certificate/],
    [{ url: `redis://127.0.0.1:${tlsPort}`, password }, /rediss:/],
    [{ url: `rediss://127.0.0.1:${plain.port}`, password }, /TLS/],
    [{ url: `http://:hush@127.0.0.1:${plain.port}` }, /not a Redis URL/],
  ]
  const check = async ([options, message]) => {
    const error = await connect(options).catch((error) => error)
    expect(error.message).toMatch(message)
    expect(inspect(error)).not.toContain('hush')
  }
  await Promise.all(mismatches.map(check))
})

test.concurrent('a replica, a Sentinel and a node of a Cluster are each named at the start', async () => {
  const primary = await start()
  const replica = ['--replicaof', '127.0.0.1', `${primary.port}`]
  const sentinelFile = join(dir, 'sentinel.conf')
  writeFileSync(sentinelFile, '')
  const kinds = [
    ['a replica', { args: replica }],
    ['a replica', { args: [...replica, '--user', 'default', 'on', 'nopass', '~*', '&*', '+@all', '-info'] }],
    ['a Sentinel', { args: [sentinelFile, '--sentinel'] }],
    ['a node of a Redis Cluster', { args: ['--cluster-enabled', 'yes'] }],
  ]
  for (const [kind, options] of kinds)
    await expect(connect({ url: (await start(options)).url })).rejects.toThrow(`is ${kind}, which cannot hold`)
})
