// The two requests that tell whether a topic is still the one that was read. kafkajs has neither.
import type { TopicPartition } from '../../../log/log'
import { Code } from './error-codes'
import { Encoder } from './kafkajs'
import type { Request } from './requests'
import { WireReader } from './wire-reader'

const ID_BYTES = 16
const NO_ID = Buffer.alloc(ID_BYTES)

/**
 * Metadata version 10, of Kafka 2.8, for a topic's id alone. It is a flexible version: each length is an unsigned varint
 * that counts from 1, and the headers and each structure end in a count of tagged fields.
 */
export function topicIdRequest(topic: string): Request<{ errorCode: number; id: string | null }> {
  const parts = [
    Buffer.of(0, 2), // The header's tags, and one topic.
    NO_ID,
    new Encoder().writeUVarIntString(topic).buffer,
    Buffer.alloc(5), // The topic's tags; no automatic creation, and neither list of operations; the request's tags.
  ]
  return {
    apiKey: 3,
    apiVersion: 10,
    apiName: 'Metadata',
    ifUnserved: { errorCode: Code.none, id: null },
    encode: () => Promise.resolve(parts),
    decode: decodeTopicId,
  }
}

function decodeTopicId(body: Buffer): { errorCode: number; id: string | null } {
  const cursor = new WireReader(body)
  const unsigned = (): number => {
    const zigzag = cursor.varint()
    return zigzag < 0 ? -2 * zigzag - 1 : 2 * zigzag
  }
  const skipString = (): number => cursor.skip(Math.max(unsigned() - 1, 0))
  const skipTags = (): void => {
    for (let tags = unsigned(); tags > 0; tags--) {
      unsigned()
      cursor.skip(unsigned())
    }
  }
  skipTags()
  cursor.skip(4) // Throttle time.
  for (let brokers = unsigned() - 1; brokers > 0; brokers--) {
    cursor.skip(4) // Id.
    skipString() // Host.
    cursor.skip(4) // Port.
    skipString() // Rack.
    skipTags()
  }
  skipString() // Cluster id.
  cursor.skip(4) // Controller.
  unsigned() // One topic.
  const errorCode = cursor.int16()
  skipString() // Name.
  const id = body.subarray(cursor.skip(ID_BYTES), cursor.at)
  return { errorCode, id: id.equals(NO_ID) ? null : id.toString('base64url') }
}

/** OffsetForLeaderEpoch version 3, for one partition. The end is -1 if the broker does not know it. */
export function epochEndRequest(at: TopicPartition, epoch: number): Request<{ errorCode: number; end: number }> {
  // As a consumer, of one topic and one partition, under whichever leader is the present one.
  const topic = new Encoder().writeInt32(-1).writeInt32(1).writeString(at.topic)
  const parts = [topic.writeInt32(1).writeInt32(at.partition).writeInt32(-1).writeInt32(epoch).buffer]
  return {
    apiKey: 23,
    apiVersion: 3,
    apiName: 'OffsetForLeaderEpoch',
    ifUnserved: { errorCode: Code.none, end: -1 },
    encode: () => Promise.resolve(parts),
    decode(body) {
      const cursor = new WireReader(body)
      cursor.skip(8) // Throttle time, and one topic.
      cursor.string()
      cursor.skip(4) // One partition.
      const errorCode = cursor.int16()
      cursor.skip(8) // The partition, and the epoch that the end is of.
      return { errorCode, end: cursor.int64() }
    },
  }
}
