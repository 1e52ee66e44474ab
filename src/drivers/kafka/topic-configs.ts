// Reading, checking and mending the settings of topics that exist.
import type { TopicSpec } from '../../log/log'
import { requiredSettings, type TopicSettings, UNLIMITED } from '../../log/topic-settings'
import { TsqrError } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { ADMIN_LANE, type Cluster, type Survey } from './cluster'
import { Code, faultOf, isAmong, RetriableError, retrying, SettingRefused } from './protocol/faults'
import { alterConfigs, type AnswerOf, describeConfigs } from './protocol/requests'

const SETTINGS_READ = ['cleanup.policy', 'retention.ms', 'retention.bytes', 'max.message.bytes']
/** The source of a value that was set on the topic itself, and is not the cluster's default. */
const SET_ON_TOPIC = 1

type Found = AnswerOf<typeof describeConfigs>['topics'][number]['settings'][number]

/** A topic's settings are null if this user may not read them, and else left out if it does not exist. */
export type SettingsSurvey = Survey & { readonly settings: ReadonlyMap<string, readonly Found[] | null> }

const formatAll = (settings: readonly Pick<Found, 'name' | 'value'>[]): string =>
  settings.map(({ name, value }) => `${name}=${String(value)}`).join(' ')

/** One attempt. */
export async function surveySettings(cluster: Cluster, specs: readonly TopicSpec[]): Promise<SettingsSurvey> {
  const topics = specs.map(({ name }) => name)
  const request = describeConfigs({ topics: topics.map((topic) => ({ topic, names: SETTINGS_READ })) })
  const reading = cluster.sendToAny(request).catch((error: unknown) => {
    if (error instanceof RetriableError) throw error
    // Some services do not offer this request at all.
    return { topics: topics.map((topic) => ({ topic, errorCode: Code.UNSUPPORTED_VERSION, settings: [] })) }
  })
  const [survey, read] = await Promise.all([cluster.survey(topics), reading])
  const known = read.topics.filter(({ errorCode }) => errorCode !== Code.UNKNOWN_TOPIC_OR_PARTITION)
  const settings = new Map(known.map((one) => [one.topic, one.errorCode === Code.NONE ? one.settings : null]))
  return { ...survey, settings }
}

export async function checkSettings(
  cluster: Cluster,
  specs: readonly TopicSpec[],
  onMismatch: 'mend' | 'warn',
  logger: Logger,
): Promise<void> {
  /** One attempt. A service may keep a topic at its own retention, as it would a new one. Any other refusal is an error. */
  async function mendOrWarn(spec: TopicSpec, wrong: readonly Found[]): Promise<void> {
    const needed: TopicSettings = { 'retention.bytes': UNLIMITED, ...requiredSettings(spec) }
    const change = { topic: spec.name, settings: wrong.map(({ name }) => ({ name, value: needed[name] })) }
    const [found, wanted] = [wrong, change.settings].map(formatAll)
    const problem = `The topic ${spec.name} has ${found}, so Kafka may remove records that are still needed.`
    const isDefaultRetention = wrong.every(({ name, source }) => name !== 'cleanup.policy' && source !== SET_ON_TOPIC)
    const request = alterConfigs({ topics: [change] })
    const outcome = onMismatch === 'mend' && (await cluster.sendToAny(request, ADMIN_LANE)).outcomes[0]
    const isLeft = !outcome || (isDefaultRetention && isAmong(SettingRefused, outcome.errorCode))
    if (isLeft) logger.warn(`${problem} Have ${wanted} set.`)
    else if (outcome.errorCode === Code.NONE) logger.info(`Changed ${spec.name} from ${found} to ${wanted}.`)
    else {
      const fault = faultOf(outcome.errorCode, 'change that', outcome.errorMessage)
      const remedy = `Have ${wanted} set, or use another --job. tsqr describe lists what each topic needs.`
      throw fault instanceof RetriableError ? fault : new TsqrError(`${problem} ${fault.message} ${remedy}`)
    }
  }

  const { partitionCounts, settings } = await retrying(() => surveySettings(cluster, specs))
  for (const spec of specs) {
    const wrong = settings.get(spec.name)?.filter((setting) => losesRecords(spec, setting)) ?? []
    if (wrong.length > 0) await retrying(() => mendOrWarn(spec, wrong))
  }
  const unread = specs.filter(({ name }) => partitionCounts.has(name) && settings.get(name) === null)
  if (unread.length === 0) return
  logger.warn(
    `This user may not read the settings of ${unread[0].name}${unread.length > 1 ? ' and others' : ''}, so their ` +
      'retention is not checked. Ask for the ACL DescribeConfigs, or compare them with tsqr describe.',
  )
}

function losesRecords(spec: TopicSpec, { name, value, source }: Found): boolean {
  const required = requiredSettings(spec)
  if (value === null || value === UNLIMITED) return false
  if (name === 'cleanup.policy') return value !== required[name]
  if (spec.compacted) return false
  if (name === 'retention.ms') return Number(value) < (spec.retentionMs ?? Number.MAX_SAFE_INTEGER)
  // A topic that expires is made with the cluster's limit on size, so only a limit of its own is wrong.
  return name === 'retention.bytes' && (name in required || source === SET_ON_TOPIC)
}
