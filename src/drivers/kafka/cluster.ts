import type { TopicPartition } from '../../log/log'
import { TsqrError } from '../../support/errors'
import { groupBy } from '../../support/groups'
import { MAX_BATCH_BYTES } from './protocol/batch-encoder'
import { type Address, Connection, type ConnectionSettings, formatAddress } from './protocol/connection'
import { check, Code, faultOf } from './protocol/error-codes'
import { type AnswerOf, findCoordinator, metadata, type Request } from './protocol/requests'
import { RetriableError, retrying } from './protocol/retry'
import { inRounds } from './rounds'
import { StallWatch } from './stall-watch'

/**
 * A broker serves a connection one request at a time, so requests that may wait each travel in a lane: a connection
 * to that broker with a name of its own. This lane is for those that are answered at once.
 */
export const QUICK_LANE = 'quick'
export const ADMIN_LANE = 'admin'

/** When leaders keep proving wrong for this long, another broker is asked. */
const DOUBT_MS = 2000
/** Within a region a round trip takes a few milliseconds, and between regions some tens. */
const DISTANT_MS = 20

export type Metadata = AnswerOf<typeof metadata>

export interface Survey {
  readonly liveBrokers: number
  readonly controller: Address
  /** Of the topics that exist. */
  readonly partitionCounts: ReadonlyMap<string, number>
}

/** Knows the brokers and which of them leads what, and holds the connections. */
export class Cluster {
  /** What the strictest topic that we write to allows. */
  maxBatchBytes = MAX_BATCH_BYTES
  /** The most brokers that one answer has shown, up or down. */
  brokersSeen = 0
  private readonly lanes = new Map<string, Connection>()
  /** Those of the lanes, and those that have been replaced and still await answers. */
  private readonly connections = new Set<Connection>()
  /** A partition that has no leader has null. */
  private readonly leaders = new Map<string, Promise<Map<number, Address | null>>>()
  /** Topics that are looked up at the same moment share one request. */
  private readonly describeWithOthers = inRounds((topics: string[]) => this.describe([...new Set(topics)]))
  /** Whom to ask for metadata. One that fails goes to the back. */
  private informants: Address[]
  private quickestAnswerMs: number | null = null
  private firstDoubtAt = -Infinity
  private lastDoubtAt = -Infinity
  private closedBy: Error | null = null
  private readonly stallWatch: StallWatch

  constructor(
    private readonly seeds: readonly Address[],
    private readonly settings: ConnectionSettings,
  ) {
    this.informants = [...seeds]
    this.stallWatch = new StallWatch(this.connections, settings)
  }

  get isDistant(): boolean {
    return (this.quickestAnswerMs ?? 0) > DISTANT_MS
  }

  async send<T>(address: Address, lane: string, request: Request<T>, waitMs = 0): Promise<T> {
    if (this.closedBy) throw this.closedBy
    const key = `${formatAddress(address)} ${lane}`
    let connection = this.lanes.get(key)
    if (!connection?.usable) {
      if (connection?.idle) connection.close()
      for (const old of this.connections) if (old.closed) this.connections.delete(old)
      connection = new Connection(address, this.settings, this.stallWatch)
      this.lanes.set(key, connection)
      this.connections.add(connection)
    }
    return connection.send(request, waitMs)
  }

  async sendToAny<T>(request: Request<T>, lane = QUICK_LANE): Promise<T> {
    const [informant] = this.informants
    try {
      return await this.send(informant, lane, request)
    } catch (error) {
      if (this.informants[0] === informant) this.changeInformant()
      throw error
    }
  }

  /** Asks a broker afresh. */
  async describe(topics: readonly string[]): Promise<Metadata> {
    const askedAt = performance.now()
    const described = await this.sendToAny(metadata({ topics }))
    this.quickestAnswerMs = Math.min(this.quickestAnswerMs ?? Infinity, performance.now() - askedAt)
    if (described.brokers.length === 0) throw new RetriableError('The Kafka cluster has no broker in service.')
    this.meet([this.informants[0], ...described.brokers])
    const replicas = described.topics.flatMap(({ partitions }) => partitions.flatMap((one) => one.replicas))
    const brokerIds = new Set([...described.brokers.map(({ nodeId }) => nodeId), ...replicas])
    this.brokersSeen = Math.max(this.brokersSeen, brokerIds.size)
    return described
  }

  async survey(names: readonly string[]): Promise<Survey> {
    const { brokers, controllerId, topics } = await this.describe(names)
    const known = topics.filter(({ errorCode }) => errorCode !== Code.unknownTopicOrPartition)
    for (const { topic, errorCode } of known) check(errorCode, `describe topic ${topic}`)
    return {
      liveBrokers: brokers.length,
      controller: brokers.find(({ nodeId }) => nodeId === controllerId) ?? brokers[0],
      partitionCounts: new Map(known.map(({ topic, partitions }) => [topic, partitions.length])),
    }
  }

