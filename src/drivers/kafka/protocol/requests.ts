// Each request at one version that Kafka 2.4 to 4.x accepts. A response's layout may stop at the last field that we use.
import { type Fields, type Layout, array, bigInt64, byTopic, bytes, fixed, heldBytes, list, pieces } from './wire'
import { compactList, compactString, int8, int16, int32, int64, nullableString, string } from './wire'
import { type Codec, nested, struct, tags, uuid } from './wire'

export interface Request<Response> {
  readonly apiName: string
  readonly apiKey: number
  readonly apiVersion: number
  /** How long the broker may hold it on purpose. */
  readonly waitMs: number
  readonly body: readonly Buffer[]
  readonly response: Codec<Response>
}

export type FieldsOf<Api extends (fields: never) => unknown> = Parameters<Api>[0]
export type AnswerOf<Api extends (fields: never) => Request<unknown>> = ReturnType<ReturnType<Api>['response']['read']>

function api<In extends Layout, Out extends Layout>(
  [apiName, apiKey, apiVersion]: [string, number, number],
  layouts: { request: In; response: Out },
): (fields: Fields<In> & { waitMs?: number }) => Request<Fields<Out>> {
  const [request, response] = [struct(layouts.request), struct(layouts.response)]
  return (fields) => ({
    apiName,
    apiKey,
    apiVersion,
    waitMs: fields.waitMs ?? 0,
    body: request.write(fields),
    response,
  })
}

const [throttleMs, partition, errorCode, topic, errorMessage] = [int32, int32, int16, string, string]
const no = fixed(int8, 0)
/** Also a null array. As a replica it means a consumer, and as a leader epoch whichever is the present one. */
const none = fixed(int32, -1)
const noText = fixed(nullableString, null)
const emptyArray = fixed(int32, 0)
const timeoutMs = fixed(int32, 10_000)
const outcome = { throttleMs, errorCode }

export const apiVersions = api(['ApiVersions', 18, 2], {
  request: {},
  response: { errorCode, apis: list({ apiKey: int16, minVersion: int16, maxVersion: int16 }) },
})

export const saslHandshake = api(['SaslHandshake', 17, 1], {
  request: { mechanism: string },
  response: { errorCode, mechanisms: array(string) },
})

export const saslAuthenticate = api(['SaslAuthenticate', 36, 1], {
  request: { message: bytes },
  response: { errorCode, errorMessage, message: bytes, lifetimeMs: int64 },
})

const broker = { nodeId: int32, host: string, port: int32 }
const nodes = array(int32)
const replication = { errorCode, partition, leader: int32, replicas: nodes, inSync: nodes, offline: nodes }
const described = {
  throttleMs,
  brokers: list({ ...broker, rack: string }),
  clusterId: string,
  controllerId: int32,
  topics: list({ errorCode, topic, isInternal: int8, partitions: list(replication) }),
}

export const metadata = api(['Metadata', 3, 6], { request: { topics: array(string), create: no }, response: described })

export const allMetadata = api(['Metadata', 3, 6], { request: { topics: none, create: no }, response: described })

export const NO_TOPIC_ID = 'A'.repeat(22)
const namedTopics = compactList({ id: fixed(uuid, NO_TOPIC_ID), topic: compactString, tags })
const brokers = compactList({ ...broker, host: compactString, rack: compactString, tags })
const identifiedTopics = compactList({ errorCode, topic: compactString, id: uuid })

/** Of Kafka 2.8, and for one topic. Its first tags end the header. */
export const topicId = api(['Metadata', 3, 10], {
  request: { tags, topics: namedTopics, create: no, clusterOperations: no, topicOperations: no, lastTags: tags },
  response: { tags, throttleMs, brokers, clusterId: compactString, controllerId: int32, topics: identifiedTopics },
})

export const MAX_FETCH_BYTES = 32 << 20
export const Isolation = { uncommitted: 0, committed: 1 } as const
const extent = { end: int64, stableEnd: int64, start: int64 }
const records = { aborted: list({ producerId: bigInt64, firstOffset: int64 }), batches: heldBytes }

/** The first version that may carry zstd, and the last that only a leader will answer. The last batch may be cut short. */
export const fetch = api(['Fetch', 1, 10], {
  request: {
    replica: none,
    waitMs: int32,
    minBytes: fixed(int32, 1),
    maxBytes: fixed(int32, MAX_FETCH_BYTES),
    isolation: fixed(int8, Isolation.committed),
    session: fixed(struct({ id: int32, epoch: int32 }), { id: 0, epoch: -1 }),
    partitions: byTopic({ partition, leaderEpoch: none, offset: int64, start: fixed(int64, -1), maxBytes: int32 }),
    forgotten: emptyArray,
  },
  response: { ...outcome, session: int32, partitions: byTopic({ partition, errorCode, ...extent, ...records }) },
})
export type Wanted = FieldsOf<typeof fetch>['partitions'][number]
export type PartitionData = AnswerOf<typeof fetch>['partitions'][number]

const allReplicas = fixed(int16, -1)

/** Takes at most one batch for each partition. */
export const produce = api(['Produce', 0, 7], {
  request: { transactionalId: nullableString, allReplicas, timeoutMs, batches: byTopic({ partition, parts: pieces }) },
  response: { partitions: byTopic({ partition, errorCode, offset: int64, timeMs: int64, start: int64 }), throttleMs },
})

