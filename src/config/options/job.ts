import * as v from 'valibot'
import { ROLES } from '../../topology/topology'
import { duration, kafkaName, oneOf, whole } from './checks'
import { type OptionTable, RUNNING, VIEWING } from './option'

const roles = v.message(
  v.pipe(
    v.union([v.array(v.string()), v.string()]),
    v.transform((list) => (typeof list === 'string' ? list.split(',') : list)),
    v.array(oneOf(ROLES)),
    v.nonEmpty(),
  ),
  `must be one of ${ROLES.join(', ')}`,
)

export const JOB = {
  job: {
    check: kafkaName(200),
    scope: 'process',
    commands: [...RUNNING, ...VIEWING, 'control', 'reset'],
    value: 'name',
    help: "the job's name",
    defaultText: "the topic's or the file's",
  },
  run: {
    check: whole(1, 1e9),
    scope: 'process',
    commands: [...RUNNING, ...VIEWING, 'control'],
    value: 'n',
    help: 'which run',
    defaultText: 'the latest that is no replay',
    onlyFor: 'topic',
  },
  role: {
    check: roles,
    scope: 'process',
    commands: RUNNING,
    value: 'name',
    help: 'only this stage: local, reduce or assemble',
    manual: '`local`, `reduce` or `assemble`, or a list of them. It is for jobs that run until stopped.',
    defaultText: 'all',
    onlyFor: 'topic',
  },
  partitions: {
    check: whole(1, 1024),
    scope: 'fleet-result',
    commands: [...RUNNING, 'produce', 'plan', 'describe'],
    value: 'n',
    help: "of an input topic that it makes; a fleet's shards",
    manual: "Of an input topic that it makes, and a fleet's shards.",
    default: 4,
  },
  replication: {
    check: whole(1, 32),
    scope: 'process',
    commands: [...RUNNING, 'produce', 'plan'],
    value: 'n',
    help: 'of the topics that it makes',
    defaultText: 'up to 3',
  },
  retention: {
    check: duration(1000),
    scope: 'process',
    commands: [...RUNNING, 'produce', 'plan', 'describe'],
    value: 'length',
    help: 'of Q, scores and a produced topic',
    manual: 'Of Q, scores and a topic that `produce` makes.',
    default: '7d',
  },
} as const satisfies OptionTable
