import type { TopicSpec } from '../../log/log'
import { formatSetting, listSettings, requiredSettings, type Setting } from '../../log/topic-settings'
import type { Logger } from '../../support/logger'
import { ADMIN_LANE, type Cluster } from './cluster'
import { Code, faultOf, isAmong, RetriableError, SettingRefused } from './protocol/faults'
import { createTopics, type FieldsOf } from './protocol/requests'
import type { SettingsSurvey } from './topic-configs'

const FULL_REPLICATION = 3
/** A broker frees disk by whole segments, so these bound what a trimmed partition still occupies. */
const SEGMENTS = { 'segment.ms': String(60 * 60 * 1000), 'segment.bytes': String(128 << 20) }
/** For a user who may not read a topic's message limit, and so must give it a known one. */
const KAFKA_DEFAULT_LIMIT = { 'max.message.bytes': '1048588' }
/** Their replicas show the brokers that are down, which metadata does not list. */
const INTERNAL_TOPICS = ['__consumer_offsets', '__transaction_state']

type NewTopic = FieldsOf<typeof createTopics>['topics'][number]
/** One attempt. What the cluster refused in it, a replica or a setting, is left out of the next. */
type Create = (specs: readonly TopicSpec[], found: SettingsSurvey) => Promise<void>

/** Makes topics with as many replicas, and as many of our settings, as the cluster will take. It lists them in `made`. */
export function topicCreator(cluster: Cluster, made: Set<string>, logger: Logger, chosenReplicas?: number): Create {
  let replicas = chosenReplicas ?? FULL_REPLICATION
  /** Each is NAME=VALUE, since a service may refuse only some values of a setting. */
  const refused = new Set<string>()

  /** Its settings are in the order in which to give them up. */
  function newTopic(spec: TopicSpec, { settings: readable }: SettingsSurvey): NewTopic {
    const settings = listSettings({
      ...SEGMENTS,
      ...(readable.get(spec.name) === null && KAFKA_DEFAULT_LIMIT),
      'min.insync.replicas': replicas >= FULL_REPLICATION ? '2' : '1',
      ...requiredSettings(spec),
    }).filter((setting) => !refused.has(formatSetting(setting)))
    return { topic: spec.name, partitions: spec.partitions, replicas, settings }
  }

  async function askForLess(asked: NewTopic, code: number, reason: string, liveBrokers: number): Promise<void> {
    const fault = faultOf(code, `create topic ${asked.topic}`, reason)
    if (code === Code.INVALID_REPLICATION_FACTOR && chosenReplicas === undefined) {
      if (asked.replicas <= liveBrokers) throw new RetriableError(fault.message)
      // A KRaft controller counts the brokers that are down too. One that runs on ZooKeeper does not.
      await cluster.describe(INTERNAL_TOPICS)
      if (asked.replicas <= cluster.brokersSeen)
        throw new RetriableError(`${fault.message} A broker is down: start it, or accept fewer with --replication.`)
      replicas = asked.replicas - 1
      return
    }
    const setting = isAmong(SettingRefused, code) ? settingToBlame(asked.settings, reason) : undefined
    if (setting === undefined) throw fault
    logger.debug(`${fault.message} Trying without ${setting.name}.`)
    refused.add(formatSetting(setting))
  }

  function warnOfShortfall(specs: readonly TopicSpec[], liveBrokers: number): void {
    if (replicas > liveBrokers && chosenReplicas === undefined)
      logger.warn(`A Kafka broker is down. New topics get ${replicas} replicas all the same.`)
    const required = specs.flatMap((spec) => listSettings(requiredSettings(spec)).map(formatSetting))
    const dropped = [...new Set(required)].filter((setting) => refused.has(setting))
    if (dropped.length === 0) return
    logger.warn(
      `Kafka refused ${dropped.join(' and ')} for new topics such as ${specs[0].name}, so its own defaults decide ` +
        'how long their records last. Export results before they expire.',
    )
  }

  return async (specs, found) => {
    const topics = specs.map((spec) => newTopic(spec, found))
    const { outcomes } = await found.controller.send(createTopics({ topics }), ADMIN_LANE)
    const fresh = specs.filter(({ name }) => outcomes.some((one) => one.topic === name && one.errorCode === Code.NONE))
    for (const { name } of fresh) made.add(name)
    if (fresh.length > 0) warnOfShortfall(fresh, found.liveBrokers)
    const failed = outcomes.find(({ errorCode }) => errorCode !== Code.NONE && errorCode !== Code.TOPIC_ALREADY_EXISTS)
    const asked = topics.find(({ topic }) => topic === failed?.topic)
    if (failed && asked) await askForLess(asked, failed.errorCode, failed.errorMessage, found.liveBrokers)
  }
}

/** The one that the reason names first, as it may go on to list those that are allowed. Else the least important. */
function settingToBlame(settings: readonly Setting[], reason: string): Setting | undefined {
  const named = settings.filter(({ name }) => reason.includes(name))
  return named.sort((a, b) => reason.indexOf(a.name) - reason.indexOf(b.name)).at(0) ?? settings.at(0)
}
