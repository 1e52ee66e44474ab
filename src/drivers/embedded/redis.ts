import { mkdir } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { type Logger, silentLogger } from '../../support/logger'
import { redisProgram } from './downloads'
import { freePort, LOOPBACK } from './ports'
import { runProgram } from './programs'
import { keptPassword } from './secrets'
import { type ServerProcess, startServer } from './server-process'

export interface RedisOptions {
  dir: string
  port?: number
  /** Whether it wants a password, which is kept in `dir` from one start to the next. */
  needsSecret?: boolean
  /** More arguments for redis-server. They override ours. */
  args?: readonly string[]
  logger?: Logger
}

export interface RedisServer extends ServerProcess {
  url: string
}

/** Starts Redis on loopback. It saves nothing: Kafka is the record. */
export async function startRedis(options: RedisOptions): Promise<RedisServer> {
  const dir = resolve(options.dir)
  const command = await redisProgram(process.env, options.logger ?? silentLogger)
  const port = options.port ?? (await freePort())
  await mkdir(dir, { recursive: true })
  const args = ['--bind', LOOPBACK, '--port', String(port), '--dir', dir, '--save', '', ...(options.args ?? [])]
  const secretFile = join(dir, 'secret.conf')
  const password = options.needsSecret && (await keptPassword(secretFile, (made) => `requirepass ${made}\n`))
  const server = await startServer({
    name: 'Redis',
    command,
    args: password ? [secretFile, ...args] : args,
    port,
    logFile: join(dir, 'redis.log'),
  })
  const login = password ? `${await userNameFor(command)}:${password}@` : ''
  return { ...server, url: `redis://${login}${LOOPBACK}:${port}` }
}

/** redis-cli cannot log in with a URL whose user name is empty, and a server before version 6 takes none. */
async function userNameFor(command: string): Promise<string> {
  const { output } = await runProgram(command, ['--version'], { timeout: 20_000 })
  return / v=[1-5]\./.test(output) ? '' : 'default'
}
