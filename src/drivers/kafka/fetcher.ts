import { POOLED_BYTES, release } from '../../kernels/buffer-pool'
import { type Fetched, type FetchOptions, OffsetGoneError, type TopicPartition, partitionKey } from '../../log/log'
import { recordsIn } from '../../serde/records/log-record'
import type { Cluster } from './cluster'
import { FetchLanes, type Polled } from './fetch-lanes'
import { LEADER_LAG_MS, startOffset } from './offsets'
import { decodeBatches } from './protocol/batch-decoder'
import { type Address, formatAddress } from './protocol/connection'
import { check, Code } from './protocol/error-codes'
import type { Wanted } from './protocol/fetch'
import { RetriableError, retrying } from './protocol/retry'

/** Room for a transaction's marker, and for batches that differ a little. */
const BATCH_SLACK_BYTES = 256
/** A decoded record takes some 300 bytes however small it is, so a fetch is bounded by records as well as by bytes. */
const ENOUGH_RECORDS = 4096
const ENOUGH_IN_A_TABLE = 16_384

export class Fetcher {
  private readonly lanes = new Map<string, FetchLanes>()
  /** The latest seen of each partition, for the answer to an aborted fetch. */
  private readonly stableEnds = new Map<string, number>()
  private readonly sizes = new Map<string, { largestBatch: number; meanRecord: number }>()

  constructor(private readonly cluster: Cluster) {}

  fetch(at: TopicPartition, offset: number, options: FetchOptions): Promise<Fetched> {
    const { maxWaitMs, signal } = options
    const wanted = { topic: at.topic, partition: at.partition, offset, maxBytes: this.bytesToAsk(at, options) }
    if (signal?.aborted) return Promise.resolve(this.nothing(wanted))
    return new Promise((resolve, reject) => {
      const giveUp = (): void => resolve(this.nothing(wanted))
      signal?.addEventListener('abort', giveUp, { once: true })
      void this.read(wanted, performance.now() + maxWaitMs, options)
        .finally(() => signal?.removeEventListener('abort', giveUp))
        .then(resolve, reject)
    })
  }

  /** Round trips to a distant cluster cost more than the memory does. */
  private enoughRecords({ asTable }: FetchOptions): number {
    return this.cluster.isDistant ? Infinity : asTable ? ENOUGH_IN_A_TABLE : ENOUGH_RECORDS
  }

  /** A broker fills a response to the byte, and a batch that is cut short or not decoded has to be fetched again. */
  private bytesToAsk(at: TopicPartition, options: FetchOptions): number {
    const { largestBatch = 0, meanRecord = Infinity } = this.sizes.get(partitionKey(at)) ?? {}
    const size = largestBatch + BATCH_SLACK_BYTES
    const maxBytes = Math.min(options.maxBytes, Math.max(size, Math.ceil(meanRecord * this.enoughRecords(options))))
    return size < POOLED_BYTES || size > maxBytes ? maxBytes : maxBytes - (maxBytes % size)
  }

  private nothing(wanted: Wanted): Fetched {
    const stableEnd = Math.max(this.stableEnds.get(partitionKey(wanted)) ?? 0, wanted.offset)
    return { records: [], nextOffset: wanted.offset, stableEnd }
  }

  private async read(wanted: Wanted, deadline: number, options: FetchOptions): Promise<Fetched> {
    const { signal, asTable } = options
    for (let foundEmpty = false; ;) {
      const { data, crowded, exclusive } = await this.poll(wanted, deadline, foundEmpty, signal)
      if (signal?.aborted) return this.nothing(wanted)
      const decoded = decodeBatches(data, wanted.offset, this.enoughRecords(options))
      const { table, nextOffset, leaderEpoch, largestBatch, bytes } = decoded
      const stableEnd = Math.max(data.stableEnd, nextOffset)
      this.stableEnds.set(partitionKey(wanted), stableEnd)
      if (table.length > 0) this.sizes.set(partitionKey(wanted), { largestBatch, meanRecord: bytes / table.length })
      foundEmpty = !crowded || stableEnd === wanted.offset
      const waitedOut = foundEmpty && performance.now() >= deadline - 1
      if (nextOffset === wanted.offset && !waitedOut) continue
      const isPooled = data.batches.length >= POOLED_BYTES
      return {
        ...(asTable ? { records: [], table } : { records: recordsIn(table) }),
        nextOffset,
        stableEnd,
        leaderEpoch,
        ...(exclusive && isPooled && { release: () => release(data.batches) }),
      }
    }
  }

  private poll(wanted: Wanted, deadline: number, foundEmpty: boolean, signal?: AbortSignal): Promise<Polled> {
    let beyondEndSince: number | undefined
    const ask = async (leader: Address): Promise<Polled> => {
      const polled = await this.lanesTo(leader).poll(wanted, deadline, foundEmpty)
      if (polled.data.errorCode === Code.offsetOutOfRange) {
        const removed = wanted.offset < (await startOffset(this.cluster, wanted))
        beyondEndSince ??= performance.now()
        if (removed || performance.now() - beyondEndSince > LEADER_LAG_MS) {
          throw new OffsetGoneError(wanted, wanted.offset)
        }
        throw new RetriableError(`The leader of ${partitionKey(wanted)} has not reached offset ${wanted.offset}.`)
      }
      beyondEndSince = undefined
      check(polled.data.errorCode, `read topic ${wanted.topic}`)
      return polled
    }
    return retrying(() => this.cluster.withLeader(wanted, ask), { signal })
  }

  private lanesTo(broker: Address): FetchLanes {
    const key = formatAddress(broker)
    const lanes = this.lanes.get(key) ?? new FetchLanes(this.cluster, broker)
    this.lanes.set(key, lanes)
    return lanes
  }
}
