import type { Socket } from 'node:net'
import { join } from 'node:path'
import { messageOf } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { receive, send, type ServiceAddresses, type StartReply, type StopOutcome } from './control-socket'
import { startHomeKafka } from './home-kafka'
import { startRedis } from './redis'
import type { ServerProcess } from './server-process'

const MOST_RESTARTS = 5
/** The next command of a script finds the services still warm. */
const LINGER_MS = 2000

/** Runs the services of one home for as long as anyone wants them, and calls `exit` once nobody does. */
export class Supervisor {
  private readonly connections = new Set<Socket>()
  private readonly users = new Set<Socket>()
  private readonly servers = new Set<ServerProcess>()
  private addresses: ServiceAddresses | undefined
  private keptUp = false
  private lastTurn: Promise<unknown> = Promise.resolve()
  private idleTimer: NodeJS.Timeout | undefined

  constructor(
    private readonly home: string,
    private readonly logger: Logger,
    private readonly exit: () => void,
  ) {
    this.retireIfIdleAfter(LINGER_MS)
  }

  async serve(socket: Socket): Promise<void> {
    this.connections.add(socket)
    socket.on('error', () => socket.destroy())
    socket.once('close', () => {
      this.connections.delete(socket)
      this.users.delete(socket)
      this.retireIfIdleAfter(this.addresses ? LINGER_MS : 100)
    })

    const request = await receive(socket)
    if (request === 'use') this.users.add(socket)
    if (request === 'use' || request === 'up') send(socket, await this.inTurn(() => this.start(request === 'up')))
    else if (request === 'down') send(socket, await this.inTurn(() => this.stopUnlessUsed()))
    else socket.destroy()
  }

  /** Stops the services and exits, whoever still uses them. */
  shutDown(): void {
    void this.inTurn(async () => {
      await this.stop()
      this.exit()
    })
  }

  /** Starts and stops never overlap: a command that arrives during a shutdown waits for it, then starts afresh. */
  private inTurn<T>(step: () => Promise<T>): Promise<T> {
    const turn = this.lastTurn.then(step)
    this.lastTurn = turn
    return turn
  }

  private async start(keepUp: boolean): Promise<StartReply> {
    try {
      this.addresses ??= await this.startBoth()
      this.keptUp ||= keepUp
      return this.addresses
    } catch (error) {
      this.logger.warn(messageOf(error))
      await this.stop()
      return { error: messageOf(error) }
    }
  }

  private async startBoth(): Promise<ServiceAddresses> {
    const { home, logger } = this
    const dir = join(home, 'redis')
    const redis = await this.keepAlive('Redis', (port) => startRedis({ dir, port, needsSecret: true, logger }))
    const kafka = await this.keepAlive('Kafka', (port) => startHomeKafka(home, port, logger))
    logger.info(`Started Kafka on ${kafka.address}, and Redis.`)
    return { brokers: [kafka.address], sasl: kafka.login, redis: redis.url }
  }

  /** A server that dies is started again on its port, so that running jobs carry on. */
  private async keepAlive<Server extends ServerProcess>(
    name: string,
    start: (port?: number) => Promise<Server>,
    port?: number,
    restarts = 0,
  ): Promise<Server> {
    const server = await start(port)
    this.servers.add(server)
    const revive = async (): Promise<void> => {
      if (!this.servers.delete(server)) return
      try {
        if (restarts === MOST_RESTARTS) throw new Error(`${name} keeps dying.`)
        this.logger.warn(`${name} died. Starting it again.`)
        await this.keepAlive(name, start, server.port, restarts + 1)
      } catch (error) {
        this.logger.warn(messageOf(error))
        this.shutDown()
      }
    }
    void server.exited.then(() => this.inTurn(revive))
    return server
  }

  private async stopUnlessUsed(): Promise<StopOutcome> {
    this.keptUp = false
    if (!this.addresses) return { status: 'not-running' }
    if (this.users.size > 0) return { status: 'in-use', users: this.users.size }
    await this.stop()
    return { status: 'stopped' }
  }

  private async stop(): Promise<void> {
    const servers = [...this.servers]
    this.servers.clear()
    this.addresses = undefined
    await Promise.all(servers.map((server) => server.stop()))
    if (servers.length > 0) this.logger.info('Stopped Kafka and Redis.')
  }

  private retireIfIdleAfter(delayMs: number): void {
    const isIdle = (): boolean => this.connections.size === 0 && !this.keptUp
    const retire = async (): Promise<void> => {
      if (isIdle()) await this.stop()
      if (isIdle()) this.exit()
    }
    clearTimeout(this.idleTimer)
    this.idleTimer = setTimeout(() => void this.inTurn(retire), delayMs)
  }
}
