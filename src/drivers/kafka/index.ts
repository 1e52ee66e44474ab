import type { Log, Membership } from '../../log/log'
import type { Logger } from '../../support/logger'
import { Appender } from './appender'
import { reachCluster } from './bootstrap'
import { Coordinator } from './cluster'
import { Fetcher } from './fetcher'
import { deleteGroup, groupMembers } from './groups'
import { endOfEpoch, topicId } from './history'
import { GroupMember } from './membership'
import { offsetAtTime, offsetOf, trim } from './offsets'
import type { KafkaOptions } from './protocol/options'
import { checkTopics, expireTopics } from './topic-configs'
import { TopicCreator } from './topic-creator'
import { deleteTopics, ensureTopics, listTopics, partitionCount } from './topics'
import { fence } from './writer'

export type { KafkaOptions, SaslOptions } from './protocol/options'

/** Just over the least that brokers allow by default, which is 6 s. */
const SESSION_TIMEOUT_MS = 7000
/** Writers take turns at this many connections to each broker. */
const WRITER_LANES = 16
/** Room in a batch for its header, and for a record's key and framing. */
const BATCH_FRAMING_BYTES = 10_000

export async function connectKafka(options: KafkaOptions, logger: Logger): Promise<Log> {
  const session = { timeoutMs: options.sessionTimeoutMs ?? SESSION_TIMEOUT_MS }
  const cluster = await reachCluster(options, logger)
  const fetcher = new Fetcher(cluster)
  const appender = new Appender(cluster)
  const creator = new TopicCreator(cluster, logger, options.replication)
  const members = new Set<Membership>()
  /** A task that starts again finds its coordinator known and its connection open. */
  const writers = new Map<string, { lane: string; coordinator: Coordinator }>()
  return {
    ensureTopics: (specs) => ensureTopics(cluster, creator, specs),
    checkTopics(specs, onMismatch) {
      const madeByOthers = specs.filter(({ name }) => !creator.made.has(name))
      return checkTopics(cluster, madeByOthers, onMismatch, logger)
    },
    maxValueBytes: () => Math.max(cluster.maxBatchBytes - BATCH_FRAMING_BYTES, cluster.maxBatchBytes >> 1),
    isDistant: () => cluster.isDistant,
    expireTopics: (names) => expireTopics(cluster, names, logger),
    deleteTopics: (names) => deleteTopics(cluster, names),
    listTopics: () => listTopics(cluster),
    partitionCount: (topic) => partitionCount(cluster, topic),
    topicId: (topic) => topicId(cluster, topic),
    endOfEpoch: (at, epoch) => endOfEpoch(cluster, at, epoch),
    offsetOf: (at, edge) => offsetOf(cluster, at, edge),
    offsetAtTime: (at, timeMs) => offsetAtTime(cluster, at, timeMs),
    fetch: (at, offset, limits) => fetcher.fetch(at, offset, limits),
    trim: (at, beforeOffset) => trim(cluster, at, beforeOffset),
    append: (records) => appender.append(records),
    fence(id) {
      const { lane, coordinator } = writers.get(id) ?? {
        lane: `write-${writers.size % WRITER_LANES}`,
        coordinator: new Coordinator(cluster, 'transactional id', id),
      }
      writers.set(id, { lane, coordinator })
      return fence(cluster, lane, coordinator)
    },
    async join(group) {
      const member = new GroupMember(group, { cluster, logger, session, onLeft: (m) => members.delete(m) })
      members.add(member)
      await member.start().catch(async (error: unknown) => {
        await member.leave()
        throw error
      })
      return member
    },
    groupMembers: (group) => groupMembers(cluster, group),
    async deleteGroups(groups) {
      await Promise.all(groups.map((group) => deleteGroup(cluster, group, 1.5 * session.timeoutMs)))
    },
    async close() {
      await Promise.all(Array.from(members, (member) => member.leave()))
      cluster.close()
    },
  }
}
