import type { Log, TopicSpec } from '../../log/log'
import { messageOf } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { ADMIN_LANE, type Cluster, QUICK_LANE } from './cluster'
import { EARLIEST } from './offsets'
import { type Address, unlessUnserved } from './protocol/connection'
import { check, Code } from './protocol/error-codes'
import * as requests from './protocol/requests'
import { RetriableError, retrying } from './protocol/retry'
import { checkSettings, readSettings, setSettings } from './topic-configs'
import { TopicCreator } from './topic-creator'

/** A broker takes some milliseconds to open each new log, so asking sooner only slows it. */
const POLLING = { firstPauseMs: 15 }

type TopicCall = `${'ensure' | 'check' | 'expire' | 'delete' | 'list'}Topics` | 'partitionCount' | 'topicId'

export function topicCalls(cluster: Cluster, logger: Logger, replicas?: number): Pick<Log, TopicCall> {
  const creator = new TopicCreator(cluster, logger, replicas)

  /** One attempt. `changed` holds what earlier ones have made or grown, and brokers may not have heard of yet. */
  async function ensure(specs: readonly TopicSpec[], changed: Set<string>): Promise<void> {
    const names = specs.map(({ name }) => name)
    const [found, settings] = await Promise.all([cluster.survey(names), readSettings(cluster, names)])
    const lacking = specs.filter(({ name, partitions }) => (found.partitionCounts.get(name) ?? 0) < partitions)
    const unready = lacking.at(0)?.name ?? names.find((name) => !settings.has(name))
    if (unready === undefined) {
      for (const { name, value } of [...settings.values()].flatMap((own) => own ?? []))
        if (name === 'max.message.bytes')
          cluster.maxBatchBytes = Math.min(cluster.maxBatchBytes, Number(value ?? Infinity))
      return checkLeaders(cluster, specs)
    }
    const todo = lacking.filter(({ name }) => !changed.has(name))
    const missing = todo.filter(({ name }) => !found.partitionCounts.has(name))
    const limitIsHidden = missing.some(({ name }) => settings.get(name) === null)
    if (missing.length > 0) for (const topic of await creator.create(missing, found, limitIsHidden)) changed.add(topic)
    const topics = todo.filter((spec) => !missing.includes(spec))
    if (topics.length > 0) {
      const { outcomes } = await cluster.send(found.controller, ADMIN_LANE, requests.createPartitions({ topics }))
      for (const { topic, errorCode, errorMessage } of outcomes) {
        if (errorCode === Code.invalidPartitions) continue // Someone else got there first.
        check(errorCode, `grow topic ${topic}`, errorMessage)
        changed.add(topic)
      }
    }
    throw new RetriableError(`Topic ${unready} is not ready: it may still be being deleted.`)
  }

  async function remove(names: readonly string[]): Promise<void> {
    const { controller, partitionCounts } = await cluster.survey(names)
    const topics = [...partitionCounts.keys()]
    if (topics.length === 0) return
    const { outcomes } = await cluster.send(controller, ADMIN_LANE, requests.deleteTopics({ topics }))
    for (const { topic, errorCode } of outcomes)
      if (errorCode !== Code.unknownTopicOrPartition) check(errorCode, `delete topic ${topic}`)
    throw new RetriableError(`Topic ${topics[0]} is still being deleted.`)
  }

  return {
    partitionCount: (topic) => cluster.partitionCount(topic),

    async deleteTopics(names) {
      await retrying(() => remove(names), POLLING)
      for (const name of names) cluster.forgetLeaders(name)
    },

    async ensureTopics(specs) {
      const changed = new Set<string>()
      if (specs.length > 0) await retrying(() => ensure(specs, changed), POLLING)
    },

    async checkTopics(specs, onMismatch) {
      const madeByOthers = specs.filter(({ name }) => !creator.made.has(name))
      if (madeByOthers.length > 0) await retrying(() => checkSettings(cluster, madeByOthers, onMismatch, logger))
    },

    /** Lets retention remove all that these topics hold, which trimming cannot do for the last segment. */
    async expireTopics(names) {
      try {
        const changes = names.map((topic) => ({ topic, wanted: { 'retention.ms': '1' } }))
        for (const { topic, errorCode, errorMessage } of await setSettings(cluster, changes))
          check(errorCode, `shorten the retention of topic ${topic}`, errorMessage)
      } catch (error) {
        logger.debug(messageOf(error))
      }
    },

    async listTopics() {
      const { topics } = await retrying(() => cluster.sendToAny(requests.allMetadata({}), ADMIN_LANE))
      return topics.map(({ topic }) => topic)
    },

    topicId: (topic) =>
      retrying(async () => {
        const { errorCode, id } = (await cluster.sendToAny(requests.topicId({ topic }))).described
        check(errorCode, `describe topic ${topic}`)
        return id === requests.NO_TOPIC_ID ? null : id
      }).catch(unlessUnserved),
  }
}

/** A partition appears in metadata before its leader has opened the log, so each leader is asked, in one request. */
async function checkLeaders(cluster: Cluster, specs: readonly TopicSpec[]): Promise<void> {
  const all = specs.flatMap(({ name: topic, partitions: length }) =>
    Array.from({ length }, (_, partition) => ({ topic, partition, timeMs: EARLIEST })),
  )
  const ask = async (leader: Address, partitions: typeof all): Promise<void> => {
    const request = requests.listOffsets({ isolation: requests.Isolation.uncommitted, partitions })
    for (const { topic, errorCode } of (await cluster.send(leader, QUICK_LANE, request)).partitions)
      check(errorCode, `list the offsets of topic ${topic}`)
  }
  await cluster.toLeaders(all, ask).catch((error: unknown) => {
    // Opening many logs can take longer than an unknown partition is otherwise waited for.
    throw error instanceof RetriableError ? new RetriableError(error.message) : error
  })
}
