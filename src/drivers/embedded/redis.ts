import { mkdir } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import type { Logger } from '../../support/logger'
import { redisProgram } from './downloads'
import { freePort, LOOPBACK } from './ports'
import { type ServerProcess, startServer } from './server-process'

interface RedisOptions {
  dir: string
  port?: number
  /** A file of settings for redis-server, if any, and then its arguments. */
  args?: readonly string[]
  logger?: Logger
}

/** Starts Redis on loopback. It saves nothing: Kafka is the record. */
export async function startRedis(options: RedisOptions): Promise<ServerProcess & { url: string }> {
  const dir = resolve(options.dir)
  const command = await redisProgram(options.logger)
  const port = options.port ?? (await freePort())
  await mkdir(dir, { recursive: true })
  const args = [...(options.args ?? []), '--bind', LOOPBACK, '--port', String(port), '--dir', dir, '--save', '']
  const server = await startServer({ name: 'Redis', command, args, port, logFile: join(dir, 'redis.log') })
  return { ...server, url: `redis://${LOOPBACK}:${port}` }
}
