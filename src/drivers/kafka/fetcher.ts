import { POOLED_BYTES, releaseEach } from '../../kernels/buffer-pool'
import { type Fetched, type FetchOptions, type Log, OffsetGoneError, partitionKey } from '../../log/log'
import { recordsIn } from '../../serde/records/log-record'
import { unlessAborted } from '../../support/clock'
import type { Cluster } from './cluster'
import { fetchLanes, type Poll, type Polled } from './fetch-lanes'
import { LEADER_LAG_MS } from './offsets'
import { decodeBatches } from './protocol/batch-decoder'
import type { Broker } from './protocol/broker'
import { check, Code, RetriableError } from './protocol/faults'
import { MAX_FETCH_BYTES, type Wanted } from './protocol/requests'

/** Room for a transaction's marker, and for batches that differ a little. */
const BATCH_SLACK_BYTES = 256
/** A decoded record takes some 300 bytes however small it is, so a fetch is bounded by records as well as by bytes. */
const ENOUGH_RECORDS = 4096
const ENOUGH_IN_A_TABLE = 16_384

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
