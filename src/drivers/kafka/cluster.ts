import type { TopicPartition } from '../../log/log'
import { TsqrError } from '../../support/errors'
import { MAX_BATCH_BYTES } from './protocol/batch-encoder'
import { Broker } from './protocol/broker'
import { type Address, type Client, formatAddress } from './protocol/connection'
import { allAnswered, check, checkEach, Code, faultOf, RetriableError, retrying } from './protocol/faults'
import { type AnswerOf, findCoordinator, metadata, type Request } from './protocol/requests'
import { inRounds } from './rounds'

export const ADMIN_LANE = 'admin'

/** When leaders keep proving wrong for this long, another broker is asked. */
const DOUBT_MS = 2000
/** Within a region a round trip takes a few milliseconds, and between regions some tens. */
const DISTANT_MS = 20

type Metadata = AnswerOf<typeof metadata>
type Action<At, T> = (leader: Broker, led: At[]) => Promise<T>

export interface Survey {
  readonly liveBrokers: number
  readonly controller: Broker
  /** Of the topics that exist. */
  readonly partitionCounts: ReadonlyMap<string, number>
}

/** Knows the brokers, and which of them leads what. */
export class Cluster {
  /** What the strictest topic that we write to allows. */
  maxBatchBytes = MAX_BATCH_BYTES
  /** The most brokers that one answer has shown, up or down. */
  brokersSeen = 0
  private readonly brokers = new Map<string, Broker>()
  /** For each topic, the answer that names its leaders. */
  private readonly described = new Map<string, Promise<Metadata>>()
  /** Topics that are looked up at the same moment share one request. */
  private readonly describeWithOthers = inRounds((topics: string[]) => this.describe([...new Set(topics)]))
  /** Whom to ask for metadata. One that fails goes to the back. */
  private informants: Broker[] = []
  private quickestAnswerMs: number | null = null
  private firstDoubtAt = -Infinity
  private lastDoubtAt = -Infinity

  constructor(
    private readonly seeds: readonly Address[],
    private readonly client: Client,
  ) {}

  get isDistant(): boolean {
    return (this.quickestAnswerMs ?? 0) > DISTANT_MS
  }

  brokerAt(address: Address): Broker {
    const broker = this.brokers.get(formatAddress(address)) ?? new Broker(address, this.client)
    this.brokers.set(formatAddress(address), broker)
    return broker
  }

  /** Takes these brokers as informants, the first as the next to ask. */
  meet(addresses: readonly Address[]): void {
    this.informants = [...new Set([...addresses, ...this.seeds].map((address) => this.brokerAt(address)))]
  }

  sendToAny<T>(request: Request<T>, lane?: string): Promise<T> {
    const [informant] = this.informants
    return informant.send(request, lane).catch((error: unknown) => {
      if (this.informants[0] === informant) this.informants.push(...this.informants.splice(0, 1))
      throw error
    })
  }

  /** Asks a broker afresh. */
  async describe(topics: readonly string[]): Promise<Metadata> {
    const askedAt = performance.now()
    const described = await this.sendToAny(metadata({ topics }))
    this.quickestAnswerMs = Math.min(this.quickestAnswerMs ?? Infinity, performance.now() - askedAt)
    if (described.brokers.length === 0) throw new RetriableError('The Kafka cluster has no broker in service.')
    this.meet([this.informants[0].address, ...described.brokers])
    const replicas = described.topics.flatMap(({ partitions }) => partitions.flatMap((one) => one.replicas))
    const brokerIds = new Set([...described.brokers.map(({ nodeId }) => nodeId), ...replicas])
    this.brokersSeen = Math.max(this.brokersSeen, brokerIds.size)
    return described
  }

