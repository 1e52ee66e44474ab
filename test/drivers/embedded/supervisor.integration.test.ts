import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Kafka, logLevel, Partitioners } from 'kafkajs'
import { acquireServices, keepServicesUp, stopServices } from '../../../src/drivers/embedded'
import { freePort, isListening } from '../../../src/drivers/embedded/ports'
import { connectKafka } from '../../../src/drivers/kafka'
import { checkRedis } from '../../../src/drivers/redis'
import { silentLogger } from '../../../src/support/logger'
import { tsqr } from '../../helpers/cli'
import { eventually } from '../../helpers/services-wait'

const scratch = mkdtempSync(join(tmpdir(), 'tsqr-supervisor-'))
// Longer than a socket's path may be, and with characters that a properties file must escape.
const home = join(scratch, `données d'usine ${'x'.repeat(100)}`)
const options = { home, logger: silentLogger }

const portsOf = ({ brokers, redis }) => [brokers[0], redis].map((address) => Number(address.split(':').at(-1)))
const listening = (services) => Promise.all(portsOf(services).map(isListening))
const brokerPid = () => Number(readFileSync(join(home, 'kafka', 'kafka.pid'), 'utf8'))
const parentOf = (pid) => Number(execFileSync('ps', ['-o', 'ppid=', '-p', String(pid)], { encoding: 'utf8' }))

async function withAdmin({ brokers, sasl }, work) {
  const admin = new Kafka({ brokers, sasl: { ...sasl }, logLevel: logLevel.NOTHING }).admin()
  await admin.connect()
  return work(admin).finally(() => admin.disconnect())
}

/** A command in a process group of its own, as a shell would start it. It outlives a Ctrl-C. */
async function startUser() {
  const script = `
    const { acquireServices } = require('./dist/drivers/embedded')
    const { silentLogger } = require('./dist/support/logger')
    setTimeout(() => process.exit(1), 120_000)
    acquireServices({ home: process.argv[1], logger: silentLogger }).then((services) => {
      process.on('SIGINT', () => console.log('interrupted'))
      console.log(JSON.stringify(services))
    })`
  const child = spawn(process.execPath, ['-e', script, home], {
    cwd: join(__dirname, '../../..'),
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  users.push(child)
  const [line] = await once(child.stdout, 'data')
  return { child, services: JSON.parse(line) }
}
const users = []

afterAll(async () => {
  for (const child of users) child.kill('SIGKILL')
  await stopServices(options)
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 })
})

