import type { Log, TopicPartition } from '../../log/log'
import { unless } from '../../support/errors'
import type { Cluster } from './cluster'
import { check, checkEach, Code, RetriableError, UnservedError } from './protocol/faults'
import { deleteRecords, endOfEpoch, Isolation, listOffsets, type Request } from './protocol/requests'

export const EARLIEST = -2
const LATEST = -1

/** How long a new leader may take to reach an offset that the old one had already served. */
export const LEADER_LAG_MS = 3000

type OffsetRequest = Request<{ partitions: readonly { topic: string; errorCode: number; offset: number }[] }>

export function offsetCalls(cluster: Cluster): Pick<Log, 'offsetOf' | 'offsetAtTime' | 'endOfEpoch' | 'trim'> {
  const ask = (at: TopicPartition, request: OffsetRequest, verb: string): Promise<number> =>
    cluster.withLeader(at, async (leader) => checkEach((await leader.send(request)).partitions, verb)[0].offset)
  const lookUp = (at: TopicPartition, timeMs: number, isolation: number): Promise<number> =>
    ask(at, listOffsets({ isolation, partitions: [{ ...at, timeMs }] }), 'list the offsets of')

  return {
    offsetOf(at, edge) {
      const isolation = edge === 'stableEnd' ? Isolation.committed : Isolation.uncommitted
      return lookUp(at, edge === 'start' ? EARLIEST : LATEST, isolation)
    },

    async offsetAtTime(at, timeMs) {
      // The end comes first, so that a record which arrives between the two questions is not passed over.
      const stableEnd = await lookUp(at, LATEST, Isolation.committed)
      const wholeMs = Math.min(Math.max(Math.ceil(timeMs), 0), Number.MAX_SAFE_INTEGER)
      const found = await lookUp(at, wholeMs, Isolation.committed)
      return found < 0 ? stableEnd : found
    },

    async endOfEpoch(at, epoch) {
      const request = endOfEpoch({ partitions: [{ ...at, epoch }] })
      const end = await ask(at, request, 'describe').catch(unless(UnservedError, -1))
      return end >= 0 ? end : null
    },

    trim: ({ topic, partition }, offset) =>
      cluster.withLeader({ topic, partition }, async (leader) => {
        const request = deleteRecords({ partitions: [{ topic, partition, offset }] })
        const [{ errorCode }] = (await leader.send(request, 'trim')).partitions
        const tooFar = `Partition ${partition} of topic ${topic} ends before offset ${offset}.`
        if (errorCode === Code.OFFSET_OUT_OF_RANGE) throw new RetriableError(tooFar, LEADER_LAG_MS)
        check(errorCode, `delete records of topic ${topic}`)
      }),
  }
}
