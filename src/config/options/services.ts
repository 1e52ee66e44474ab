import { commaList, onOff, text } from './checks'
import { type OptionTable, CONNECTING, RUNNING } from './option'

export const SERVICES = {
  inProcess: { check: onOff, scope: 'process', commands: RUNNING, help: 'no Kafka and no Redis' },
  brokers: {
    check: commaList,
    scope: 'connection',
    commands: CONNECTING,
    value: 'host:port,…',
    help: 'your Kafka',
    defaultText: 'an embedded one',
  },
  redis: {
    check: text,
    scope: 'connection',
    commands: CONNECTING,
    value: 'url',
    help: 'your Redis',
    manual: 'Your Redis. Without one, factors are read from Kafka.',
  },
  registry: {
    check: text,
    scope: 'connection',
    commands: CONNECTING,
    value: 'url',
    help: 'a schema registry, for Confluent framing',
  },
  home: {
    check: text,
    scope: 'connection',
    commands: [...CONNECTING, 'up', 'down'],
    value: 'dir',
    help: 'where the embedded services keep their data',
  },
} as const satisfies OptionTable
