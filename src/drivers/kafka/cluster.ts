import type { TopicPartition } from '../../log/log'
import { TsqrError } from '../../support/errors'
import { groupBy } from '../../support/groups'
import { MAX_BATCH_BYTES } from './protocol/batch-encoder'
import { type Address, Connection, type ConnectionSettings, formatAddress } from './protocol/connection'
import { check, Code, faultOf } from './protocol/error-codes'
import { type AnswerOf, findCoordinator, metadata, type Request } from './protocol/requests'
import { allAnswered, RetriableError, retrying } from './protocol/retry'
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

type Action<At, T> = (leader: Address, led: At[]) => Promise<T>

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
  /** For each topic, the answer that names its leaders. */
  private readonly described = new Map<string, Promise<Metadata>>()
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

  sendToAny<T>(request: Request<T>, lane = QUICK_LANE): Promise<T> {
    const [informant] = this.informants
    return this.send(informant, lane, request).catch((error: unknown) => {
      if (this.informants[0] === informant) this.changeInformant()
      throw error
    })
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

  /** Takes these brokers as informants, the first as the next to ask. */
  meet(brokers: readonly Address[]): void {
    const distinct = new Map([...brokers, ...this.seeds].map((address) => [formatAddress(address), address]))
    this.informants = [...distinct.values()]
  }

  /** One attempt at an action for each broker that leads some of these. After a fault, they are looked up again. */
  async toLeaders<At extends TopicPartition, T>(all: readonly At[], act: Action<At, T>): Promise<T[]> {
    try {
      const found = await Promise.all(all.map(async (at) => ({ at, leader: await this.leaderOf(at) })))
      const brokers = [...groupBy(found, ({ leader }) => formatAddress(leader)).values()]
      const ledBy = (own: typeof found): At[] => own.map(({ at }) => at)
      return await allAnswered(brokers.map((own) => act(own[0].leader, ledBy(own))))
    } catch (error) {
      for (const { topic } of all) this.forgetLeaders(topic)
      throw error
    }
  }

  /** The same for one partition, with retries. */
  async withLeader<T>(at: TopicPartition, act: (leader: Address) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return (await retrying(() => this.toLeaders([at], act), { signal }))[0]
  }

  forgetLeaders(topic: string): void {
    this.described.delete(topic)
    // A broker that is cut off from the controller goes on answering, with stale metadata.
    const now = performance.now()
    if (now - this.lastDoubtAt > DOUBT_MS) this.firstDoubtAt = now
    this.lastDoubtAt = now
    if (now - this.firstDoubtAt <= DOUBT_MS) return
    this.firstDoubtAt = now
    this.changeInformant()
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

  private async leaderOf({ topic, partition }: TopicPartition): Promise<Address> {
    const lookup = this.described.get(topic) ?? this.describeWithOthers(topic)
    this.described.set(topic, lookup)
    const { brokers, topics } = await lookup
    const { errorCode = Code.unknownTopicOrPartition, partitions } = topics.find((one) => one.topic === topic) ?? {}
    check(errorCode, `describe topic ${topic}`)
    const found = partitions?.find((one) => one.partition === partition)
    if (!found) throw faultOf(Code.unknownTopicOrPartition, `describe partition ${partition} of topic ${topic}`)
    const leader = brokers.find(({ nodeId }) => nodeId === found.leader)
    if (!leader) throw new RetriableError(`Partition ${partition} of topic ${topic} has no leader.`)
    return leader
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
    private readonly id: string,
    readonly lane = QUICK_LANE,
  ) {
    this.subject = `${kind} ${id}`
  }

  async locate(): Promise<Address> {
    if (this.address) return this.address
    const found = await this.cluster.sendToAny(findCoordinator({ id: this.id, type: this.kind === 'group' ? 0 : 1 }))
    check(found.errorCode, `use ${this.subject}`)
    return (this.address = found.coordinator)
  }

  async send<T>(request: Request<T>, waitMs = 0): Promise<T> {
    return this.cluster.send(await this.locate(), this.lane, request, waitMs).catch((error: unknown) => {
      this.address = null
      throw error
    })
  }

  /** Throws for an error code, and looks the coordinator up again next time if it may have moved. */
  check(code: number, action: string): void {
    if (code !== Code.none && code !== Code.concurrentTransactions) this.address = null
    check(code, action)
  }
}
