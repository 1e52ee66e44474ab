import type { Redis } from 'ioredis'
import type { CachedFactor, FactorCache } from '../../log/factor-cache'
import { messageOf } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { explain, openClient, type RedisOptions, serverOf } from './client'

const TTL_SECONDS = 60 * 60

type Trouble = 'connection' | 'write' | 'read'

/** Connects and no more, since an ACL may allow nothing but one job's keys and channel. */
export async function checkRedis(options: RedisOptions): Promise<void> {
  const client = await openClient(serverOf(options))
  client.disconnect()
}

/** Every key, and the channel, begins with the prefix and a colon. */
export async function connectRedis(options: RedisOptions, keyPrefix: string, logger: Logger): Promise<FactorCache> {
  const server = serverOf(options)
  const opening = [openClient(server), openClient(server)]
  const [commands, subscriber] = await Promise.all(opening).catch(async (error: unknown) => {
    for (const each of await Promise.allSettled(opening)) if (each.status === 'fulfilled') each.value.disconnect()
    throw error
  })
  const cache = new RedisCache(commands, subscriber, keyPrefix, server.name, logger)
  try {
    await cache.subscribe()
    return cache
  } catch (error) {
    await cache.close()
    throw explain(server, error)
  }
}

/** A hash for each group, and a channel that announces each `put`. */
class RedisCache implements FactorCache {
  private readonly listeners = new Set<() => void>()
  private readonly channel: string
  /** What was last warned of, until that works again. */
  private failing: Trouble | null = null
  private closed = false

  constructor(
    private readonly commands: Redis,
    private readonly subscriber: Redis,
    private readonly prefix: string,
    private readonly name: string,
    private readonly logger: Logger,
  ) {
    this.channel = `${prefix}:put`
    commands.on('close', () => this.failed('connection', 'the connection was lost'))
    // The subscriber sends nothing, so by itself it would never notice a connection that was dropped silently.
    commands.on('close', () => {
      if (!this.closed && subscriber.status === 'ready') subscriber.disconnect(true)
    })
    commands.on('ready', () => this.worked('connection'))
    subscriber.on('message', () => this.notify())
    subscriber.on('ready', () => void this.resubscribe())
  }

  async subscribe(): Promise<void> {
    await this.subscriber.subscribe(this.channel)
  }

  async put(factors: readonly CachedFactor[]): Promise<void> {
    await this.attempt('write', async () => {
      // One transaction, so that no hash is left without its time to live.
      const batch = this.commands.multi()
      for (const { group, name, value } of factors) batch.hset(this.keyOf(group), name, value)
      for (const group of new Set(factors.map(({ group }) => group))) batch.expire(this.keyOf(group), TTL_SECONDS)
      const failure = (await batch.publish(this.channel, '').exec())?.find(([error]) => error)?.[0]
      if (failure) throw failure
    })
  }

  get(group: string, name: string): Promise<Buffer | null> {
    return this.attempt('read', () => this.commands.hgetBuffer(this.keyOf(group), name))
  }

  async drop(groups: readonly string[]): Promise<void> {
    if (groups.length > 0) await this.attempt('read', () => this.commands.unlink(groups.map((g) => this.keyOf(g))))
  }

  async clear(): Promise<void> {
    const pattern = `${this.keyOf('').replace(/[\\*?[\]]/g, '\\$&')}*`
    await this.attempt('read', async () => {
      const pages: AsyncIterable<string[]> = this.commands.scanStream({ match: pattern, count: 1000 })
      for await (const keys of pages) if (keys.length > 0) await this.commands.unlink(keys)
    })
  }

  onPut(listener: () => void): () => void {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }

  close(): Promise<void> {
    this.closed = true
    this.commands.disconnect()
    this.subscriber.disconnect()
    return Promise.resolve()
  }

  private keyOf(group: string): string {
    return `${this.prefix}:factors:${group}`
  }

  private notify(): void {
    for (const listener of [...this.listeners]) listener()
  }

  /** Announcements may have been missed, so the listeners are told to look. */
  private async resubscribe(): Promise<void> {
    await this.subscribe().catch(() => {})
    this.notify()
  }

  /** Null if Redis is down or refuses. A full or read-only server refuses writes alone, hence the two kinds. */
  private async attempt<T>(kind: 'write' | 'read', action: () => Promise<T>): Promise<T | null> {
    if (this.commands.status !== 'ready') return null
    try {
      const result = await action()
      this.worked(kind)
      return result
    } catch (error) {
      this.failed(kind, messageOf(error).replace(/\.$/, ''))
      return null
    }
  }

  private failed(kind: Trouble, reason: string): void {
    if (this.closed) return
    if (!this.failing) this.logger.warn(`${this.name} is failing: ${reason}. Factors come from Kafka meanwhile.`)
    if (this.failing !== 'connection') this.failing = kind
  }

  private worked(kind: Trouble): void {
    if (this.failing !== kind) return
    this.failing = null
    this.logger.info(`${this.name} is working again.`)
  }
}
