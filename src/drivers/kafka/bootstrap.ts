import { messageOf, UnavailableError, UsageError } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { secureContextOf, type TlsOptions } from '../../support/tls'
import { Cluster, type Metadata } from './cluster'
import { type Address, ConnectionFault } from './protocol/connection'
import { metadata } from './protocol/requests'
import { RetriableError, retrying } from './protocol/retry'
import { loginWith, type SaslOptions } from './protocol/sasl'

/** No attempt begins after this, and one takes up to 4 s at each of its two steps. */
const CONNECT_BUDGET_MS = 3000
const HANG_UP_PATIENCE_MS = 1000

export interface KafkaOptions {
  /** Each is HOST:PORT. */
  readonly brokers: readonly string[]
  readonly clientId?: string
  /** For new topics. The default is three, or the number of brokers, up or down, if that is less. */
  readonly replication?: number
  readonly tls?: TlsOptions
  readonly sasl?: SaslOptions
  /** Waits for a broker that is not there yet as for any passing fault, where a wrong address would fail in 3 s. */
  readonly awaitsStart?: boolean
  /** Once it aborts, every call fails with its reason. */
  readonly signal?: AbortSignal
}

/** Resolves once a broker has answered at the address that the cluster advertises for it. */
export async function reachCluster(options: KafkaOptions, logger: Logger): Promise<Cluster> {
  if (options.brokers.length === 0) throw new UsageError('--brokers names no broker. Give HOST:PORT.')
  const seeds = options.brokers.map(parseAddress)
  const cluster = new Cluster(seeds, {
    clientId: options.clientId ?? 'tsqr',
    tls: options.tls ? secureContextOf(options.tls) : null,
    login: options.sasl ? loginWith(options.sasl, logger) : null,
    logger,
    connections: new Set(),
  })
  const { signal } = options
  signal?.addEventListener('abort', () => cluster.close(signal.reason as Error), { once: true })
  const attempt = async (): Promise<void> => {
    const { brokers } = await firstToAnswer(cluster, seeds, options, 'Check --brokers, and that Kafka is running.')
    if (brokers.length === 0) throw new RetriableError('The Kafka cluster at --brokers has no broker in service.')
    const remedy = "The cluster at --brokers gave that address: check the brokers' advertised.listeners."
    const { address } = await firstToAnswer(cluster, brokers, options, remedy)
    cluster.meet([address, ...brokers])
  }
  try {
    await retrying(attempt, { signal: options.awaitsStart ? undefined : AbortSignal.timeout(CONNECT_BUDGET_MS) })
    return cluster
  } catch (error) {
    cluster.close()
    throw error
  }
}

type Answered = Metadata & { address: Address }

async function firstToAnswer(
  cluster: Cluster,
  addresses: readonly Address[],
  options: KafkaOptions,
  remedy: string,
): Promise<Answered> {
  const ask = async (address: Address): Promise<Answered> => ({
    ...(await cluster.brokerAt(address).send(metadata({ topics: [] }))),
    address,
  })
  try {
    return await Promise.any(addresses.map(ask))
  } catch (failure) {
    const faults = (failure as AggregateError).errors as Error[]
    const decisive = faults.find((fault) => !(fault instanceof ConnectionFault))
    if (decisive) throw decisive instanceof RetriableError ? new UnavailableError(decisive.message) : decisive
    const hangUp = faults.find((fault) => fault instanceof ConnectionFault && fault.hungUp)
    if (hangUp) throw new RetriableError(`${hangUp.message} ${mismatchHint(options)}`, HANG_UP_PATIENCE_MS)
    throw new RetriableError(`${faults.map(messageOf).join(' ')} ${remedy}`)
  }
}

/** A broker gives no reason when it hangs up, so these are the likely ones. */
function mismatchHint({ tls, sasl }: KafkaOptions): string {
  const causes = tls ? ['not speak TLS on this port', 'want a client certificate that it trusts'] : ['expect TLS']
  if (!sasl) causes.push('expect SASL')
  return `It may ${causes.join(', or ')}. Check --brokers and the security settings.`
}

function parseAddress(text: string): Address {
  const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text.trim())
  const port = Number(match?.[3])
  if (match && port >= 1 && port <= 65_535) return { host: match[1] || match[2], port }
  const shown = text.replace(/^.*@/s, '***@')
  throw new UsageError(`--brokers: ${JSON.stringify(shown)} is not an address. Give HOST:PORT, such as localhost:9092.`)
}
