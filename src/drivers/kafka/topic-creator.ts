import type { TopicSpec } from '../../log/log'
import {
  formatSetting,
  listSettings,
  requiredSettings,
  type Setting,
  type TopicSettings,
} from '../../log/topic-settings'
import type { Logger } from '../../support/logger'
import { ADMIN_LANE, type Cluster, type Survey } from './cluster'
import { Code, faultOf, isAmong, SettingRefused } from './protocol/error-codes'
import { createTopics, type FieldsOf } from './protocol/requests'
import { RetriableError } from './protocol/retry'

const FULL_REPLICATION = 3
/** A broker frees disk by whole segments, so these bound what a trimmed partition still occupies. */
const SEGMENTS: TopicSettings = { 'segment.ms': String(60 * 60 * 1000), 'segment.bytes': String(128 << 20) }
const KAFKA_DEFAULT_LIMIT: TopicSettings = { 'max.message.bytes': '1048588' }
/** Their replicas show the brokers that are down, which metadata does not list. */
const INTERNAL_TOPICS = ['__consumer_offsets', '__transaction_state']

type NewTopic = FieldsOf<typeof createTopics>['topics'][number]

/** Makes topics with as many replicas, and as many of our settings, as the cluster will take. */
export class TopicCreator {
  /** The topics that it has made. Their settings need no check. */
  readonly made = new Set<string>()
  private replicas: number
  /** Each is NAME=VALUE, since a service may refuse only some values of a setting. */
  private readonly refused = new Set<string>()

  constructor(
    private readonly cluster: Cluster,
    private readonly logger: Logger,
    private readonly chosenReplicas?: number,
  ) {
    this.replicas = chosenReplicas ?? FULL_REPLICATION
  }

  /**
   * One attempt. Returns the topics that it made, without those that someone else made first.
   * @param limitIsHidden This user may not read a topic's message limit, so the topics are given a known one.
   */
  async create(specs: readonly TopicSpec[], found: Survey, limitIsHidden: boolean): Promise<string[]> {
    const topics = specs.map((spec) => this.newTopic(spec, limitIsHidden))
    const { outcomes } = await this.cluster.send(found.controller, ADMIN_LANE, createTopics({ topics }))
    const made = outcomes.filter(({ errorCode }) => errorCode === Code.none).map(({ topic }) => topic)
    for (const topic of made) this.made.add(topic)
    if (made.length > 0) this.warnOfShortfall(specs, made, found)
    const failed = outcomes.find(({ errorCode: code }) => code !== Code.none && code !== Code.topicAlreadyExists)
    const asked = topics.find(({ topic }) => topic === failed?.topic)
    if (failed && asked) await this.askForLess(asked, failed.errorCode, failed.errorMessage, found)
    return made
  }

  /** Gives up a replica or a setting that the cluster refused, for the next attempt, or else throws. */
  private async askForLess(asked: NewTopic, code: number, reason: string, { liveBrokers }: Survey): Promise<void> {
    const fault = faultOf(code, `create topic ${asked.topic}`, reason)
    if (code === Code.invalidReplicationFactor && this.chosenReplicas === undefined) {
      if (asked.replicas <= liveBrokers) throw new RetriableError(fault.message)
      // A KRaft controller counts the brokers that are down too. One that runs on ZooKeeper does not.
      await this.cluster.describe(INTERNAL_TOPICS)
      if (asked.replicas <= this.cluster.brokersSeen) {
        throw new RetriableError(`${fault.message} A broker is down: start it, or accept fewer with --replication.`)
      }
      this.replicas = asked.replicas - 1
      return
    }
    const setting = isAmong(SettingRefused, code) ? settingToBlame(asked.settings, reason) : undefined
    if (setting === undefined) throw fault
    this.logger.debug(`${fault.message} Trying without ${setting.name}.`)
    this.refused.add(formatSetting(setting))
  }

  private warnOfShortfall(asked: readonly TopicSpec[], made: readonly string[], { liveBrokers }: Survey): void {
    if (this.replicas > liveBrokers && this.chosenReplicas === undefined) {
      this.logger.warn(`A Kafka broker is down. New topics get ${this.replicas} replicas all the same.`)
    }
    const specs = asked.filter(({ name }) => made.includes(name))
    const required = specs.flatMap((spec) => listSettings(requiredSettings(spec)).map(formatSetting))
    const dropped = [...new Set(required)].filter((setting) => this.refused.has(setting))
    if (dropped.length === 0) return
    this.logger.warn(
      `Kafka refused ${dropped.join(' and ')} for new topics such as ${specs[0].name}, so its own defaults decide ` +
        'how long their records last. Export results before they expire.',
    )
  }

  /** Its settings are in the order in which to give them up. */
  private newTopic(spec: TopicSpec, limitIsHidden: boolean): NewTopic {
    const settings = {
      ...SEGMENTS,
      ...(limitIsHidden && KAFKA_DEFAULT_LIMIT),
      'min.insync.replicas': this.replicas >= FULL_REPLICATION ? '2' : '1',
      ...requiredSettings(spec),
    }
    const allowed = listSettings(settings).filter((setting) => !this.refused.has(formatSetting(setting)))
    return { topic: spec.name, partitions: spec.partitions, replicas: this.replicas, settings: allowed }
  }
}

/** The one that the reason names first, as it may go on to list those that are allowed. Else the least important. */
function settingToBlame(settings: readonly Setting[], reason: string): Setting | undefined {
  const named = settings.filter(({ name }) => reason.includes(name))
  return named.sort((a, b) => reason.indexOf(a.name) - reason.indexOf(b.name)).at(0) ?? settings.at(0)
}
