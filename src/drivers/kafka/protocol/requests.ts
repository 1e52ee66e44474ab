/**
 * The requests that kafkajs encodes and decodes for us, each at one version that Kafka 2.4 to 4.x accepts.
 * Error codes come back as data, because kafkajs's own checks lose the topic or group that was refused.
 */
import { groupBy } from '../../../support/groups'
import { loadApi } from './kafkajs'

export interface Request<Response> {
  readonly apiKey: number
  readonly apiVersion: number
  readonly apiName: string
  /** The answer to go by where a broker does not serve this version. Without one, that is an error. */
  readonly ifUnserved?: Response
  encode(): Promise<readonly Buffer[]>
  decode(body: Buffer): Response | Promise<Response>
  /** For how long the answer says that a quota makes the broker ignore this connection. */
  throttleMs?(body: Buffer): number
}

type RequestMaker<Fields, Response> = (fields: Fields) => Request<Response>

export function define<Fields, Response>(name: string, apiVersion: number): RequestMaker<Fields, Response> {
  const api = loadApi(name, apiVersion)
  const decode = api.decode as Request<Response>['decode']
  return (fields) => {
    const request = api.request(fields)
    const { apiKey, apiName } = request
    return { apiKey, apiVersion, apiName, encode: async () => [(await request.encode()).buffer], decode }
  }
}

export type ByTopic<Partition> = { topic: string; partitions: Partition[] }[]

/** Nests a flat list the way that requests do. */
export function byTopic<Item extends { topic: string }, Partition>(
  items: Iterable<Item>,
  toPartition: (item: Item) => Partition,
): ByTopic<Partition> {
  const topics = groupBy([...items], ({ topic }) => topic)
  return Array.from(topics, ([topic, own]) => ({ topic, partitions: own.map(toPartition) }))
}

type Outcome = { errorCode: number }
type Explained = Outcome & { errorMessage?: string | null }
export type TopicOutcomes = { topicErrors: (Explained & { topic: string })[] }

export const apiVersions = define<
  null,
  Outcome & { apiVersions: { apiKey: number; minVersion: number; maxVersion: number }[] }
>('apiVersions', 2)

export const saslHandshake = define<{ mechanism: string }, Outcome & { enabledMechanisms: string[] }>(
  'saslHandshake',
  1,
)

export const saslAuthenticate = define<
  { authBytes: Buffer },
  Explained & { authBytes: Buffer; sessionLifetimeMs: string }
>('saslAuthenticate', 1)

export interface Metadata {
  brokers: { nodeId: number; host: string; port: number }[]
  controllerId: number
  topicMetadata: {
    topic: string
    topicErrorCode: number
    partitionMetadata: { partitionId: number; leader: number; replicas: number[] }[]
  }[]
}

const namedMetadata = define<{ topics: readonly string[]; allowAutoTopicCreation: false }, Metadata>('metadata', 6)

/** An empty array of topics, and no automatic creation. kafkajs would send a null array, which asks for every topic. */
const NO_TOPICS = Buffer.alloc(5)

export function metadata(topics: readonly string[]): Request<Metadata> {
  const request = namedMetadata({ topics, allowAutoTopicCreation: false })
  return topics.length > 0 ? request : { ...request, encode: () => Promise.resolve([NO_TOPICS]) }
}

export function metadataOfAllTopics(): Request<Metadata> {
  return namedMetadata({ topics: [], allowAutoTopicCreation: false })
}

export const listOffsets = define<
  { replicaId: -1; isolationLevel: number; topics: ByTopic<{ partition: number; timestamp: number }> },
  { responses: ByTopic<Outcome & { partition: number; offset: string }> }
>('listOffsets', 3)

export const deleteRecords = define<
  { topics: ByTopic<{ partition: number; offset: number }>; timeout: number },
  { topics: ByTopic<Outcome> }
>('deleteRecords', 1)

export interface NewTopic {
  topic: string
  numPartitions: number
  replicationFactor: number
  configEntries: { name: string; value: string }[]
}

export const createTopics = define<{ topics: NewTopic[]; timeout: number }, TopicOutcomes>('createTopics', 3)

export const createPartitions = define<
  { topicPartitions: { topic: string; count: number }[]; timeout: number },
  TopicOutcomes
>('createPartitions', 1)

export const deleteTopics = define<{ topics: readonly string[]; timeout: number }, TopicOutcomes>('deleteTopics', 1)

/** The key is a group when the type is 0, and a transactional id when it is 1. */
export const findCoordinator = define<
  { coordinatorKey: string; coordinatorType: 0 | 1 },
  Outcome & { coordinator: { host: string; port: number } }
>('findCoordinator', 2)

export interface ProducerIdentity {
  readonly transactionalId: string | null
  readonly producerId: string
  readonly producerEpoch: number
}

export const initProducerId = define<
  { transactionalId: string | null; transactionTimeout: number },
  Outcome & { producerId: string; producerEpoch: number }
>('initProducerId', 1)

export const addPartitionsToTransaction = define<
  ProducerIdentity & { topics: ByTopic<number> },
  { errors: { topic: string; partitionErrors: Outcome[] }[] }
>('addPartitionsToTxn', 1)

export const endTransaction = define<ProducerIdentity & { transactionResult: boolean }, Outcome>('endTxn', 1)

type Member = { groupId: string; memberId: string }

export interface Joined extends Outcome {
  generationId: number
  leaderId: string
  memberId: string
  members: { memberId: string; memberMetadata: Buffer }[]
}

export const joinGroup = define<
  Member & {
    sessionTimeout: number
    rebalanceTimeout: number
    protocolType: string
    groupProtocols: { name: string; metadata: Buffer }[]
  },
  Joined
>('joinGroup', 5)

export const syncGroup = define<
  Member & { generationId: number; groupAssignment: { memberId: string; memberAssignment: Buffer }[] },
  Outcome & { memberAssignment: Buffer }
>('syncGroup', 3)

export const heartbeat = define<Member & { groupGenerationId: number }, Outcome>('heartbeat', 3)

export const leaveGroup = define<{ groupId: string; members: { memberId: string }[] }, Outcome>('leaveGroup', 3)

export const offsetCommit = define<
  Member & { groupGenerationId: number; topics: ByTopic<{ partition: number; offset: number }> },
  unknown
>('offsetCommit', 5)

export const describeGroups = define<
  { groupIds: string[] },
  { groups: (Outcome & { members: { clientId: string; clientHost: string }[] })[] }
>('describeGroups', 2)

export const deleteGroups = define<string[], { results: Outcome[] }>('deleteGroups', 1)
