// Turns the security options into what each client takes.
import { type Options, type SECRETS, flagOf } from '../config/options'
import { readUserFile } from '../config/user-files'
import { UsageError, refuse } from '../support/errors'
import type { KafkaOptions } from './kafka'
import type { SaslOptions } from './kafka/protocol/sasl'
import type { RedisOptions } from './redis/client'
import type { RegistryOptions } from './registry/endpoint'
import type { TlsOptions } from '../support/tls'

export async function kafkaSecurityOf(options: Options): Promise<Pick<KafkaOptions, 'tls' | 'sasl'>> {
  const usesTls = options.tls ?? (options.tlsCa !== undefined || options.tlsCert !== undefined)
  return { tls: usesTls ? await tlsOf(options) : undefined, sasl: await saslOf(options) }
}

export async function redisOptionsOf(options: Options, url: string): Promise<RedisOptions> {
  const ca = /^rediss:/i.test(url) ? await caOf(options) : undefined
  return { url, password: await secret(options, 'redisPassword'), ca }
}

export async function registryOptionsOf(options: Options, url: string): Promise<RegistryOptions> {
  const { registryUsername: username, registryHeader: headers } = options
  const token = await tokenReader(options, 'registryToken')
  refuse(token && username !== undefined, 'The registry takes a token or --registry-username, not both. Choose one.')
  const tls = /^https:/i.test(url) && (await tlsOf(options))
  return { url, username, password: await secret(options, 'registryPassword'), token, headers, ...tls }
}

async function secret(options: Options, name: (typeof SECRETS)[number]): Promise<string | undefined> {
  const path = options[`${name}File`]
  return path === undefined ? options[name] : (await readUserFile(flagOf(`${name}File`), path)).replace(/\r?\n$/, '')
}

/** The file is read for each use, so that whatever renews it renews the job's token. It is tried once now. */
async function tokenReader(options: Options, name: 'saslToken' | 'registryToken'): Promise<RegistryOptions['token']> {
  return (await secret(options, name)) === undefined ? undefined : async () => (await secret(options, name)) ?? ''
}

async function caOf({ tlsCa }: Options): Promise<string | undefined> {
  return tlsCa === undefined ? undefined : readUserFile('--tls-ca', tlsCa)
}

async function tlsOf(options: Options): Promise<TlsOptions> {
  const ca = await caOf(options)
  const { tlsCert, tlsKey } = options
  if (tlsCert === undefined && tlsKey === undefined) return { ca }
  if (tlsCert === undefined || tlsKey === undefined)
    throw new UsageError('Mutual TLS needs both --tls-cert and --tls-key.')
  const [cert, key] = [await readUserFile('--tls-cert', tlsCert), await readUserFile('--tls-key', tlsKey)]
  return { ca, cert, key, passphrase: await secret(options, 'tlsPassphrase') }
}

async function saslOf(options: Options): Promise<SaslOptions | undefined> {
  const { sasl: mechanism, saslUsername: username, saslExtension: extensions } = options
  if (mechanism === undefined) return undefined
  if (mechanism === 'oauthbearer') {
    const token = await tokenReader(options, 'saslToken')
    if (token) return { mechanism, token, extensions }
    throw new UsageError('--sasl oauthbearer needs a token. Set TSQR_SASL_TOKEN, or give --sasl-token-file.')
  }
  refuse(extensions, '--sasl-extension needs --sasl oauthbearer.')
  const password = await secret(options, 'saslPassword')
  if (username !== undefined && password !== undefined) return { mechanism, username, password }
  throw new UsageError(
    `--sasl ${mechanism} needs --sasl-username, and a password in TSQR_SASL_PASSWORD or --sasl-password-file.`,
  )
}
