import type { FactorCache } from '../../log/factor-cache'
import { messageOf } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { openClient, type RedisOptions, serverOf } from './client'

const TTL_SECONDS = 60 * 60

/** A full or read-only server refuses writes alone. */
type Trouble = 'connection' | 'write' | 'read'

/** Connects and no more, since an ACL may allow nothing but one job's keys and channel. */
export async function checkRedis(options: RedisOptions): Promise<void> {
  const client = await openClient(serverOf(options))
  client.disconnect()
}

/** A hash for each group, and a channel that announces each `put`. Their names begin with the prefix and a colon. */
export async function connectRedis(options: RedisOptions, prefix: string, logger: Logger): Promise<FactorCache> {
  const server = serverOf(options)
  const [channel, keyOf] = [`${prefix}:put`, (group: string): string => `${prefix}:factors:${group}`]
  const opening = [openClient(server), openClient(server, channel)]
  const [commands, subscriber] = await Promise.all(opening).catch(async (error: unknown) => {
    for (const each of await Promise.allSettled(opening)) if (each.status === 'fulfilled') each.value.disconnect()
    throw error
  })
  const listeners = new Set<() => void>()
  const notify = (): void => [...listeners].forEach((listener) => listener())
  /** What was last warned of, until that works again. */
  let failing: Trouble | 'closed' | null = null

  function failed(kind: Trouble, reason: string): void {
    if (failing === null) logger.warn(`${server.name} is failing: ${reason}. Factors come from Kafka meanwhile.`)
    if (failing !== 'connection' && failing !== 'closed') failing = kind
  }

  function worked(kind: Trouble): void {
    if (failing !== kind) return
    failing = null
    logger.info(`${server.name} is working again.`)
  }

  /** Null if Redis is down or refuses. */
  async function attempt<T>(kind: Trouble, action: () => Promise<T>): Promise<T | null> {
    if (commands.status !== 'ready') return null
    try {
      const result = await action()
      worked(kind)
      return result
    } catch (error) {
      failed(kind, messageOf(error).replace(/\.$/, ''))
      return null
    }
  }

  commands.on('ready', () => worked('connection'))
  commands.on('close', () => {
    failed('connection', 'the connection was lost')
    // The subscriber sends nothing, so by itself it would never notice a connection that was dropped silently.
    if (failing !== 'closed' && subscriber.status === 'ready') subscriber.disconnect(true)
  })
  subscriber.on('message', notify)
  // Announcements may have been missed, so the listeners are told to look.
  subscriber.on('ready', () => void subscriber.subscribe(channel).then(notify, notify))

  return {
    async put(factors) {
      await attempt('write', async () => {
        // One transaction, so that no hash is left without its time to live.
        const batch = commands.multi()
        for (const { group, name, value } of factors) batch.hset(keyOf(group), name, value)
        for (const group of new Set(factors.map(({ group }) => group))) batch.expire(keyOf(group), TTL_SECONDS)
        for (const [error] of (await batch.publish(channel, '').exec()) ?? []) if (error) throw error
      })
    },
    get: (group, name) => attempt('read', () => commands.hgetBuffer(keyOf(group), name)),
    async drop(groups) {
      if (groups.length > 0) await attempt('read', () => commands.unlink(groups.map(keyOf)))
    },
    async clear() {
      const match = `${keyOf('').replace(/[\\*?[\]]/g, '\\$&')}*`
      await attempt('read', async () => {
        const pages: AsyncIterable<string[]> = commands.scanStream({ match, count: 1000 })
        for await (const keys of pages) if (keys.length > 0) await commands.unlink(keys)
      })
    },
    onPut(listener) {
      listeners.add(listener)
      return () => listeners.delete(listener)
    },
    close() {
      failing = 'closed'
      commands.disconnect()
      subscriber.disconnect()
      return Promise.resolve()
    },
  }
}
