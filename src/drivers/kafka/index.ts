import type { Log } from '../../log/log'
import { messageOf, refuse, UnavailableError, UsageError } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { secureContextOf, type TlsOptions } from '../../support/tls'
import { Cluster } from './cluster'
import { fetcher } from './fetcher'
import { groupCalls } from './groups'
import { offsetCalls } from './offsets'
import type { Address } from './protocol/connection'
import { ConnectionFault, HangUp, RetriableError, retrying } from './protocol/faults'
import { metadata } from './protocol/requests'
import { loginWith, type SaslOptions } from './protocol/sasl'
import { topicCalls } from './topics'
import { appender, fencer } from './writer'

/** No attempt begins after this, and one takes up to 4 s at each of its two steps. */
const CONNECT_BUDGET_MS = 3000
const HANG_UP_PATIENCE_MS = 1000
/** Room in a batch for its header, and for a record's key and framing. */
const BATCH_FRAMING_BYTES = 10_000

export interface KafkaOptions {
  /** Each is HOST:PORT. */
  readonly brokers: readonly string[]
  readonly clientId?: string
  /** For new topics. The default is three, or the number of brokers, up or down, if that is less. */
  readonly replication?: number
  readonly tls?: TlsOptions
  readonly sasl?: SaslOptions
  /** For supervised brokers, which are awaited as for any passing fault. Once it aborts, every call fails with its reason. */
  readonly supervision?: AbortSignal
}

export async function connectKafka(options: KafkaOptions, logger: Logger): Promise<Log> {
  const cluster = await reachCluster(options, logger)
  const offsets = offsetCalls(cluster)
  return {
    ...offsets,
    ...topicCalls(cluster, logger, options.replication),
    ...groupCalls(cluster, logger),
    fetch: fetcher(cluster, offsets.offsetOf),
    append: appender(cluster),
    fence: fencer(cluster),
    maxValueBytes: () => Math.max(cluster.maxBatchBytes - BATCH_FRAMING_BYTES, cluster.maxBatchBytes >> 1),
    isDistant: () => cluster.isDistant,
  }
}

/** Resolves once a broker has answered at the address that the cluster advertises for it. */
export async function reachCluster(options: KafkaOptions, logger: Logger): Promise<Cluster> {
  const { clientId = 'tsqr', tls, sasl, supervision } = options
  refuse(options.brokers.length === 0, '--brokers names no broker. Give HOST:PORT.')
  const seeds = options.brokers.map(parseAddress)
  const security = { tls: tls && secureContextOf(tls), login: sasl && loginWith(sasl, logger) }
  const cluster = new Cluster(seeds, { clientId, ...security, logger, connections: new Set() })
  supervision?.addEventListener('abort', () => cluster.close(supervision.reason as Error))

  /** The first to answer, and then the brokers that it names. */
  function firstToAnswer(addresses: readonly Address[], remedy: string): Promise<Address[]> {
    const answers = addresses.map(async (address) => {
      const { brokers } = await cluster.brokerAt(address).send(metadata({ topics: [] }))
      return [address, ...brokers]
    })
    return Promise.any(answers).catch((failure: unknown) => {
      throw diagnose((failure as AggregateError).errors as Error[], options, remedy)
    })
  }

  async function attempt(): Promise<void> {
    const [, ...brokers] = await firstToAnswer(seeds, 'Check --brokers, and that Kafka is running.')
    if (brokers.length === 0) throw new RetriableError('The Kafka cluster at --brokers has no broker in service.')
    const remedy = "The cluster at --brokers gave that address: check the brokers' advertised.listeners."
    cluster.meet(await firstToAnswer(brokers, remedy))
  }

  const signal = supervision ? undefined : AbortSignal.timeout(CONNECT_BUDGET_MS)
  await retrying(attempt, { signal }).catch((error: unknown) => {
    cluster.close()
    throw error
  })
  return cluster
}

function diagnose(faults: readonly Error[], { tls, sasl }: KafkaOptions, remedy: string): Error {
  const decisive = faults.find((fault) => !(fault instanceof ConnectionFault))
  if (decisive) return decisive instanceof RetriableError ? new UnavailableError(decisive.message) : decisive
  const hangUp = faults.find((fault) => fault instanceof HangUp)
  if (!hangUp) return new RetriableError(`${faults.map(messageOf).join(' ')} ${remedy}`)
  // A broker gives no reason when it hangs up, so these are the likely ones.
  const causes = tls ? ['not speak TLS on this port', 'want a client certificate that it trusts'] : ['expect TLS']
  if (!sasl) causes.push('expect SASL')
  const hint = `It may ${causes.join(', or ')}. Check --brokers and the security settings.`
  return new RetriableError(`${hangUp.message} ${hint}`, HANG_UP_PATIENCE_MS)
}

function parseAddress(text: string): Address {
  const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text.trim())
  const port = Number(match?.[3])
  if (match && port >= 1 && port <= 65_535) return { host: match[1] || match[2], port }
  const shown = text.replace(/^.*@/s, '***@')
  throw new UsageError(`--brokers: ${JSON.stringify(shown)} is not an address. Give HOST:PORT, such as localhost:9092.`)
}
