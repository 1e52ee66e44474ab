import type { TopicPartition } from '../../log/log'
import { TsqrError } from '../../support/errors'
import { groupBy } from '../../support/groups'
import { MAX_BATCH_BYTES } from './protocol/batch-encoder'
import { type Address, Connection, type ConnectionSettings, formatAddress } from './protocol/connection'
import { check, Code, faultOf } from './protocol/error-codes'
import { findCoordinator, type Metadata, metadata, type Request } from './protocol/requests'
import { RetriableError } from './protocol/retry'
import { StallWatch } from './stall-watch'

/**
 * A broker serves a connection one request at a time, so requests that may wait each travel in a lane: a connection
 * to that broker with a name of its own. This lane is for those that are answered at once.
 */
export const QUICK_LANE = 'quick'

/** When leaders keep proving wrong for this long, another broker is asked. */
const DOUBT_MS = 2000
/** Within a region a round trip takes a few milliseconds, and between regions some tens. */
const DISTANT_MS = 20

export interface Led<Partition> {
  readonly leader: Address
  readonly led: Partition[]
}

/** Knows the brokers and which of them leads what, and holds the connections. It retries nothing. */
export class Cluster {
  /** What the strictest topic that we write to allows. */
  maxBatchBytes = MAX_BATCH_BYTES
  /** The most brokers that one answer has shown, up or down. */
  brokersSeen = 0
  private readonly connections = new Map<string, Connection>()
  private readonly retiring = new Set<Connection>()
  private readonly leaders = new Map<string, Promise<Map<number, Address>>>()
  private gathering: { topics: Set<string>; described: Promise<Metadata> } | null = null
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
    const all = (): Connection[] => [...this.connections.values(), ...this.retiring].filter(({ closed }) => !closed)
    const open = (address: Address): Connection => new Connection(address, settings)
    this.stallWatch = new StallWatch({ all, open }, settings.logger)
  }

  get isDistant(): boolean {
    return (this.quickestAnswerMs ?? 0) > DISTANT_MS
  }

  async send<T>(address: Address, lane: string, request: Request<T>, waitMs = 0): Promise<T> {
    if (this.closedBy) throw this.closedBy
    const key = `${formatAddress(address)} ${lane}`
    let connection = this.connections.get(key)
    if (!connection?.usable) {
      if (connection) this.retire(connection)
      connection = new Connection(address, this.settings, this.stallWatch)
      this.connections.set(key, connection)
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
    const described = await this.sendToAny(metadata(topics))
    this.quickestAnswerMs = Math.min(this.quickestAnswerMs ?? Infinity, performance.now() - askedAt)
    if (described.brokers.length === 0) throw new RetriableError('The Kafka cluster has no broker in service.')
    this.meet([this.informants[0], ...described.brokers])
    const replicas = described.topicMetadata.flatMap((topic) => topic.partitionMetadata.flatMap((one) => one.replicas))
    const brokerIds = new Set([...described.brokers.map(({ nodeId }) => nodeId), ...replicas])
    this.brokersSeen = Math.max(this.brokersSeen, brokerIds.size)
    return described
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
      if (!leader) throw faultOf(Code.unknownTopicOrPartition, `describe partition ${partition} of topic ${topic}`)
      if (leader === NO_LEADER) throw new RetriableError(`Partition ${partition} of topic ${topic} has no leader.`)
      return leader
    } catch (error) {
      if (this.leaders.get(topic) === lookup) this.forgetLeaders(topic)
      throw error
    }
  }

  async byLeader<Partition extends TopicPartition>(partitions: readonly Partition[]): Promise<Led<Partition>[]> {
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

  async withLeader<T>(at: TopicPartition, action: (leader: Address) => Promise<T>): Promise<T> {
    const leader = await this.leaderOf(at)
    try {
      return await action(leader)
    } catch (error) {
      this.forgetLeaders(at.topic)
      throw error
    }
  }

  /** Drops a lane's connections, and with them any request that waits there. */
  closeLane(lane: string): void {
    for (const [key, connection] of this.connections) {
      if (!key.endsWith(` ${lane}`)) continue
      connection.close()
      this.connections.delete(key)
    }
  }

  /** Every request under way, and every later one, fails with the first reason given. */
  close(reason: Error = new TsqrError('The connection to Kafka has been closed.')): void {
    this.closedBy ??= reason
    for (const connection of [...this.connections.values(), ...this.retiring]) connection.close(this.closedBy)
    this.stallWatch.stop()
  }

  private changeInformant(): void {
    this.informants = [...this.informants.slice(1), this.informants[0]]
  }

  private retire(connection: Connection): void {
    connection.retire()
    this.retiring.add(connection)
    for (const old of this.retiring) if (old.closed) this.retiring.delete(old)
  }

  /** Topics that are looked up at the same moment share one request. */
  private describeWithOthers(topic: string): Promise<Metadata> {
    if (this.gathering === null) {
      const topics = new Set<string>()
      const described = Promise.resolve().then(() => {
        this.gathering = null
        return this.describe([...topics])
      })
      this.gathering = { topics, described }
    }
    this.gathering.topics.add(topic)
    return this.gathering.described
  }

  private async lookUpLeaders(topic: string): Promise<Map<number, Address>> {
    const { brokers, topicMetadata } = await this.describeWithOthers(topic)
    const described = topicMetadata.find((one) => one.topic === topic)
    check(described?.topicErrorCode ?? Code.unknownTopicOrPartition, `describe topic ${topic}`)
    const partitionMetadata = described?.partitionMetadata ?? []
    const addressOf = (id: number): Address => brokers.find(({ nodeId }) => nodeId === id) ?? NO_LEADER
    return new Map(partitionMetadata.map(({ partitionId, leader }) => [partitionId, addressOf(leader)]))
  }
}

const NO_LEADER: Address = { host: '', port: 0 }

/** The broker in charge of one group or transactional id. */
export class Coordinator {
  /** For messages: "group NAME" or "transactional id NAME". */
  readonly subject: string
  private address: Address | null = null

  constructor(
    private readonly cluster: Cluster,
    private readonly kind: 'group' | 'transactional id',
    readonly id: string,
  ) {
    this.subject = `${kind} ${id}`
  }

  async locate(): Promise<Address> {
    if (this.address) return this.address
    const coordinatorType = this.kind === 'group' ? 0 : 1
    const found = await this.cluster.sendToAny(findCoordinator({ coordinatorKey: this.id, coordinatorType }))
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
