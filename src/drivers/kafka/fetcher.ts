import { setImmediate as nextTurn } from 'node:timers/promises'
import { POOLED_BYTES, releaseEach } from '../../kernels/buffer-pool'
import { type Fetched, type FetchOptions, type Log, OffsetGoneError, partitionKey } from '../../log/log'
import { recordsIn } from '../../serde/records/log-record'
import { unlessAborted } from '../../support/clock'
import type { Cluster } from './cluster'
import { LEADER_LAG_MS } from './offsets'
import { decodeBatches } from './protocol/batch-decoder'
import type { Broker } from './protocol/broker'
import { check, Code, RetriableError } from './protocol/faults'
import { fetch, MAX_FETCH_BYTES, type PartitionData, type Wanted } from './protocol/requests'
import { inRounds } from './rounds'

/** Room for a transaction's marker, and for batches that differ a little. */
const BATCH_SLACK_BYTES = 256
/** A decoded record takes some 300 bytes however small it is, so a fetch is bounded by records as well as by bytes. */
const ENOUGH_RECORDS = 4096
const ENOUGH_IN_A_TABLE = 24_576
const SOLO_LANES = 24
/** A request cannot be called back, so this is also the longest that an abandoned one occupies its lane. */
const SOLO_WAIT_MS = 1000
/** How long a newcomer may have to wait for the merged poll to take it in. */
const MERGED_WAIT_MS = 100

interface Polled {
  readonly data: PartitionData
  /** Other partitions used the response, and a broker promises a whole batch only to the first that has one. */
  readonly crowded: boolean
  /** Nobody else has a view of the response. */
  readonly exclusive?: boolean
}

/** May come back empty before the deadline. `foundEmpty` says that the caller has just looked. */
type Poll = (wanted: Wanted, deadline: number, foundEmpty: boolean) => Promise<Polled>

export function fetcher(cluster: Cluster, offsetOf: Log['offsetOf']): Log['fetch'] {
  const brokers = new Map<Broker, Poll>()
  const sizes = new Map<string, { largestBatch: number; meanRecord: number }>()

  /** Round trips to a distant cluster cost more than the memory does. */
  function enoughRecords({ asTable }: FetchOptions): number {
    return cluster.isDistant ? Infinity : asTable ? ENOUGH_IN_A_TABLE : ENOUGH_RECORDS
  }

  /** A broker fills a response to the byte, and a batch that is cut short or not decoded has to be fetched again. */
  function bytesToAsk(key: string, options: FetchOptions): number {
    const { largestBatch = 0, meanRecord = Infinity } = sizes.get(key) ?? {}
    const size = largestBatch + BATCH_SLACK_BYTES
    const enough = Math.max(size, meanRecord * enoughRecords(options))
    const maxBytes = Math.ceil(Math.min(options.maxBytes, MAX_FETCH_BYTES, enough))
    return size < POOLED_BYTES || size > maxBytes ? maxBytes : maxBytes - (maxBytes % size)
  }

  function poll(wanted: Wanted, deadline: number, foundEmpty: boolean, signal?: AbortSignal): Promise<Polled> {
    let beyondEndSince: number | undefined
    const ask = async (leader: Broker): Promise<Polled> => {
      const lanes = brokers.get(leader) ?? fetchLanes(leader)
      brokers.set(leader, lanes)
      const polled = await lanes(wanted, deadline, foundEmpty)
      if (polled.data.errorCode === Code.OFFSET_OUT_OF_RANGE) {
        const removed = wanted.offset < (await offsetOf(wanted, 'start'))
        beyondEndSince ??= performance.now()
        if (removed || performance.now() - beyondEndSince > LEADER_LAG_MS)
          throw new OffsetGoneError(wanted, wanted.offset)
        throw new RetriableError(`The leader of ${partitionKey(wanted)} has not reached offset ${wanted.offset}.`)
      }
      beyondEndSince = undefined
      check(polled.data.errorCode, `read topic ${wanted.topic}`)
      return polled
    }
    return cluster.withLeader(wanted, ask, signal)
  }

  /** Null once the signal has aborted. */
  async function read(wanted: Wanted, options: FetchOptions): Promise<Fetched | null> {
    const { signal, asTable, maxWaitMs } = options
    const deadline = performance.now() + maxWaitMs
    for (let foundEmpty = false; !signal?.aborted;) {
      const { data, crowded, exclusive } = await poll(wanted, deadline, foundEmpty, signal)
      const decoded = decodeBatches(data, wanted.offset, enoughRecords(options))
      const { table, nextOffset, leaderEpoch, largestBatch, bytes } = decoded
      const stableEnd = Math.max(data.stableEnd, nextOffset)
      if (table.length > 0) sizes.set(partitionKey(wanted), { largestBatch, meanRecord: bytes / table.length })
      foundEmpty = !crowded || stableEnd === wanted.offset
      const waitedOut = foundEmpty && performance.now() >= deadline - 1
      if (nextOffset === wanted.offset && !waitedOut) continue
      const held = exclusive && data.batches.length >= POOLED_BYTES ? [table.handle, data.batches] : [table.handle]
      return {
        ...(asTable ? { records: [], table } : { records: recordsIn(table) }),
        nextOffset,
        stableEnd,
        leaderEpoch,
        release: () => releaseEach(held),
      }
    }
    return null
  }

  return async (at, offset, options) => {
    const reading = read({ ...at, offset, maxBytes: bytesToAsk(partitionKey(at), options) }, options)
    const fetched = await (options.signal ? unlessAborted(reading, options.signal) : reading)
    return fetched ?? { records: [], nextOffset: offset, stableEnd: offset }
  }
}