  partitionCount(topic: string): Promise<number | null> {
    return retrying(async () => (await this.survey([topic])).partitionCounts.get(topic) ?? null)
  }

  limitBatches(bytes: number): void {
    this.maxBatchBytes = Math.min(this.maxBatchBytes, bytes)
  }

  /** Takes these brokers as informants, the first as the next to ask. */
  meet(brokers: readonly Address[]): void {
    const distinct = new Map([...brokers, ...this.seeds].map((address) => [formatAddress(address), address]))
    this.informants = [...distinct.values()]
  }

  /** Remembered until `forgetLeaders`, which callers owe after any fault. */
  async leaderOf({ topic, partition }: TopicPartition): Promise<Address> {
    const lookup = this.leaders.get(topic) ?? this.lookUpLeaders(topic)
    this.leaders.set(topic, lookup)
    try {
      const leader = (await lookup).get(partition)
      if (leader === undefined)
        throw faultOf(Code.unknownTopicOrPartition, `describe partition ${partition} of topic ${topic}`)
      if (leader === null) throw new RetriableError(`Partition ${partition} of topic ${topic} has no leader.`)
      return leader
    } catch (error) {
      if (this.leaders.get(topic) === lookup) this.forgetLeaders(topic)
      throw error
    }
  }

  async byLeader<At extends TopicPartition>(partitions: readonly At[]): Promise<{ leader: Address; led: At[] }[]> {
    const found = await Promise.all(partitions.map(async (at) => ({ at, leader: await this.leaderOf(at) })))
    const brokers = groupBy(found, ({ leader }) => formatAddress(leader))
    return Array.from(brokers.values(), (own) => ({ leader: own[0].leader, led: own.map(({ at }) => at) }))
  }

  forgetLeaders(topic: string): void {
    this.leaders.delete(topic)
    // A broker that is cut off from the controller goes on answering, with stale metadata.
    const now = performance.now()
    if (now - this.lastDoubtAt > DOUBT_MS) this.firstDoubtAt = now
    this.lastDoubtAt = now
    if (now - this.firstDoubtAt <= DOUBT_MS) return
    this.firstDoubtAt = now
    this.changeInformant()
  }

  /** Tries again after a passing fault, with whoever leads by then. */
  withLeader<T>(at: TopicPartition, action: (leader: Address) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const attempt = async (): Promise<T> =>
      action(await this.leaderOf(at)).catch((error: unknown) => {
        this.forgetLeaders(at.topic)
        throw error
      })
    return retrying(attempt, { signal })
  }

  /** Drops a lane's connections, and with them any request that waits there. */
  closeLane(lane: string): void {
    for (const [key, connection] of this.lanes) {
      if (!key.endsWith(` ${lane}`)) continue
      connection.close()
      this.lanes.delete(key)
    }
  }

  /** Every request under way, and every later one, fails with the first reason given. */
  close(reason: Error = new TsqrError('The connection to Kafka has been closed.')): void {
    this.closedBy ??= reason
    for (const connection of this.connections) connection.close(this.closedBy)
    this.stallWatch.stop()
  }

  private changeInformant(): void {
    this.informants = [...this.informants.slice(1), this.informants[0]]
  }

  private async lookUpLeaders(topic: string): Promise<Map<number, Address | null>> {
    const { brokers, topics } = await this.describeWithOthers(topic)
    const described = topics.find((one) => one.topic === topic)
    check(described?.errorCode ?? Code.unknownTopicOrPartition, `describe topic ${topic}`)
    const addressOf = (id: number): Address | null => brokers.find(({ nodeId }) => nodeId === id) ?? null
    return new Map(described?.partitions.map(({ partition, leader }) => [partition, addressOf(leader)]))
  }
}

/** The broker in charge of one group or transactional id. */
export class Coordinator {
  /** For messages: "group NAME" or "transactional id NAME". */
  readonly subject: string
  private address: Address | null = null

  constructor(
    readonly cluster: Cluster,
    private readonly kind: 'group' | 'transactional id',
    readonly id: string,
  ) {
    this.subject = `${kind} ${id}`
  }

  async locate(): Promise<Address> {
    if (this.address) return this.address
    const found = await this.cluster.sendToAny(findCoordinator({ id: this.id, type: this.kind === 'group' ? 0 : 1 }))
    check(found.errorCode, `use ${this.subject}`)
    return (this.address = found.coordinator)
  }

  async send<T>(lane: string, request: Request<T>, waitMs = 0): Promise<T> {
    const address = await this.locate()
    try {
      return await this.cluster.send(address, lane, request, waitMs)
    } catch (error) {
      this.address = null
      throw error
    }
  }

  /** Throws for an error code, and looks the coordinator up again next time if it may have moved. */
  check(code: number, action: string): void {
    if (code !== Code.none && code !== Code.concurrentTransactions) this.address = null
    check(code, action)
  }
}
