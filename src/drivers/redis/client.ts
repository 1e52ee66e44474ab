import { isIP } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { Redis, type RedisOptions as ClientOptions } from 'ioredis'
import { messageOf, TsqrError, UnavailableError, UsageError } from '../../support/errors'
import { secureContextOf } from '../../support/tls'

const SILENCE_MS = 2000
const TICK_MS = 250
/** No new attempt begins after this, so that a failure is reported within 15 s. */
const CONNECT_BUDGET_MS = 3000
const NEVER_WAITING = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  autoResubscribe: false,
  maxRetriesPerRequest: 0,
  connectTimeout: 4000,
  disconnectTimeout: 0,
  retryStrategy: (attempt: number) => Math.min(50 * attempt, 1000),
}
/** How INFO, HELLO or an error shows each, in Redis and in Valkey. */
const UNFIT_KINDS = {
  'a Sentinel': /^(\w+_)?mode:sentinel/m,
  'a node of a Redis Cluster': /^(\w+_)?mode:cluster|in cluster mode/m,
  'a replica': /^role:(slave|replica)|^MASTERDOWN/m,
}

export interface RedisOptions {
  /** redis://[USER[:PASSWORD]@]HOST[:PORT][/DATABASE], or rediss:// for TLS. */
  readonly url: string
  /** Overrides one in the URL. */
  readonly password?: string
  /** The certificates to trust, as PEM text. */
  readonly ca?: string
}

interface Server {
  /** Fit for messages: it holds no password. */
  readonly name: string
  readonly options: Pick<ClientOptions, 'host' | 'port' | 'db' | 'username' | 'password' | 'tls'>
}

export function serverOf({ url, password, ca }: RedisOptions): Server {
  try {
    const parsed = new URL(url.includes('://') ? url : `redis://${url}`)
    const { protocol, hostname, pathname, search, hash } = parsed
    if (!/^rediss?:$/.test(protocol) || !/^(\/\d*)?$/.test(pathname) || !hostname || search || hash) throw new Error()
    const host = hostname.replace(/^\[|\]$/g, '')
    const [port, db] = [Number(parsed.port || 6379), Number(pathname.slice(1))]
    const username = decodeURIComponent(parsed.username) || undefined
    password ??= decodeURIComponent(parsed.password) || undefined
    const servername = isIP(host) ? undefined : host
    const tls = protocol === 'rediss:' ? { secureContext: secureContextOf({ ca }), servername } : undefined
    return { name: `Redis at ${hostname}:${port}`, options: { host, port, db, username, password, tls } }
  } catch {
    // The URL is not shown, since a password in it cannot be told from the rest.
    throw new UsageError('--redis is not a Redis URL. Give redis://HOST:PORT, or rediss://HOST:PORT for TLS.')
  }
}

/** A client that reconnects for ever, and fails a command at once while it has no connection. */
export async function openClient(server: Server, channel?: string): Promise<Redis> {
  for (const deadline = performance.now() + CONNECT_BUDGET_MS; ;) {
    const client = new Redis({ ...server.options, ...NEVER_WAITING })
    client.on('connect', () => dropWhenSilent(client))
    try {
      // The first error event has the cause. `connect` only says that the connection closed.
      await new Promise((resolve, reject) => void client.on('error', reject).connect().then(resolve, reject))
      const [said] = await Promise.all([describe(client), client.ping()])
      const refusal = unfit(server.name, said)
      if (refusal) throw refusal
      if (channel) await client.subscribe(channel)
      return client
    } catch (cause) {
      client.disconnect()
      const error = explain(server, cause)
      if (!error.retriable || performance.now() >= deadline) throw error
      await sleep(TICK_MS)
    }
  }
}

/** What the server says of itself. An ACL may forbid INFO. HELLO needs none, but is missing before Redis 6. */
function describe(client: Redis): Promise<string> {
  const asLines = (reply: unknown): string => String(reply).replace(/(mode|role),/g, '\n$1:')
  const hello = (): Promise<string> => client.call('HELLO', client.options.protocol ?? 2).then(asLines, () => '')
  return client.info().catch(hello)
}

/** An error for a server that answers, but could never hold our keys. */
function unfit(name: string, said: string): TsqrError | null {
  const kind = Object.entries(UNFIT_KINDS).find(([, pattern]) => pattern.test(said))?.[0]
  const remedy = 'Name a standalone primary with --redis, or leave it out.'
  return kind ? new TsqrError(`${name} is ${kind}, which cannot hold a job's factors. ${remedy}`) : null
}

/**
 * Drops the connection to a server that leaves commands unanswered, which fails them. The silence is counted in ticks:
 * the library's timeouts go by the clock, and so would blame Redis for the time that this process was too busy to listen.
 */
function dropWhenSilent(client: Redis): void {
  const { stream } = client
  let [bytesRead, silentMs] = [0, 0]
  const timer = setInterval(() => {
    silentMs = client.commandQueue.length > 0 && stream.bytesRead === bytesRead ? silentMs + TICK_MS : 0
    bytesRead = stream.bytesRead
    if (silentMs >= SILENCE_MS) stream.destroy(new Error('The command timed out'))
  }, TICK_MS).unref()
  stream.once('close', () => clearInterval(timer))
}

function explain({ name, options }: Server, cause: unknown): TsqrError {
  if (cause instanceof TsqrError) return cause
  const message = messageOf(cause)
  const { code } = cause as { code?: string }
  const complaints: [RegExp, string][] = [
    [/^NOAUTH/, 'needs a password. Give one, or check --redis.'],
    [/^WRONGPASS|invalid password/, 'refused the password. Check it, and the user name in --redis.'],
    [/^NOPERM/, `has no ACL for this user's keys or channels (${message}).`],
    [/DB index/, `has no database ${options.db}. Check --redis.`],
  ]
  const complaint = complaints.find(([pattern]) => pattern.test(message))?.[1]
  if (complaint) return new TsqrError(`${name} ${complaint}`)
  if (code && /CERT|SIGNATURE|ISSUER|^ERR_SSL_/.test(code))
    return new TsqrError(`TLS failed with ${name} (${code}). Check the CA certificate, and the host name in --redis.`)
  // A server's own words are left out: an old one repeats the arguments of a command that it does not know.
  const reason = code ?? (/time/i.test(message) ? 'no answer' : 'it dropped or refused the login')
  const scheme = options.tls ? 'speaks TLS on that port' : 'does not need rediss://'
  const remedy = `Check --redis, and that Redis is running and ${scheme}.`
  return unfit(name, message) ?? new UnavailableError(`Cannot reach ${name} (${reason}). ${remedy}`)
}
