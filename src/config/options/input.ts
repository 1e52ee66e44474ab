import { PRODUCERS } from '../../input/formats/producers'
import * as v from 'valibot'
import { kafkaName, onOff, oneOf, text, texts } from './checks'
import { type OptionTable, SPANNING, READING, RUNNING } from './option'

const SOURCES = PRODUCERS.map(({ name }) => name)

export const INPUT = {
  input: {
    check: text,
    scope: 'process',
    commands: READING,
    value: 'file',
    help: "publish this file's rows (- is stdin), factor them, stop",
    manual: 'Publishes this [file](files.md), factors it, and stops. `-` is stdin.',
  },
  topic: {
    check: kafkaName(249),
    scope: 'process',
    commands: [...READING, 'describe'],
    value: 'name',
    help: 'read this topic; needs --window or --once',
    manual: 'Reads this [topic](topics.md) until stopped. It needs `--window`, `--learn` or `--once`.',
  },
  once: {
    check: onOff,
    scope: 'process',
    commands: RUNNING,
    help: "stop at the topic's present end, and close the open windows",
  },
  keepOpen: {
    check: onOff,
    scope: 'process',
    commands: RUNNING,
    help: 'with --once: leave them open for the next resume',
    onlyFor: 'topic',
  },
  from: {
    check: text,
    scope: 'result',
    commands: [...RUNNING, ...SPANNING],
    value: 'time',
    help: 'leave out rows before this time; or latest',
    manual: "Leaves out rows before this time. A file needs `--time` for it. `latest` starts at the topic's end.",
  },
  to: {
    check: text,
    scope: 'result',
    commands: [...RUNNING, ...SPANNING],
    value: 'time',
    help: 'leave out rows from this time on',
  },
  where: {
    check: v.message(v.pipe(texts, v.array(v.pipe(v.string(), v.regex(/^[^=]+=/)))), 'must be FIELD=VALUE'),
    scope: 'result',
    commands: READING,
    value: 'field=value',
    help: 'only these rows; if repeated, each must hold',
    manual: 'Only these rows. If it is repeated, each must hold. The others are counted as skipped.',
    repeats: true,
  },
  source: {
    check: oneOf([...SOURCES, 'plain']),
    scope: 'result',
    commands: [...RUNNING, 'inspect', 'describe'],
    value: 'name',
    help: `${SOURCES.join(', ')} or plain`,
    manual:
      'The [producer](topics.md) of the records: `telegraf`, `otlp`, `prometheus`, `collectd`, `metricbeat`, `connect` or `debezium`. `plain` turns recognition off.',
    defaultText: 'recognised',
  },
  schema: {
    check: text,
    scope: 'process',
    commands: [...RUNNING, 'inspect', 'describe'],
    value: 'file',
    help: 'the Avro schema of unframed records',
    onlyFor: 'topic',
  },
  proto: {
    check: text,
    scope: 'process',
    commands: [...RUNNING, 'inspect', 'describe'],
    value: 'file',
    help: 'the .proto file of Protobuf records without a registry',
  },
  message: {
    check: text,
    scope: 'result',
    commands: [...RUNNING, 'inspect', 'describe'],
    value: 'name',
    help: 'which of its messages the records are',
  },
} as const satisfies OptionTable
