import type { Options } from '../config/options'
import type { FactorCache } from '../log/factor-cache'
import type { Driver, Log } from '../log/log'
import { systemClock } from '../support/clock'
import { CannotStartServicesError, refuse } from '../support/errors'
import type { Logger } from '../support/logger'
import { kafkaSecurityOf, redisOptionsOf, registryOptionsOf } from './credentials'
import type { HomeUsage } from './embedded'
import { localCache } from './in-process/local-cache'
import { LocalLog } from './in-process/local-log'
import type { KafkaOptions } from './kafka'
import type { Registry } from './registry'

/* eslint-disable @typescript-eslint/no-require-imports -- the in-process driver starts sooner without the clients */
export const load = {
  embedded: (): typeof import('./embedded') => require('./embedded') as typeof import('./embedded'),
  kafka: (): typeof import('./kafka') => require('./kafka') as typeof import('./kafka'),
  registry: (): typeof import('./registry') => require('./registry') as typeof import('./registry'),
  redis: (): typeof import('./redis') => require('./redis') as typeof import('./redis'),
}
/* eslint-enable @typescript-eslint/no-require-imports */

export interface Services {
  readonly driver: Driver
  /** Where the run takes place, for people. */
  readonly description: string
  readonly log: Log
  readonly registry: Registry | null
  /** Fails as `openCache` would for a wrong address or password. */
  checkCache(): Promise<void>
  /** Null where there is no Redis. */
  openCache(keyPrefix: string): Promise<FactorCache | null>
  /** Only for the embedded services. */
  homeUsage?(): Promise<HomeUsage>
  close(): Promise<void>
}

/**
 * Connects to the user's cluster, or else to the embedded services. Work that needs nothing from earlier commands may
 * pass `mayRunInProcess`.
 */
export async function openServices(options: Options, logger: Logger, mayRunInProcess = false): Promise<Services> {
  const { brokers, inProcess } = options
  if (inProcess && mayRunInProcess) return withoutKafka()
  refuse(inProcess, '--in-process keeps nothing between commands, so this one needs Kafka. Leave --in-process out.')
  if (brokers) return onKafka(options, { brokers, ...(await kafkaSecurityOf(options)) }, logger)
  return onEmbedded(options, logger).catch((error: unknown) => {
    if (!(error instanceof CannotStartServicesError) || !mayRunInProcess) throw error
    logger.warn(`Running in-process, without Kafka. ${error.message}`)
    return withoutKafka()
  })
}

export async function withServices<T>(
  options: Options,
  logger: Logger,
  work: (services: Services) => Promise<T>,
): Promise<T> {
  const services = await openServices(options, logger)
  try {
    return await work(services)
  } finally {
    await services.close()
  }
}

function withoutKafka(): Services {
  const log = new LocalLog(systemClock)
  return {
    driver: 'in-process',
    description: 'in-process',
    log,
    registry: null,
    checkCache: () => Promise.resolve(),
    openCache: () => Promise.resolve(localCache()),
    close: () => log.close(),
  }
}

async function onEmbedded(options: Options, logger: Logger): Promise<Services> {
  const { acquireServices, defaultHome } = load.embedded()
  const embedded = await acquireServices({ home: options.home ?? defaultHome(process.env), logger })
  const { brokers, sasl, redis, failed, watchDisk, usage, release } = embedded
  // The embedded Redis has its password in its URL.
  const ownRedis = !options.redis && { redis, redisPassword: undefined, redisPasswordFile: undefined }
  const own = { replication: 1, ...options, ...ownRedis }
  const services = await onKafka(own, { brokers, sasl, supervision: failed }, logger).catch((error: unknown) => {
    release()
    throw error
  })
  // Every command that writes begins by ensuring its topics. The others, such as reset, work on a full disk.
  const ensureTopics: Log['ensureTopics'] = (specs) => watchDisk().then(() => services.log.ensureTopics(specs))
  const close = (): Promise<void> => services.close().finally(release)
  return { ...services, log: { ...services.log, ensureTopics }, homeUsage: usage, close }
}

async function onKafka(options: Options, kafka: KafkaOptions, logger: Logger): Promise<Services> {
  const { redis, registry: url, replication } = options
  const cache = redis === undefined ? null : await redisOptionsOf(options, redis)
  const registry = url ? load.registry().connectRegistry(await registryOptionsOf(options, url), logger) : null
  const log = await load.kafka().connectKafka({ ...kafka, replication }, logger)
  return {
    driver: 'kafka',
    description: `Kafka at ${kafka.brokers.join(',')}`,
    log,
    registry,
    checkCache: () => (cache ? load.redis().checkRedis(cache) : Promise.resolve()),
    openCache: (keyPrefix) => (cache ? load.redis().connectRedis(cache, keyPrefix, logger) : Promise.resolve(null)),
    close: () => log.close(),
  }
}
