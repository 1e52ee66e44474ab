import { setImmediate as nextTurn } from 'node:timers/promises'
import { partitionKey } from '../../log/log'
import type { Broker } from './protocol/broker'
import { fetch, type PartitionData, type Wanted } from './protocol/requests'
import { RetriableError } from './protocol/faults'
import { inRounds } from './rounds'

const SOLO_LANES = 24
/** A request cannot be called back, so this is also the longest that an abandoned one occupies its lane. */
const SOLO_WAIT_MS = 1000
/** How long a newcomer may have to wait for the merged poll to take it in. */
const MERGED_WAIT_MS = 100

export interface Polled {
  readonly data: PartitionData
  /** Other partitions used the response, and a broker promises a whole batch only to the first that has one. */
  readonly crowded: boolean
  /** Nobody else has a view of the response. */
  readonly exclusive?: boolean
}

/** May come back empty before the deadline. `foundEmpty` says that the caller has just looked. */
export type Poll = (wanted: Wanted, deadline: number, foundEmpty: boolean) => Promise<Polled>

/**
 * The fetch connections to one broker. A poll has a connection to itself while there is one to spare. Beyond that,
 * polls are merged on two more: one that never waits, for a first look, and one that does.
 */
export function fetchLanes(broker: Broker): Poll {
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
