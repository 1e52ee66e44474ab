// The detached process that runs the services of the home named by its argument, for as long as anyone wants them.
import { once } from 'node:events'
import { chmodSync, rmSync, statSync } from 'node:fs'
import { createServer, type Socket } from 'node:net'
import { join } from 'node:path'
import { lock } from 'proper-lockfile'
import { messageOf } from '../../support/errors'
import type { Logger } from '../../support/logger'
import {
  dial,
  receive,
  send,
  type ServiceAddresses,
  SOCKET_NAME,
  type StartReply,
  type StopOutcome,
} from './control-socket'
import { startHomeKafka, startHomeRedis } from './home'
import type { ServerProcess } from './server-process'

const MOST_RESTARTS = 5
/** The next command of a script finds the services still warm. */
const LINGER_MS = 2000

const [, , home] = process.argv
const log = (message: string): void => console.error(`${new Date().toISOString()} ${message}`)
const logger: Logger = { debug() {}, info: log, warn: log }
const listener = createServer((socket) => void serve(socket)).once('listening', supervise)
const [connections, users] = [new Set<Socket>(), new Set<Socket>()]
const servers = new Set<ServerProcess>()
let addresses: ServiceAddresses | undefined
let keptUp = false
let lastTurn: Promise<unknown> = Promise.resolve()
let idleTimer: NodeJS.Timeout | undefined

// The command that started us may be gone before we answer it.
process.stdout.on('error', () => undefined)
claim().then(
  () => process.stdout.write('ready\n'),
  (error: unknown) => {
    log(messageOf(error))
    process.exit(1)
  },
)

/** Whoever listens on the socket owns the home. The lock covers only the replacing of a dead owner's socket. */
async function claim(): Promise<void> {
  const retries = { retries: 300, minTimeout: 50, factor: 1 }
  const unlock = await lock(join(home, SOCKET_NAME), { realpath: false, retries })
  try {
    const owner = await dial(home)
    if (owner) return void owner.destroy()
    // A relative path is short enough for a socket however deep the home lies.
    process.chdir(home)
    rmSync(SOCKET_NAME, { force: true })
    await once(listener.listen(SOCKET_NAME), 'listening')
    // Its replies hold the passwords.
    chmodSync(SOCKET_NAME, 0o600)
  } finally {
    await unlock()
  }
}

function supervise(): void {
  retireIfIdleAfter(LINGER_MS)
  process.on('SIGTERM', () => void inTurn(() => stop().then(exit)))
  // Once the home is deleted no command can reach us. The servers end with this process.
  const socketId = (): number | undefined => statSync(join(home, SOCKET_NAME), { throwIfNoEntry: false })?.ino
  const ours = socketId()
  setInterval(() => socketId() === ours || process.exit(0), 500)
}

async function serve(socket: Socket): Promise<void> {
  connections.add(socket)
  socket.on('error', () => socket.destroy())
  socket.once('close', () => {
    connections.delete(socket)
    users.delete(socket)
    retireIfIdleAfter(addresses ? LINGER_MS : 100)
  })

  const request = await receive(socket)
  if (request === 'use') users.add(socket)
  if (request === 'use' || request === 'up') send(socket, await inTurn(() => start(request === 'up')))
  else if (request === 'down') send(socket, await inTurn(stopUnlessUsed))
  else socket.destroy()
}

/** Starts and stops never overlap: a command that arrives during a shutdown waits for it, then starts afresh. */
function inTurn<T>(step: () => Promise<T>): Promise<T> {
  const turn = lastTurn.then(step)
  lastTurn = turn
  return turn
}

async function start(keepUp: boolean): Promise<StartReply> {
  try {
    if (addresses === undefined) {
      const redis = await keepAlive('Redis', (port) => startHomeRedis(home, port, logger))
      const kafka = await keepAlive('Kafka', (port) => startHomeKafka(home, port, logger))
      log(`Started Kafka on ${kafka.address}, and Redis.`)
      addresses = { brokers: [kafka.address], sasl: kafka.login, redis: redis.url }
    }
    keptUp ||= keepUp
    return addresses
  } catch (error) {
    log(messageOf(error))
    await stop()
    return { error: messageOf(error) }
  }
}

/** A server that dies is started again on its port, so that running jobs carry on. */
async function keepAlive<T extends ServerProcess>(name: string, launch: (port?: number) => Promise<T>): Promise<T> {
  let restarts = 0
  function watch(server: T): T {
    servers.add(server)
    void server.exited.then(() => inTurn(() => revive(server)))
    return server
  }
  async function revive(dead: T): Promise<void> {
    if (!servers.delete(dead)) return
    try {
      if (restarts++ === MOST_RESTARTS) throw new Error(`${name} keeps dying.`)
      log(`${name} died. Starting it again.`)
      watch(await launch(dead.port))
    } catch (error) {
      log(messageOf(error))
      await stop().then(exit)
    }
  }
  return watch(await launch())
}

async function stopUnlessUsed(): Promise<StopOutcome> {
  keptUp = false
  if (!addresses) return { status: 'not-running' }
  if (users.size > 0) return { status: 'in-use', users: users.size }
  await stop()
  return { status: 'stopped' }
}

async function stop(): Promise<void> {
  const stopping = Array.from(servers, (server) => server.stop())
  servers.clear()
  addresses = undefined
  await Promise.all(stopping)
  if (stopping.length > 0) log('Stopped Kafka and Redis.')
}

function retireIfIdleAfter(delayMs: number): void {
  const isIdle = (): boolean => connections.size === 0 && !keptUp
  const retire = async (): Promise<void> => {
    if (isIdle()) await stop()
    if (isIdle()) exit()
  }
  clearTimeout(idleTimer)
  idleTimer = setTimeout(() => void inTurn(retire), delayMs)
}

function exit(): never {
  listener.close()
  process.exit(0)
}
