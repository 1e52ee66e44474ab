import { release } from '../../kernels/buffer-pool'
import { FencedError, type OutgoingRecord, type TopicPartition, partitionKey } from '../../log/log'
import { groupBy } from '../../support/groups'
import type { Cluster } from './cluster'
import { type EncodedBatch, encodeBatches } from './protocol/batch-encoder'
import type { Broker } from './protocol/broker'
import { allAnswered, check, Code, Denied, isAmong, retrying, Superseded } from './protocol/faults'
import { produce, type ProducerIdentity } from './protocol/requests'

/** A broker recognises a repeat of any of a producer's last five batches on a partition. */
const BATCHES_IN_FLIGHT = 5
/**
 * A transaction may risk more: a repeat that the broker no longer recognises is refused as out of order, so the
 * transaction is aborted and its task starts again. That is worth it only where round trips are the main cost.
 */
const DISTANT_BATCHES_IN_FLIGHT = 32
/** A broker is sure to remember a producer for this long after its last write. */
const REMEMBERED_MS = 60_000
const MAX_REQUEST_BYTES = 8 * 1024 * 1024

/** One partition's unacknowledged batches, oldest first. */
export interface PartitionQueue extends TopicPartition {
  batches: EncodedBatch[]
  nextSequence: number
  acknowledgedAt: number
}

type Shipment = TopicPartition & { readonly queue: PartitionQueue; readonly parts: EncodedBatch['parts'] }

/** Writes under one producer id and epoch, each record once and in order. After a rejection it must not be used. */
export class Producer {
  private readonly queues = new Map<string, PartitionQueue>()

  constructor(
    private readonly cluster: Cluster,
    private readonly lane: string,
    readonly identity: ProducerIdentity,
  ) {}

  /** Encodes the records and numbers them for good: a retry sends the same bytes. Returns the queues to `deliver`. */
  pack(records: readonly OutgoingRecord[]): PartitionQueue[] {
    const timeMs = Date.now()
    const topics = [...groupBy(records, ({ topic }) => topic).values()]
    const partitions = topics.flatMap((own) => [...groupBy(own, ({ partition }) => partition).values()])
    return partitions.map((own) => {
      const { topic, partition } = own[0]
      const key = partitionKey(own[0])
      const fresh = { topic, partition, batches: [], nextSequence: 0, acknowledgedAt: -Infinity }
      const queue: PartitionQueue = this.queues.get(key) ?? fresh
      this.queues.set(key, queue)
      const stamp = { producer: this.identity, sequence: queue.nextSequence, timeMs }
      queue.batches = encodeBatches(own, stamp, this.cluster.maxBatchBytes)
      queue.nextSequence = queue.batches[queue.batches.length - 1].nextSequence
      return queue
    })
  }

  async deliver(queues: readonly PartitionQueue[]): Promise<void> {
    const unsent = (): PartitionQueue[] => queues.filter(({ batches }) => batches.length > 0)
    const sendWave = (): Promise<unknown> => this.cluster.toLeaders(unsent(), (leader, led) => this.ship(leader, led))
    while (unsent().length > 0) await retrying(sendWave)
  }

  /** Throws if the code means that a transaction of this producer can no longer commit. */
  checkFence(code: number): void {
    const id = this.identity.transactionalId
    if (id !== null && isAmong(Superseded, code))
      throw new FencedError(`Another writer has taken transactional id ${id}, or its transaction timed out.`)
  }

  /** Sends the next few batches of every queue, and takes those that are acknowledged out of it. */
  private async ship(leader: Broker, queues: readonly PartitionQueue[]): Promise<void> {
    const { transactionalId } = this.identity
    const mayRiskMore = transactionalId !== null && this.cluster.isDistant
    const loads = planRequests(queues, mayRiskMore ? DISTANT_BATCHES_IN_FLIGHT : BATCHES_IN_FLIGHT)
    const outcomes = loads.flatMap((batches) => {
      const codes = leader
        .send(produce({ transactionalId, batches }), this.lane)
        .then(({ partitions }) => new Map(partitions.map((one) => [partitionKey(one), one.errorCode])))
      return batches.map(async (batch) => this.settle(batch, (await codes).get(partitionKey(batch))))
    })
    await allAnswered(outcomes)
  }

  private settle({ queue, parts }: Shipment, code: number = Code.UNKNOWN): void {
    // Whatever was said of a batch behind a failed one, it is sent again after it.
    if (queue.batches[0].parts !== parts) return
    const denied = code === Denied.transactionalId
    const action = denied ? `use transactional id ${this.identity.transactionalId}` : `write to topic ${queue.topic}`
    this.checkFence(code)
    if (code !== Code.DUPLICATE_SEQUENCE_NUMBER) check(code, action)
    release(queue.batches.splice(0, 1)[0].own)
    queue.acknowledgedAt = performance.now()
  }
}

/** The requests of one wave, in order. Each has at most one batch of a partition. */
function planRequests(queues: readonly PartitionQueue[], inFlight: number): Shipment[][] {
  const now = performance.now()
  const loads: Shipment[][] = []
  for (let depth = 0; depth < inFlight; depth++) {
    let room = 0
    for (const queue of queues) {
      const batch = queue.batches.at(depth)
      // A broker takes any sequence number from a producer that it does not know, so a second batch could overtake.
      if (!batch || (depth > 0 && now - queue.acknowledgedAt > REMEMBERED_MS)) continue
      if (batch.size > room) {
        loads.push([])
        room = MAX_REQUEST_BYTES
      }
      loads[loads.length - 1].push({ topic: queue.topic, partition: queue.partition, queue, parts: batch.parts })
      room -= batch.size
    }
  }
  return loads
}
