import { randomUUID } from 'node:crypto'
import { type GroupOptions, type Log, type Membership, type TopicPartition, partitionKey } from '../../log/log'
import { Wakeup, systemClock, unlessAborted } from '../../support/clock'
import { messageOf, UnavailableError } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { assignSticky } from './assignment'
import { type Cluster, Coordinator } from './cluster'
import { processName, removeDeadMembers } from './dead-members'
import { Code, RetriableError, retrying } from './protocol/faults'
import * as requests from './protocol/requests'

const HEARTBEAT_MS = 1000
/** Just over the least that brokers allow by default, which is 6 s. */
const SESSION_TIMEOUT_MS = 7000
/** Tried in turn where group.min.session.timeout.ms is higher than our own timeout. A broker does not say its limit. */
const LONGER_SESSIONS_MS = [10_000, 15_000, 30_000, 60_000, 120_000, 300_000]
const REPORT_EVERY_MS = 2000
const LEAVE_TIMEOUT_MS = 2000
/** A heartbeat confirms ownership for this long: tasks move only once their member rejoins, or its session times out. */
const OWNERSHIP_HOLDS_MS = 250

type GroupCall = 'join' | 'groupMembers' | 'deleteGroups' | 'close'

const partitionsOf = (share?: requests.Share | null): readonly number[] => share?.topics.at(0)?.partitions ?? []

/** What the members of one client share. The session is raised when the brokers demand more. */
interface Members {
  readonly all: Set<Membership>
  sessionMs: number
}

/** Closing leaves every group, and then closes the cluster. */
export function groupCalls(cluster: Cluster, logger: Logger): Pick<Log, GroupCall> {
  const members: Members = { all: new Set(), sessionMs: SESSION_TIMEOUT_MS }

  async function deleteGroup(group: string): Promise<void> {
    const coordinator = new Coordinator(cluster, 'group', group)
    const [{ errorCode }] = (await coordinator.send(requests.deleteGroups({ groups: [group] }))).groups
    // Dead members are given the time to expire.
    if (errorCode === Code.NON_EMPTY_GROUP)
      throw new RetriableError(`Group ${group} still has members. Stop them first.`, 1.5 * members.sessionMs)
    if (errorCode !== Code.GROUP_ID_NOT_FOUND) coordinator.check(errorCode, `delete group ${group}`)
  }

  return {
    /** Resolves once the coordinator is found. The first share comes later, even if it is empty. */
    async join(options) {
      // A lane of its own, because a join waits for the whole group.
      const coordinator = new Coordinator(cluster, 'group', options.group, `group-${randomUUID()}`)
      await retrying(() => coordinator.locate())
      return newMember(options, coordinator, members, logger)
    },

    groupMembers: (group) =>
      retrying(async () => {
        const coordinator = new Coordinator(cluster, 'group', group)
        const [found] = (await coordinator.send(requests.describeGroups({ groups: [group] }))).groups
        if (found.errorCode !== Code.GROUP_ID_NOT_FOUND) coordinator.check(found.errorCode, `describe group ${group}`)
        return found.members.map(({ clientId, host }) => `${clientId} at ${host.replace(/^\//, '')}`)
      }),

    async deleteGroups(groups) {
      await Promise.all(groups.map((group) => retrying(() => deleteGroup(group))))
    },

    async close() {
      await Promise.all(Array.from(members.all, (member) => member.leave()))
      cluster.close()
    },
  }
}

/**
 * A member of a classic consumer group. It keeps its share through a rebalance until it is told of another, so two
 * members may hold a task for a moment: fencing, not the group, is what keeps them apart.
 */