  async survey(names: readonly string[]): Promise<Survey> {
    const { brokers, controllerId, topics } = await this.describe(names)
    const known = checkEach(topics, 'describe', Code.UNKNOWN_TOPIC_OR_PARTITION)
    return {
      liveBrokers: brokers.length,
      controller: this.brokerAt(brokers.find(({ nodeId }) => nodeId === controllerId) ?? brokers[0]),
      partitionCounts: new Map(known.map(({ topic, partitions }) => [topic, partitions.length])),
    }
  }

  partitionCount(topic: string): Promise<number | null> {
    return retrying(async () => (await this.survey([topic])).partitionCounts.get(topic) ?? null)
  }

  /** One attempt at an action for each broker that leads some of these. After a fault, they are looked up again. */
  async toLeaders<At extends TopicPartition, T>(all: readonly At[], act: Action<At, T>): Promise<T[]> {
    try {
      const leaders = await Promise.all(all.map((at) => this.leaderOf(at)))
      const ledBy = (leader: Broker): At[] => all.filter((_, index) => leaders[index] === leader)
      return await allAnswered(Array.from(new Set(leaders), (leader) => act(leader, ledBy(leader))))
    } catch (error) {
      for (const { topic } of all) this.forgetLeaders(topic)
      throw error
    }
  }

  /** The same for one partition, with retries. */
  async withLeader<T>(at: TopicPartition, act: (leader: Broker) => Promise<T>, signal?: AbortSignal): Promise<T> {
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
    this.informants.push(...this.informants.splice(0, 1))
  }

  /** Drops a lane's connections, and with them any request that waits there. */
  closeLane(lane: string): void {
    for (const broker of this.brokers.values()) broker.closeLane(lane)
  }

  /** Every request under way, and every later one, fails with the first reason given. */
  close(reason: Error = new TsqrError('The connection to Kafka has been closed.')): void {
    this.client.closedBy ??= reason
    for (const connection of this.client.connections) connection.close(this.client.closedBy)
  }

  private async leaderOf({ topic, partition }: TopicPartition): Promise<Broker> {
    const lookup = this.described.get(topic) ?? this.describeWithOthers(topic)
    this.described.set(topic, lookup)
    const { brokers, topics } = await lookup
    const described = topics.find((one) => one.topic === topic)
    check(described?.errorCode ?? Code.UNKNOWN_TOPIC_OR_PARTITION, `describe topic ${topic}`)
    const found = described?.partitions.find((one) => one.partition === partition)
    if (!found) throw faultOf(Code.UNKNOWN_TOPIC_OR_PARTITION, `describe partition ${partition} of topic ${topic}`)
    const leader = brokers.find(({ nodeId }) => nodeId === found.leader)
    if (!leader) throw new RetriableError(`Partition ${partition} of topic ${topic} has no leader.`)
    return this.brokerAt(leader)
  }
}

/** The broker in charge of one group or transactional id. */
export class Coordinator {
  /** For messages: "group NAME" or "transactional id NAME". */
  readonly subject: string
  private broker: Broker | null = null

  constructor(
    readonly cluster: Cluster,
    private readonly kind: 'group' | 'transactional id',
    private readonly id: string,
    readonly lane = 'quick',
  ) {
    this.subject = `${kind} ${id}`
  }

  async locate(): Promise<Broker> {
    if (this.broker) return this.broker
    const found = await this.cluster.sendToAny(findCoordinator({ id: this.id, type: this.kind === 'group' ? 0 : 1 }))
    check(found.errorCode, `use ${this.subject}`)
    return (this.broker = this.cluster.brokerAt(found.coordinator))
  }

  async send<T>(request: Request<T>): Promise<T> {
    return (await this.locate()).send(request, this.lane).catch((error: unknown) => {
      this.broker = null
      throw error
    })
  }

  /** Throws for an error code, and looks the coordinator up again next time if it may have moved. */
  check(code: number, action: string): void {
    if (code !== Code.NONE && code !== Code.CONCURRENT_TRANSACTIONS) this.broker = null
    check(code, action)
  }
}