/**
 * The fetch connections to one broker. A poll has a connection to itself while there is one to spare. Beyond that,
 * polls are merged on two more: one that never waits, for a first look, and one that does.
 */
function fetchLanes(broker: Broker): Poll {
  const request = async (lane: string, partitions: Wanted[], waitMs: number): Promise<readonly PartitionData[]> =>
    (await broker.send(fetch({ partitions, waitMs }), lane)).partitions

  function merged(lane: string, waitMs: number): (wanted: Wanted) => Promise<Polled> {
    // The turn lets those who were just answered with nothing ask again in time for the next request.
    const join = inRounds(async (all: Wanted[]) => {
      // A request can name a partition once. The first to ask has it, and those who want another offset ask again.
      const chosen = new Map<string, Wanted>()
      for (const wanted of all) if (!chosen.has(partitionKey(wanted))) chosen.set(partitionKey(wanted), wanted)
      return { chosen, response: await request(lane, [...chosen.values()], waitMs) }
    }, nextTurn)
    return async (wanted) => {
      for (;;) {
        const { chosen, response } = await join(wanted)
        if (chosen.get(partitionKey(wanted))?.offset === wanted.offset) return pick(response, wanted)
      }
    }
  }

  // A stack, so that few connections are opened when few are needed.
  const spare = Array.from({ length: SOLO_LANES }, (_, index) => `fetch-${index}`)
  const [look, wait] = [merged('fetch-look', 0), merged('fetch-wait', MERGED_WAIT_MS)]
  return async (wanted, deadline, foundEmpty) => {
    const waitMs = Math.min(Math.max(Math.ceil(deadline - performance.now()), 0), SOLO_WAIT_MS)
    const lane = spare.pop()
    if (lane === undefined) return foundEmpty && waitMs > 0 ? wait(wanted) : look(wanted)
    const response = await request(lane, [wanted], waitMs).finally(() => spare.push(lane))
    return { ...pick(response, wanted), exclusive: true }
  }
}

function pick(response: readonly PartitionData[], { topic, partition }: Wanted): Polled {
  const data = response.find((one) => one.partition === partition && one.topic === topic)
  if (!data) throw new RetriableError(`A quota is holding back the reading of topic ${topic}.`)
  return { data, crowded: response.some((other) => other !== data && other.batches.length > 0) }
}
