import type { Log, TopicSpec } from '../../log/log'
import { messageOf, unless } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { ADMIN_LANE, type Cluster } from './cluster'
import { EARLIEST } from './offsets'
import type { Broker } from './protocol/broker'
import { checkEach, Code, RetriableError, retrying, UnservedError } from './protocol/faults'
import * as requests from './protocol/requests'
import { checkSettings, surveySettings } from './topic-configs'
import { topicCreator } from './topic-creator'

/** A broker takes some milliseconds to open each new log, so asking sooner only slows it. */
const polling = (topics: number) => ({ firstPauseMs: Math.min(15, 2 * topics) })

type TopicCall = `${'ensure' | 'check' | 'expire' | 'delete' | 'list'}Topics` | 'partitionCount' | 'topicId'

export function topicCalls(cluster: Cluster, logger: Logger, replicas?: number): Pick<Log, TopicCall> {
  /** The topics that this client has made. Their settings need no check. */
  const made = new Set<string>()
  const create = topicCreator(cluster, made, logger, replicas)

  /** One attempt. Someone else may get there first, and so may an earlier attempt that brokers have yet to hear of. */
  async function ensure(specs: readonly TopicSpec[]): Promise<void> {
    const found = await surveySettings(cluster, specs)
    const { controller, partitionCounts, settings } = found
    const missing = specs.filter(({ name }) => !partitionCounts.has(name))
    const small = specs.filter(({ name, partitions }) => (partitionCounts.get(name) ?? partitions) < partitions)
    if (missing.length > 0) await create(missing, found)
    if (small.length > 0) {
      const { outcomes } = await controller.send(requests.createPartitions({ topics: small }), ADMIN_LANE)
      checkEach(outcomes, 'grow', Code.INVALID_PARTITIONS)
    }
    const unready = missing.at(0) ?? small.at(0) ?? specs.find(({ name }) => !settings.has(name))
    if (unready) throw new RetriableError(`Topic ${unready.name} is not ready: it may still be being deleted.`)
    const limits = [...settings.values()].map((own) => own?.find(({ name }) => name === 'max.message.bytes')?.value)
    cluster.maxBatchBytes = Math.min(cluster.maxBatchBytes, ...limits.map((limit) => Number(limit ?? Infinity)))
    await checkLeaders(cluster, specs)
  }

  async function remove(names: readonly string[]): Promise<void> {
    const { controller, partitionCounts } = await cluster.survey(names)
    const topics = [...partitionCounts.keys()]
    if (topics.length === 0) return
    const { outcomes } = await controller.send(requests.deleteTopics({ topics }), ADMIN_LANE)
    checkEach(outcomes, 'delete', Code.UNKNOWN_TOPIC_OR_PARTITION)
    throw new RetriableError(`Topic ${topics[0]} is still being deleted.`)
  }

  return {
    partitionCount: (topic) => cluster.partitionCount(topic),

    async deleteTopics(names) {
      await retrying(() => remove(names), polling(names.length))
      for (const name of names) cluster.forgetLeaders(name)
    },

    async ensureTopics(specs) {
      if (specs.length > 0) await retrying(() => ensure(specs), polling(specs.length))
    },

    async checkTopics(specs, onMismatch) {
      const madeByOthers = specs.filter(({ name }) => !made.has(name))
      if (madeByOthers.length > 0) await checkSettings(cluster, madeByOthers, onMismatch, logger)
    },

    /** Lets retention remove all that these topics hold, which trimming cannot do for the last segment. */
    async expireTopics(names) {
      const topics = names.map((topic) => ({ topic, settings: [{ name: 'retention.ms', value: '1' }] }))
      await cluster
        .sendToAny(requests.alterConfigs({ topics }), ADMIN_LANE)
        .then(({ outcomes }) => checkEach(outcomes, 'shorten the retention of'))
        .catch((error: unknown) => logger.debug(messageOf(error)))
    },

    async listTopics() {
      const { topics } = await retrying(() => cluster.sendToAny(requests.allMetadata({}), ADMIN_LANE))
      return topics.map(({ topic }) => topic)
    },

    topicId: (topic) =>
      retrying(async () => {
        const { topics } = await cluster.sendToAny(requests.topicId({ topics: [{ topic }] }))
        const [{ id }] = checkEach(topics, 'describe')
        return id === requests.NO_TOPIC_ID ? null : id
      }).catch(unless(UnservedError, null)),
  }
}

/** A partition appears in metadata before its leader has opened the log, so each leader is asked, in one request. */
async function checkLeaders(cluster: Cluster, specs: readonly TopicSpec[]): Promise<void> {
  const all = specs.flatMap(({ name: topic, partitions: length }) =>
    Array.from({ length }, (_, partition) => ({ topic, partition, timeMs: EARLIEST })),
  )
  const ask = async (leader: Broker, partitions: typeof all): Promise<void> => {
    const request = requests.listOffsets({ isolation: requests.Isolation.uncommitted, partitions })
    checkEach((await leader.send(request)).partitions, 'list the offsets of')
  }
  await cluster.toLeaders(all, ask).catch((error: unknown) => {
    // Opening many logs can take longer than an unknown partition is otherwise waited for.
    throw error instanceof RetriableError ? new RetriableError(error.message) : error
  })
}