export const listOffsets = api(['ListOffsets', 2, 3], {
  request: { replica: none, isolation: int8, partitions: byTopic({ partition, timeMs: int64 }) },
  response: { throttleMs, partitions: byTopic({ partition, errorCode, timeMs: int64, offset: int64 }) },
})

export const endOfEpoch = api(['OffsetForLeaderEpoch', 23, 3], {
  request: { replica: none, partitions: byTopic({ partition, presentEpoch: none, epoch: int32 }) },
  response: { throttleMs, partitions: byTopic({ errorCode, partition, epoch: int32, offset: int64 }) },
})

export const deleteRecords = api(['DeleteRecords', 21, 1], {
  request: { partitions: byTopic({ partition, offset: int64 }), timeoutMs },
  response: { throttleMs, partitions: byTopic({ partition, start: int64, errorCode }) },
})

const topicOutcomes = { throttleMs, outcomes: list({ topic, errorCode, errorMessage }) }
const settings = list({ name: string, value: string })
const newTopic = { topic, partitions: int32, replicas: int16, placement: emptyArray, settings }

export const createTopics = api(['CreateTopics', 19, 3], {
  request: { topics: list(newTopic), timeoutMs, onlyValidate: no },
  response: topicOutcomes,
})

export const createPartitions = api(['CreatePartitions', 37, 1], {
  request: { topics: list({ name: string, partitions: int32, placement: none }), timeoutMs, onlyValidate: no },
  response: topicOutcomes,
})

export const deleteTopics = api(['DeleteTopics', 20, 1], {
  request: { topics: array(string), timeoutMs },
  response: { throttleMs, outcomes: list({ topic, errorCode }) },
})

/** Of all that can have settings, a topic. */
const resource = { type: fixed(int8, 2), topic }
const setting = { name: string, value: nullableString, readOnly: int8, source: int8, secret: int8, synonyms: none }

export const describeConfigs = api(['DescribeConfigs', 32, 2], {
  request: { topics: list({ ...resource, names: array(string) }), withSynonyms: no },
  response: { throttleMs, topics: list({ errorCode, errorMessage, ...resource, settings: list(setting) }) },
})

const changes = list({ name: string, operation: fixed(int8, 0), value: string })

/** Sets these, and leaves a topic's other settings alone. */
export const alterConfigs = api(['IncrementalAlterConfigs', 44, 0], {
  request: { topics: list({ ...resource, settings: changes }), onlyValidate: no },
  response: { throttleMs, outcomes: list({ errorCode, errorMessage, ...resource }) },
})

/** The id is a group's when the type is 0, and a transactional id when it is 1. */
export const findCoordinator = api(['FindCoordinator', 10, 2], {
  request: { id: string, type: int8 },
  response: { ...outcome, errorMessage, coordinator: struct(broker) },
})

const producer = { transactionalId: nullableString, producerId: bigInt64, producerEpoch: int16 }
export type ProducerIdentity = Fields<typeof producer>

export const initProducerId = api(['InitProducerId', 22, 1], {
  request: { transactionalId: nullableString, transactionTimeoutMs: int32 },
  response: { ...outcome, producerId: bigInt64, producerEpoch: int16 },
})

export const addPartitionsToTransaction = api(['AddPartitionsToTxn', 24, 1], {
  request: { ...producer, partitions: byTopic({ partition }) },
  response: { throttleMs, partitions: byTopic({ partition, errorCode }) },
})

export const endTransaction = api(['EndTxn', 26, 1], { request: { ...producer, commits: int8 }, response: outcome })

const member = { memberId: string, instanceId: noText }
const inGeneration = { group: string, generation: int32, memberId: string }

// The standard consumer protocol, so that Kafka's tools can read it. A subscription's user data is the present share,
// and that share's own names the process.
const version = fixed(int16, 0)
const share = nested({ version, topics: list({ topic, partitions: array(int32) }), userData: bytes })
export type Share = NonNullable<ReturnType<typeof share.read>>
const subscription = nested({ version, topics: array(string), share })
const protocols = list({ name: fixed(string, 'tsqr-sticky'), subscription })
const election = { generation: int32, protocol: string, leaderId: string, memberId: string }

export const joinGroup = api(['JoinGroup', 11, 5], {
  request: { group: string, sessionMs: int32, waitMs: int32, ...member, type: fixed(string, 'consumer'), protocols },
  response: { ...outcome, ...election, members: list({ ...member, subscription }) },
})

export const syncGroup = api(['SyncGroup', 14, 3], {
  request: { ...inGeneration, ...member, shares: list({ memberId: string, share }) },
  response: { ...outcome, share },
})

export const heartbeat = api(['Heartbeat', 12, 3], { request: { ...inGeneration, ...member }, response: outcome })

export const leaveGroup = api(['LeaveGroup', 13, 3], {
  request: { group: string, members: list(member) },
  response: {},
})

export const offsetCommit = api(['OffsetCommit', 8, 5], {
  request: { ...inGeneration, positions: byTopic({ partition, offset: int64, note: noText }) },
  response: {},
})

const client = { memberId: string, clientId: string, host: string, subscription, share: bytes }
const group = { errorCode, group: string, state: string, protocolType: string, protocol: string, members: list(client) }

export const describeGroups = api(['DescribeGroups', 15, 2], {
  request: { groups: array(string) },
  response: { throttleMs, groups: list(group) },
})

export const deleteGroups = api(['DeleteGroups', 42, 1], {
  request: { groups: array(string) },
  response: { throttleMs, groups: list({ group: string, errorCode }) },
})
