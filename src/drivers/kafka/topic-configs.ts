// Reading, checking and changing the settings of topics that exist.
import type { TopicSpec } from '../../log/log'
import { formatSettings, listSettings, requiredSettings, type TopicSettings, UNLIMITED } from '../../log/topic-settings'
import { TsqrError } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { ADMIN_LANE, type Cluster } from './cluster'
import { Code, faultOf, isAmong, SettingRefused } from './protocol/error-codes'
import { alterConfigs, type AnswerOf, describeConfigs } from './protocol/requests'
import { RetriableError } from './protocol/retry'

const SETTINGS_READ = ['cleanup.policy', 'retention.ms', 'retention.bytes', 'max.message.bytes']
/** The source of a value that was set on the topic itself, and is not the cluster's default. */
const SET_ON_TOPIC = 1

type Found = AnswerOf<typeof describeConfigs>['topics'][number]['settings']

/** A topic whose settings would lose records. */
interface Mismatch {
  readonly topic: string
  readonly found: TopicSettings
  readonly wanted: TopicSettings
  /** Only its retention is wrong, and that is the cluster's default. */
  readonly isDefaultRetention: boolean
}

/** One attempt. A topic is null if this user may not read its settings, and else left out if it does not exist. */
export async function readSettings(cluster: Cluster, topics: readonly string[]): Promise<Map<string, Found | null>> {
  try {
    const request = describeConfigs({ topics: topics.map((topic) => ({ topic, names: SETTINGS_READ })) })
    const known = (await cluster.sendToAny(request)).topics.filter(
      (one) => one.errorCode !== Code.unknownTopicOrPartition,
    )
    return new Map(known.map(({ topic, errorCode, settings }) => [topic, errorCode === Code.none ? settings : null]))
  } catch (error) {
    if (error instanceof RetriableError) throw error
    // Some services do not offer this request at all.
    return new Map(topics.map((topic) => [topic, null]))
  }
}

export async function setSettings(
  cluster: Cluster,
  changes: readonly Pick<Mismatch, 'topic' | 'wanted'>[],
): Promise<AnswerOf<typeof alterConfigs>['outcomes']> {
  const topics = changes.map(({ topic, wanted }) => ({ topic, settings: listSettings(wanted) }))
  return (await cluster.sendToAny(alterConfigs({ topics }), ADMIN_LANE)).outcomes
}

/** One attempt. */
export async function checkSettings(
  cluster: Cluster,
  specs: readonly TopicSpec[],
  onMismatch: 'mend' | 'warn',
  logger: Logger,
): Promise<void> {
  const names = specs.map(({ name }) => name)
  const [{ partitionCounts }, settings] = await Promise.all([cluster.survey(names), readSettings(cluster, names)])
  const mismatches = specs.flatMap((spec) => mismatchOf(spec, settings.get(spec.name) ?? []) ?? [])
  const left = onMismatch === 'mend' && mismatches.length > 0 ? await mend(cluster, mismatches, logger) : mismatches
  for (const mismatch of left) logger.warn(`${complaintOf(mismatch)} Have ${formatSettings(mismatch.wanted)} set.`)
  const unread = names.filter((name) => partitionCounts.has(name) && settings.get(name) === null)
  if (unread.length === 0) return
  logger.warn(
    `This user may not read the settings of ${unread[0]}${unread.length > 1 ? ' and others' : ''}, so their ` +
      'retention is not checked. Ask for the ACL DescribeConfigs, or compare them with tsqr describe.',
  )
}

/** Returns those that a service keeps at its own retention, as it would a new topic. Any other refusal is an error. */
async function mend(cluster: Cluster, mismatches: readonly Mismatch[], logger: Logger): Promise<Mismatch[]> {
  const outcomes = await setSettings(cluster, mismatches)
  const left: Mismatch[] = []
  for (const mismatch of mismatches) {
    const { topic, found, wanted, isDefaultRetention } = mismatch
    const outcome = outcomes.find((one) => one.topic === topic)
    const code = outcome?.errorCode ?? Code.unknownServerError
    if (code === Code.none) logger.info(`Changed ${topic} from ${formatSettings(found)} to ${formatSettings(wanted)}.`)
    else if (isDefaultRetention && isAmong(SettingRefused, code)) left.push(mismatch)
    else {
      const fault = faultOf(code, 'change that', outcome?.errorMessage)
      if (fault instanceof RetriableError) throw fault
      throw new TsqrError(
        `${complaintOf(mismatch)} ${fault.message} Have ${formatSettings(wanted)} set, or use another --job. ` +
          'tsqr describe lists what each topic needs.',
      )
    }
  }
  return left
}

function mismatchOf(spec: TopicSpec, found: Found): Mismatch | null {
  const required = requiredSettings(spec)
  const wrong = found.filter(({ name, value, source }) => {
    if (value === null || value === UNLIMITED) return false
    if (name === 'cleanup.policy') return value !== required[name]
    if (spec.compacted) return false
    if (name === 'retention.ms') return Number(value) < (spec.retentionMs ?? Number.MAX_SAFE_INTEGER)
    // A topic that expires is made with the cluster's limit on size, so only a limit of its own is wrong.
    return name === 'retention.bytes' && (name in required || source === SET_ON_TOPIC)
  })
  if (wrong.length === 0) return null
  const needed: TopicSettings = { 'retention.bytes': UNLIMITED, ...required }
  return {
    topic: spec.name,
    found: Object.fromEntries(wrong.map(({ name, value }) => [name, String(value)])),
    wanted: Object.fromEntries(wrong.map(({ name }) => [name, needed[name]])),
    isDefaultRetention: wrong.every((one) => one.name !== 'cleanup.policy' && one.source !== SET_ON_TOPIC),
  }
}

function complaintOf({ topic, found }: Mismatch): string {
  return `The topic ${topic} has ${formatSettings(found)}, so Kafka may remove records that are still needed.`
}