// A broker takes seconds to start, so these steps tell one story.
describe('the embedded services of one home', () => {
  let services

  test('are shared by commands that race to start them, and survive a Ctrl-C at the one that did', async () => {
    const [first, second] = await Promise.all([startUser(), startUser()])
    services = first.services
    expect(second.services).toEqual(services)

    const pid = brokerPid()
    for (const { child } of [first, second]) {
      process.kill(-child.pid, 'SIGINT')
      await once(child.stdout, 'data')
    }
    await withAdmin(services, (admin) => admin.createTopics({ topics: [{ topic: 'kept' }], waitForLeaders: false }))
    expect(brokerPid()).toBe(pid)
  })

  test('let into Redis only those who know the secret in the home', async () => {
    const { password, port } = new URL(services.redis)
    await checkRedis({ url: services.redis })
    await expect(checkRedis({ url: `redis://127.0.0.1:${port}` })).rejects.toThrow('needs a password')
    expect(statSync(join(home, 'redis', 'secret.conf')).mode & 0o077).toBe(0)
    expect(execFileSync('ps', ['-eww', '-o', 'args='], { encoding: 'utf8' })).not.toContain(password)
    expect(readFileSync(join(home, 'supervisor.log'), 'utf8')).not.toContain(password)
  })

  test('let into Kafka and its controller only those who know the password in the home', async () => {
    const { brokers, sasl } = services
    const [, controller] = /CONTROLLER:\/\/(\S+)/.exec(readFileSync(join(home, 'kafka', 'server.properties'), 'utf8'))
    await Promise.all(
      [brokers[0], controller].map((address) =>
        expect(
          connectKafka({ brokers: [address], sasl: { ...sasl, password: 'wrong' } }, silentLogger),
        ).rejects.toThrow('authentication failed'),
      ),
    )
    await expect(connectKafka({ brokers }, silentLogger)).rejects.toThrow('expect SASL')
    expect(statSync(join(home, 'kafka')).mode & 0o077).toBe(0)
    expect(execFileSync('ps', ['-eww', '-o', 'args='], { encoding: 'utf8' })).not.toContain(sasl.password)
    for (const log of ['supervisor.log', 'kafka/kafka.log'])
      expect(readFileSync(join(home, log), 'utf8')).not.toContain(sasl.password)
  })

  test("make a topic for a producer that writes to it, and none for a reader's typo", async () => {
    const { brokers, sasl } = services
    const kafka = new Kafka({ brokers, sasl: { ...sasl }, logLevel: logLevel.NOTHING })
    const producer = kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner })
    await producer.connect()
    await producer.send({ topic: 'first-use', messages: [{ value: '{"a":1}' }] }).finally(() => producer.disconnect())
    expect((await tsqr(['inspect', '--home', home, '--topic', 'first-us'])).stderr).toContain('Did you mean first-use?')
    expect(await withAdmin(services, (admin) => admin.listTopics())).not.toContain('first-us')
  })

  test('are not stopped under their users', async () => {
    expect(await stopServices(options)).toEqual({ status: 'in-use', users: 2 })
    expect(await listening(services)).toEqual([true, true])
  })

  test('stop with their last user, even one that is killed', async () => {
    for (const child of users) child.kill('SIGKILL')
    await eventually(async () => expect(await listening(services)).toEqual([false, false]))
  })

  test('start again at once, with their data, port and password', async () => {
    const { brokers, sasl } = services
    services = await acquireServices(options)
    expect(services).toMatchObject({ brokers, sasl })
    expect(await withAdmin(services, (admin) => admin.listTopics())).toContain('kept')
  })

  test('bring back a Redis that dies, on its port', async () => {
    const [, pid] = /pid=(\d+)/.exec(readFileSync(join(home, 'redis', 'redis.log'), 'utf8'))
    process.kill(Number(pid), 'SIGKILL')
    await eventually(() => expect(readFileSync(join(home, 'supervisor.log'), 'utf8')).toContain('Redis died'))
    await eventually(async () => expect(await listening(services)).toEqual([true, true]))
  })

  test('recover from a killed supervisor, leaving no server behind, and take the port that they are given', async () => {
    const before = services
    const port = await freePort()
    process.kill(parentOf(brokerPid()), 'SIGKILL')
    services = await keepServicesUp(options, port)
    expect(services.brokers).toEqual([`127.0.0.1:${port}`])
    await eventually(() => expect(before.failed.reason.message).toContain('have stopped'))
    before.release()
    expect(await listening(before)).toEqual([false, false])
    expect(await withAdmin(services, (admin) => admin.listTopics())).toContain('kept')
  })

  test('are shown by up with their login, and say so if they cannot move to another port', async () => {
    const { stdout } = await tsqr(['up', '--home', home])
    for (const text of [services.brokers[0], services.sasl.password]) expect(stdout).toContain(text)
    await expect(keepServicesUp(options, await freePort())).rejects.toThrow('Run tsqr down')
  })

  test('stay up without users between up and down', async () => {
    const user = await acquireServices(options)
    user.release()
    await new Promise((done) => setTimeout(done, 2500))
    expect(await listening(services)).toEqual([true, true])

    expect(await stopServices(options)).toEqual({ status: 'stopped' })
    expect(await listening(services)).toEqual([false, false])
    await eventually(() => expect(existsSync(join(home, 'supervisor.sock'))).toBe(false))
    expect(await stopServices(options)).toEqual({ status: 'not-running' })
  })
})
