import { type GroupOptions, type Membership, type TopicPartition, partitionKey } from '../../log/log'
import { Wakeup, systemClock, unlessAborted } from '../../support/clock'
import { messageOf, UnavailableError } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { assignSticky, decodeShare, decodeSubscription, encodeShare, encodeSubscription } from './assignment'
import type { Coordinator } from './cluster'
import { Code } from './protocol/error-codes'
import * as requests from './protocol/requests'
import { RetriableError, retrying } from './protocol/retry'

const HEARTBEAT_MS = 1000
/** Tried in turn where group.min.session.timeout.ms is higher than our own timeout. A broker does not say its limit. */
const LONGER_SESSIONS_MS = [10_000, 15_000, 30_000, 60_000, 120_000, 300_000]
const REPORT_EVERY_MS = 2000
const LEAVE_TIMEOUT_MS = 2000
/** A heartbeat confirms ownership for this long: tasks move only once their member rejoins, or its session times out. */
const OWNERSHIP_HOLDS_MS = 250

/** What the members of one client share. */
export interface Members {
  readonly all: Set<Membership>
  /** Raised when the brokers demand more. */
  sessionMs: number
}

/**
 * A member of a classic consumer group. It keeps its share through a rebalance until it is told of another, so two
 * members may hold a task for a moment: fencing, not the group, is what keeps them apart.
 */
export class GroupMember implements Membership {
  private readonly stopped = new AbortController()
  private readonly positions = new Map<string, TopicPartition & { offset: number }>()
  private readonly nap = new Wakeup(systemClock)
  private memberId = ''
  /** Null while it has to join. */
  private generation: number | null = null
  /** Null until the first assignment. */
  private share: readonly number[] | null = null
  /** How many partitions it shared out, if it leads the group, and otherwise Infinity. */
  private sharedOut = Infinity
  private watchingTopic = false
  private reportedAt = -Infinity
  /** When the last heartbeat that confirmed its share was sent. */
  private confirmedAt = -Infinity
  private leaving: Promise<void> | undefined

  constructor(
    private readonly options: GroupOptions,
    private readonly coordinator: Coordinator,
    private readonly members: Members,
    private readonly logger: Logger,
  ) {
    members.all.add(this)
    this.run().catch((error: unknown) => {
      void this.leave()
      options.onFailed(error as Error)
    })
  }

  /** During a rebalance, waits for its outcome. */
  stillOwns(partition: number): Promise<boolean> {
    return retrying(async () => {
      if (this.hasLeft() || !this.share?.includes(partition)) return false
      const { generation } = this
      if (generation === null) throw this.rebalancing()
      const askedAt = performance.now()
      if (askedAt - this.confirmedAt < OWNERSHIP_HOLDS_MS) return true
      await this.heartbeat(generation)
      if (generation !== this.generation) throw this.rebalancing()
      this.confirmedAt = askedAt
      return true
    })
  }

  reportPosition({ topic, partition }: TopicPartition, offset: number): void {
    this.positions.set(partitionKey({ topic, partition }), { topic, partition, offset })
  }

  leave(): Promise<void> {
    return (this.leaving ??= this.depart())
  }

  private async run(): Promise<void> {
    const { signal } = this.stopped
    while (!this.hasLeft()) {
      try {
        await retrying(() => this.step(), { signal })
      } catch (error) {
        if (this.hasLeft()) return
        this.generation = null
        this.loseShare()
        if (!(error instanceof UnavailableError)) throw error
        this.logger.warn(`Still trying to join ${this.coordinator.subject}. ${messageOf(error)}`)
      }
      if (this.generation !== null && !this.hasLeft()) await this.nap.wait(HEARTBEAT_MS)
    }
  }

  private async step(): Promise<void> {
    if (this.generation === null) return this.rejoin()
    await this.heartbeat(this.generation)
    if (performance.now() - this.reportedAt >= REPORT_EVERY_MS) await this.commitPositions()
    void this.watchTopic()
  }

