import { onOff, oneOf, pairs, text } from './checks'
import { type OptionTable, CONNECTING } from './option'

const CONNECTION = { scope: 'connection', commands: CONNECTING } as const
const FILE = { ...CONNECTION, check: text, value: 'file' } as const
const NAME = { ...CONNECTION, check: text, value: 'name' } as const
/** It has no flag, so its twin, NAME-file, describes it. */
const SECRET = { check: text, scope: 'secret', commands: [], help: '' } as const

export const SECURITY = {
  tls: { ...CONNECTION, check: onOff, help: 'TLS to Kafka' },
  tlsCa: {
    ...FILE,
    help: 'certificates to trust',
    manual:
      'Replaces the usual roots for Kafka and Redis, and adds to them for the registry. It implies `--tls`, unless `--no-tls` is given.',
  },
  tlsCert: { ...FILE, help: 'for mutual TLS with Kafka and the registry; it implies --tls' },
  tlsKey: { ...FILE, help: 'for mutual TLS' },
  tlsPassphrase: SECRET,
  tlsPassphraseFile: { ...FILE, help: "the key's passphrase" },
  sasl: {
    ...NAME,
    check: oneOf(['plain', 'scram-sha-256', 'scram-sha-512', 'oauthbearer']),
    help: 'one of plain, scram-sha-256, scram-sha-512 and oauthbearer',
  },
  saslUsername: { ...NAME, help: 'for plain and scram' },
  saslPassword: SECRET,
  saslPasswordFile: { ...FILE, help: 'for plain and scram' },
  saslToken: SECRET,
  saslTokenFile: { ...FILE, help: 'for oauthbearer; read anew for each connection' },
  saslExtension: {
    ...CONNECTION,
    check: pairs(/^(?!auth$)[a-z]+$/i, 'logicalCluster=lkc-abc123'),
    value: 'name=value,…',
    help: "for oauthbearer, such as Confluent Cloud's logicalCluster",
    repeats: true,
  },
  redisPassword: SECRET,
  redisPasswordFile: { ...FILE, help: "Redis's password" },
  registryUsername: { ...NAME, help: "the registry's user" },
  registryPassword: SECRET,
  registryPasswordFile: { ...FILE, help: "the registry's password" },
  registryToken: SECRET,
  registryTokenFile: { ...FILE, help: 'a bearer token for the registry; read anew for each request' },
  registryHeader: {
    ...CONNECTION,
    check: pairs(/^[\w-]+$/, 'target-sr-cluster=lsrc-abc123'),
    value: 'name=value,…',
    help: "for the registry, such as Confluent Cloud's target-sr-cluster",
    repeats: true,
    confidential: true,
  },
} as const satisfies OptionTable