function newMember(options: GroupOptions, coordinator: Coordinator, peers: Members, logger: Logger): Membership {
  const [{ group, topic }, { cluster, lane, subject }] = [options, coordinator]
  const rebalancing = new RetriableError(`The members of ${subject} are still sharing out its tasks.`)
  const stopped = new AbortController()
  const hasLeft = (): boolean => stopped.signal.aborted
  const positions = new Map<string, TopicPartition & { offset: number }>()
  const nap = new Wakeup(systemClock)
  let memberId = ''
  /** Null while it has to join. */
  let generation: number | null = null
  /** Null until the first assignment. */
  let share: readonly number[] | null = null
  /** How many partitions it shared out, if it leads the group, and otherwise Infinity. */
  let sharedOut = Infinity
  let watchingTopic = false
  let reportedAt = -Infinity
  /** When the last heartbeat that confirmed its share was sent. */
  let confirmedAt = -Infinity
  let leaving: Promise<void> | undefined

  function shareOf(partitions: readonly number[], userData: Buffer = Buffer.alloc(0)): requests.Share {
    return { topics: [{ topic, partitions }], userData }
  }

  async function run(): Promise<void> {
    while (!hasLeft()) {
      await retrying(step, { signal: stopped.signal }).catch((error: unknown) => {
        if (hasLeft()) return
        generation = null
        if (share) announce([])
        if (!(error instanceof UnavailableError)) throw error
        logger.warn(`Still trying to join ${subject}. ${messageOf(error)}`)
      })
      if (generation !== null && !hasLeft()) await nap.wait(HEARTBEAT_MS)
    }
  }

  async function step(): Promise<void> {
    if (generation === null) return rejoin()
    await heartbeat(generation)
    if (performance.now() - reportedAt >= REPORT_EVERY_MS) await commitPositions()
    void watchTopic()
  }

  async function rejoin(): Promise<void> {
    const { sessionMs } = peers
    const protocols = [{ subscription: { topics: [topic], share: shareOf(share ?? [], processName()) } }]
    const join = requests.joinGroup({ group, memberId, sessionMs, waitMs: sessionMs, protocols })
    const joined = await coordinator.send(join)
    const longer = LONGER_SESSIONS_MS.find((timeoutMs) => timeoutMs > sessionMs)
    if (joined.errorCode === Code.INVALID_SESSION_TIMEOUT && longer !== undefined) {
      peers.sessionMs = Math.max(peers.sessionMs, longer)
      throw rebalancing
    }
    if (joined.errorCode === Code.NONE || joined.errorCode === Code.MEMBER_ID_REQUIRED) memberId = joined.memberId
    // The group now waits for this member, so it never stands empty. Only a newcomer does it, or two could take turns.
    if (joined.errorCode === Code.MEMBER_ID_REQUIRED && !share)
      await removeDeadMembers(coordinator, group).catch(() => {})
    if (!accepts(joined.errorCode)) throw rebalancing

    sharedOut = joined.leaderId === memberId ? ((await cluster.partitionCount(topic)) ?? 0) : Infinity
    if (hasLeft()) return
    const before = new Map(joined.members.map((one) => [one.memberId, partitionsOf(one.subscription?.share)]))
    const assigned = sharedOut < Infinity ? [...assignSticky(before, sharedOut)] : []
    const shares = assigned.map(([memberId, partitions]) => ({ memberId, share: shareOf(partitions) }))
    const sync = requests.syncGroup({ group, memberId, generation: joined.generation, shares, waitMs: sessionMs })
    const synced = await coordinator.send(sync)
    if (!accepts(synced.errorCode)) throw rebalancing
    generation = joined.generation
    announce(partitionsOf(synced.share))
  }

  /** True if that generation still stands. */
  async function heartbeat(sentIn: number): Promise<boolean> {
    const { errorCode } = await coordinator.send(requests.heartbeat({ group, memberId, generation: sentIn }))
    if (sentIn === generation && !accepts(errorCode)) askToRejoin()
    return sentIn === generation
  }

  /** False if the code calls for joining again. Throws for any other error. */
  function accepts(code: number): boolean {
    const isThrownOut = code === Code.UNKNOWN_MEMBER_ID || code === Code.ILLEGAL_GENERATION
    if (code === Code.UNKNOWN_MEMBER_ID) memberId = ''
    if (isThrownOut && share) announce([])
    if (isThrownOut || code === Code.REBALANCE_IN_PROGRESS || code === Code.MEMBER_ID_REQUIRED) return false
    coordinator.check(code, `admit this process to ${subject}`)
    return true
  }

  /** The leader starts a rebalance when the topic grows. Heartbeats do not wait for this, as any broker may be slow. */
  async function watchTopic(): Promise<void> {
    if (sharedOut === Infinity || watchingTopic) return
    watchingTopic = true
    const count = await cluster.partitionCount(topic).catch(() => null)
    watchingTopic = false
    if (count !== null && count > sharedOut) askToRejoin()
  }

  function askToRejoin(): void {
    generation = null
    nap.signal()
  }

  function announce(partitions: readonly number[]): void {
    if (hasLeft() || partitions.join() === share?.join()) return
    share = partitions
    options.onAssigned(share)
  }

  async function commitPositions(): Promise<void> {
    if (generation === null || positions.size === 0) return
    const request = requests.offsetCommit({ group, memberId, generation, positions: [...positions.values()] })
    positions.clear()
    reportedAt = performance.now()
    await coordinator.send(request)
  }

  /** Best effort: the session timeout removes a member that could not say goodbye. */
  async function depart(): Promise<void> {
    stopped.abort()
    nap.signal()
    if (generation === null) cluster.closeLane(lane) // A join may be waiting there.
    const goodbye = commitPositions().then(async () => {
      if (memberId) await coordinator.send(requests.leaveGroup({ group, members: [{ memberId }] }))
    })
    await unlessAborted(goodbye, AbortSignal.timeout(LEAVE_TIMEOUT_MS)).catch(() => {})
    cluster.closeLane(lane)
    peers.all.delete(member)
  }

  const member: Membership = {
    /** During a rebalance, waits for its outcome. */
    stillOwns: (partition) =>
      retrying(async () => {
        if (hasLeft() || !share?.includes(partition)) return false
        if (generation === null) throw rebalancing
        const askedAt = performance.now()
        if (askedAt - confirmedAt < OWNERSHIP_HOLDS_MS) return true
        if (!(await heartbeat(generation))) throw rebalancing
        confirmedAt = askedAt
        return true
      }),
    reportPosition: (at, offset) => void positions.set(partitionKey(at), { ...at, offset }),
    leave: () => (leaving ??= depart()),
  }
  peers.all.add(member)
  run().catch((error: unknown) => {
    void member.leave()
    options.onFailed(error as Error)
  })
  return member
}
