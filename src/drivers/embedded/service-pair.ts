import { join } from 'node:path'
import { messageOf } from '../../support/errors'
import type { Logger } from '../../support/logger'
import type { ServiceAddresses } from './control-socket'
import { manageReserve } from './disk'
import { startHomeKafka } from './home-kafka'
import { startRedis } from './redis'
import type { ServerProcess } from './server-process'

const MOST_RESTARTS = 5

export interface ServicePair {
  addresses: ServiceAddresses
  /** Settles if one of the two has died and cannot be brought back. */
  lost: Promise<void>
  stop(): Promise<void>
}

/** Starts the Kafka and Redis of `home`. One that dies is started again on its port, so that running jobs carry on. */
export async function startPair(home: string, logger: Logger): Promise<ServicePair> {
  const redis = await keepAlive('Redis', logger, (port) =>
    startRedis({ dir: join(home, 'redis'), port, needsSecret: true, logger }),
  )
  try {
    const kafka = await keepAlive('Kafka', logger, async (port) => {
      await manageReserve(home)
      return startHomeKafka(home, port, logger)
    })
    return {
      addresses: { brokers: [kafka.first.address], sasl: kafka.first.login, redis: redis.first.url },
      lost: Promise.race([kafka.lost, redis.lost]),
      async stop() {
        await Promise.all([kafka.stop(), redis.stop()])
      },
    }
  } catch (error) {
    await redis.stop()
    throw error
  }
}

async function keepAlive<Server extends ServerProcess>(
  name: string,
  logger: Logger,
  start: (port?: number) => Promise<Server>,
): Promise<{ first: Server; lost: Promise<void>; stop(): Promise<void> }> {
  const first = await start()
  let current: Promise<Server> = Promise.resolve(first)
  const stopping = new AbortController()

  const watch = async (giveUp: () => void): Promise<void> => {
    try {
      for (let restarts = 0; ; restarts++) {
        const server = await current
        await server.exited
        if (stopping.signal.aborted) return
        if (restarts === MOST_RESTARTS) throw new Error(`${name} keeps dying.`)
        logger.warn(`${name} died. Starting it again.`)
        current = start(first.port)
      }
    } catch (error) {
      logger.warn(messageOf(error))
      if (!stopping.signal.aborted) giveUp()
    }
  }
  const stop = async (): Promise<void> => {
    stopping.abort()
    const server = await current.catch(() => undefined)
    await server?.stop()
  }
  return { first, lost: new Promise((giveUp) => void watch(giveUp)), stop }
}
