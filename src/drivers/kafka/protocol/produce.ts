import type { TopicPartition } from '../../../log/log'
import type { EncodedBatch } from './batch-encoder'
import { Encoder } from './kafkajs'
import { byTopic, type Request } from './requests'
import { WireReader } from './wire-reader'

const ALL_REPLICAS = -1
const REPLICATION_TIMEOUT_MS = 10_000

export interface PartitionOutcome extends TopicPartition {
  readonly errorCode: number
}

/** Takes at most one batch for each partition. Their bytes go to the socket as they are. */
export function produceRequest(
  transactionalId: string | null,
  batches: readonly (TopicPartition & EncodedBatch)[],
): Request<PartitionOutcome[]> {
  const topics = byTopic(batches, (batch) => batch)
  const head = new Encoder().writeString(transactionalId).writeInt16(ALL_REPLICAS).writeInt32(REPLICATION_TIMEOUT_MS)
  const parts = [head.writeInt32(topics.length).buffer]
  for (const { topic, partitions } of topics) {
    parts.push(new Encoder().writeString(topic).writeInt32(partitions.length).buffer)
    for (const batch of partitions)
      parts.push(new Encoder().writeInt32(batch.partition).writeInt32(batch.size).buffer, ...batch.parts)
  }
  const throttleMs = (body: Buffer): number => body.readInt32BE(body.length - 4)
  return { apiKey: 0, apiVersion: 7, apiName: 'Produce', encode: () => Promise.resolve(parts), decode, throttleMs }
}

function decode(body: Buffer): PartitionOutcome[] {
  const cursor = new WireReader(body)
  const topics = cursor.array(() => {
    const topic = cursor.string()
    return cursor.array(() => {
      const outcome = { topic, partition: cursor.int32(), errorCode: cursor.int16() }
      cursor.skip(24) // Base offset, append time and log start offset.
      return outcome
    })
  })
  return topics.flat()
}
