// The detached process that runs the services of the home named by its argument, for as long as anyone wants them.
// It starts them once and ends with them. A command that comes too late gets no reply, and launches another.
import { once } from 'node:events'
import { chmodSync, rmSync, statSync } from 'node:fs'
import { createServer, type Socket } from 'node:net'
import { join } from 'node:path'
import { lock } from 'proper-lockfile'
import { messageOf } from '../../support/errors'
import { dial, receive, send, SOCKET_NAME, type StartReply, type StopOutcome } from './control-socket'
import { startHomeKafka, startHomeRedis } from './home'
import type { ServerProcess } from './server-process'

const MOST_RESTARTS = 5
/** The next command of a script finds the services still warm. */
const LINGER_MS = 2000
const LAST_REPLIES_MS = 100

type Launch<T> = (home: string, port?: number) => Promise<T & ServerProcess>

const [, , home] = process.argv
const log = (message: string): void => console.error(`${new Date().toISOString()} ${message}`)
const listener = createServer((socket) => void serve(socket))
const users = new Set<Socket>()
const servers = new Map<string, ServerProcess>()
/** From the first request on. It is pending while a server starts, or starts again. */
let services: Promise<StartReply> | undefined
let keptUp = false
let isStopping = false
let idleTimer: NodeJS.Timeout | undefined

// The command that started us waits for its channel to close, if it is still there.
claim().then(() => process.connected && process.disconnect(), fail)

/** Whoever listens on the socket owns the home. The lock covers only the replacing of a dead owner's socket. */
async function claim(): Promise<void> {
  const path = join(home, SOCKET_NAME)
  const unlock = await lock(path, { realpath: false, retries: { retries: 300, minTimeout: 50, factor: 1 } })
  try {
    const owner = await dial(home)
    if (owner) return void owner.destroy()
    // A relative path is short enough for a socket however deep the home lies.
    process.chdir(home)
    rmSync(SOCKET_NAME, { force: true })
    await once(listener.listen(SOCKET_NAME), 'listening')
    // Its replies hold the passwords.
    chmodSync(SOCKET_NAME, 0o600)
    idleTimer = setTimeout(() => void stopUnless(() => users.size > 0 || keptUp), LINGER_MS)
    process.on('SIGTERM', () => void stopUnless(() => false))
    // Once the home is deleted no command can reach us. The servers end with this process.
    const { ino } = statSync(path)
    setInterval(() => statSync(path, { throwIfNoEntry: false })?.ino === ino || process.exit(0), 500)
  } finally {
    await unlock()
  }
}

async function serve(socket: Socket): Promise<void> {
  socket.on('error', () => socket.destroy())
  socket.once('close', () => users.delete(socket) && idleTimer?.refresh())
  const request = await receive(socket)
  if (isStopping) return
  if (request === 'use') users.add(socket)
  keptUp ||= request === 'up'
  if (request === 'use' || request === 'up') send(socket, await (services ??= start().catch(fail)))
  else if (request === 'down') send(socket, await down())
  else socket.destroy()
}

async function start(): Promise<StartReply> {
  const redis = await keepAlive('Redis', startHomeRedis)
  const kafka = await keepAlive('Kafka', startHomeKafka)
  log(`Started Kafka on ${kafka.address}, and Redis.`)
  return { brokers: [kafka.address], sasl: kafka.login, redis: redis.url }
}

/** A server that dies is started again on its port, so that running jobs carry on. */
async function keepAlive<T>(name: string, launch: Launch<T>, port?: number, deaths = 0): Promise<T> {
  const server = await launch(home, port)
  servers.set(name, server)
  const revive = async (reply: StartReply): Promise<StartReply> => {
    if (isStopping) return reply
    if (deaths === MOST_RESTARTS) throw new Error(`${name} keeps dying.`)
    log(`${name} died. Starting it again.`)
    await keepAlive(name, launch, server.port, deaths + 1)
    return reply
  }
  void server.exited.then(() => void (services = services?.then(revive).catch(fail)))
  return server
}

async function down(): Promise<StopOutcome> {
  keptUp = false
  await stopUnless(() => users.size > 0)
  return isStopping ? { status: services ? 'stopped' : 'not-running' } : { status: 'in-use', users: users.size }
}

async function stopUnless(isWanted: () => boolean): Promise<void> {
  await services
  if (!isWanted()) await stop()
}

async function fail(error: unknown): Promise<StartReply> {
  log(messageOf(error))
  await stop()
  return { error: messageOf(error) }
}

async function stop(): Promise<void> {
  isStopping = true
  await Promise.all(Array.from(servers.values(), (server) => server.stop()))
  if (servers.size > 0) log('Stopped Kafka and Redis.')
  servers.clear()
  setTimeout(() => {
    listener.close()
    process.exit(0)
  }, LAST_REPLIES_MS)
}