  private async rejoin(): Promise<void> {
    const { group, topic } = this.options
    const { sessionMs } = this.members
    const protocols = [{ name: 'tsqr-sticky', subscription: encodeSubscription(topic, this.share ?? []) }]
    const join = requests.joinGroup({ group, memberId: this.memberId, sessionMs, rebalanceMs: sessionMs, protocols })
    const { errorCode, memberId, generation, leaderId, members } = await this.coordinator.send(join, sessionMs)
    const longer = LONGER_SESSIONS_MS.find((timeoutMs) => timeoutMs > sessionMs)
    if (errorCode === Code.invalidSessionTimeout && longer !== undefined) {
      this.members.sessionMs = Math.max(this.members.sessionMs, longer)
      throw this.rebalancing()
    }
    if (errorCode === Code.none || errorCode === Code.memberIdRequired) this.memberId = memberId
    if (!this.accepts(errorCode)) throw this.rebalancing()

    this.sharedOut = leaderId === memberId ? ((await this.coordinator.cluster.partitionCount(topic)) ?? 0) : Infinity
    if (this.hasLeft()) return
    const claims = members.map((member) => ({ ...member, owned: decodeSubscription(member.subscription) }))
    const assigned = leaderId === memberId ? [...assignSticky(claims, this.sharedOut)] : []
    const shares = assigned.map(([memberId, share]) => ({ memberId, share: encodeShare(topic, share) }))
    const synced = await this.coordinator.send(requests.syncGroup({ group, memberId, generation, shares }), sessionMs)
    if (!this.accepts(synced.errorCode)) throw this.rebalancing()
    this.generation = generation
    this.announce(decodeShare(synced.share))
  }

  private async heartbeat(generation: number): Promise<void> {
    const { errorCode } = await this.coordinator.send(requests.heartbeat(this.identity(generation)))
    if (generation === this.generation && !this.accepts(errorCode)) this.askToRejoin()
  }

  /** False if the code calls for joining again. Throws for any other error. */
  private accepts(code: number): boolean {
    if (code === Code.unknownMemberId) this.memberId = ''
    if (code === Code.unknownMemberId || code === Code.illegalGeneration) {
      this.loseShare()
      return false
    }
    if (code === Code.rebalanceInProgress || code === Code.memberIdRequired) return false
    this.coordinator.check(code, `admit this process to ${this.coordinator.subject}`)
    return true
  }

  /** The leader starts a rebalance when the topic grows. Heartbeats do not wait for this, as any broker may be slow. */
  private async watchTopic(): Promise<void> {
    if (this.sharedOut === Infinity || this.watchingTopic) return
    this.watchingTopic = true
    const count = await this.coordinator.cluster.partitionCount(this.options.topic).catch(() => null)
    this.watchingTopic = false
    if (count !== null && count > this.sharedOut) this.askToRejoin()
  }

  private askToRejoin(): void {
    this.generation = null
    this.nap.signal()
  }

  private loseShare(): void {
    if (this.share !== null) this.announce([])
  }

  private announce(share: readonly number[]): void {
    if (this.hasLeft() || share.join() === this.share?.join()) return
    this.share = share
    this.options.onAssigned(share)
  }

  private async commitPositions(): Promise<void> {
    if (this.generation === null || this.positions.size === 0) return
    const positions = [...this.positions.values()]
    const request = requests.offsetCommit({ ...this.identity(this.generation), positions })
    this.positions.clear()
    this.reportedAt = performance.now()
    await this.coordinator.send(request)
  }

  /** Best effort: the session timeout removes a member that could not say goodbye. */
  private async depart(): Promise<void> {
    const { cluster, lane } = this.coordinator
    this.stopped.abort()
    this.nap.signal()
    const goodbye = async (): Promise<void> => {
      if (this.generation === null) cluster.closeLane(lane) // A join may be waiting there.
      await this.commitPositions()
      const [{ group }, { memberId }] = [this.options, this]
      if (memberId) await this.coordinator.send(requests.leaveGroup({ group, members: [{ memberId }] }))
    }
    await unlessAborted(goodbye(), AbortSignal.timeout(LEAVE_TIMEOUT_MS)).catch(() => {})
    cluster.closeLane(lane)
    this.members.all.delete(this)
  }

  private hasLeft(): boolean {
    return this.stopped.signal.aborted
  }

  private identity(generation: number): requests.FieldsOf<typeof requests.heartbeat> {
    return { group: this.options.group, generation, memberId: this.memberId }
  }

  private rebalancing(): RetriableError {
    return new RetriableError(`The members of ${this.coordinator.subject} are still sharing out its tasks.`)
  }
}
