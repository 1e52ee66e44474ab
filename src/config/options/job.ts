// The options that say which job a command is about, and how to reach its services.
import * as v from 'valibot'
import { ROLES } from '../../topology/topology'
import { commaList, duration, kafkaName, oneOf, pairs, text, whole } from './checks'
import { CONNECTING, FILE, LENGTH, NAME, RUNNING, SHAPING, SWITCH, VIEWING, group } from './option'

const roles = v.message(v.pipe(commaList, v.array(oneOf(ROLES))), `must be one of ${ROLES.join(', ')}`)
/** It has no flag, so its twin, NAME-file, describes it. */
const SECRET = { check: text, scope: 'secret', commands: [], help: '' } as const
const PAIRS = { value: 'name=value,…', repeats: true } as const

export const JOB = group(
  { scope: 'process', commands: [...SHAPING, 'produce'] },
  {
    job: {
      check: kafkaName(200),
      value: 'name',
      commands: [...RUNNING, ...VIEWING, 'control', 'reset'],
      help: "the job's name",
      defaultText: "the topic's or the file's",
    },
    run: {
      check: whole(1, 1e9),
      value: 'n',
      commands: [...RUNNING, ...VIEWING, 'control'],
      onlyFor: 'topic',
      help: 'which run',
      defaultText: 'the latest that is no replay',
    },
    role: {
      check: roles,
      value: 'name',
      commands: RUNNING,
      onlyFor: 'topic',
      help: "only these of a live job's stages: local, reduce, assemble",
      defaultText: 'all',
    },
    partitions: {
      check: whole(1, 1024),
      value: 'n',
      scope: 'fleet-result',
      help: "of an input topic that it makes; a fleet's shards",
      default: 4,
    },
    replication: { check: whole(1, 32), value: 'n', help: 'of the topics that it makes', defaultText: 'up to 3' },
    retention: { ...LENGTH, check: duration(1000), help: 'of Q, scores and a produced topic', default: '7d' },
  },
)

export const SERVICES = group(
  { scope: 'connection', commands: CONNECTING },
  {
    inProcess: { ...SWITCH, scope: 'process', commands: RUNNING, help: 'no Kafka and no Redis' },
    brokers: { check: commaList, value: 'host:port,…', help: 'your Kafka', defaultText: 'an embedded one' },
    redis: { check: text, value: 'url', help: 'your Redis; without one, factors are read from Kafka' },
    registry: { check: text, value: 'url', help: 'a schema registry, for Confluent framing' },
    home: { check: text, value: 'dir', commands: [...CONNECTING, 'up', 'down'], help: "the embedded services' data" },
  },
)

export const SECURITY = group(
  { scope: 'connection', commands: CONNECTING },
  {
    tls: { ...SWITCH, help: 'TLS to Kafka; --tls-ca and --tls-cert imply it' },
    tlsCa: { ...FILE, help: "replaces the usual roots for Kafka and Redis, and adds to the registry's" },
    tlsCert: { ...FILE, help: 'for mutual TLS with Kafka and the registry' },
    tlsKey: { ...FILE, help: 'for mutual TLS' },
    tlsPassphrase: SECRET,
    tlsPassphraseFile: { ...FILE, help: "the key's passphrase" },
    sasl: {
      check: oneOf(['plain', 'scram-sha-256', 'scram-sha-512', 'oauthbearer']),
      value: 'name',
      help: 'one of plain, scram-sha-256, scram-sha-512 and oauthbearer',
    },
    saslUsername: { ...NAME, help: 'for plain and scram' },
    saslPassword: SECRET,
    saslPasswordFile: { ...FILE, help: 'for plain and scram' },
    saslToken: SECRET,
    saslTokenFile: { ...FILE, help: 'for oauthbearer; read anew for each connection' },
    saslExtension: {
      ...PAIRS,
      check: pairs(/^(?!auth$)[a-z]+$/i, 'logicalCluster=lkc-abc123'),
      help: "for oauthbearer, such as Confluent Cloud's logicalCluster",
    },
    redisPassword: SECRET,
    redisPasswordFile: { ...FILE, help: "Redis's password" },
    registryUsername: { ...NAME, help: "the registry's user" },
    registryPassword: SECRET,
    registryPasswordFile: { ...FILE, help: "the registry's password" },
    registryToken: SECRET,
    registryTokenFile: { ...FILE, help: 'a bearer token for the registry; read anew for each request' },
    registryHeader: {
      ...PAIRS,
      check: pairs(/^[\w-]+$/, 'target-sr-cluster=lsrc-abc123'),
      confidential: true,
      help: "for the registry, such as Confluent Cloud's target-sr-cluster",
    },
  },
)
