import type { Log, OutgoingRecord } from '../../log/log'
import type { Cluster } from './cluster'
import { checkSizes, Producer } from './producer'
import { check } from './protocol/error-codes'
import { initProducerId } from './protocol/requests'
import { retrying } from './protocol/retry'
import { inRounds } from './rounds'

/** Idempotent writes outside transactions. Calls that gather while one is under way go out together. */
export function appender(cluster: Cluster): Log['append'] {
  let producer: Producer | null = null
  const send = inRounds(async (calls: (readonly OutgoingRecord[])[]) => {
    try {
      producer ??= await retrying(() => newProducer(cluster))
      await producer.deliver(producer.pack(calls.flat()))
    } catch (error) {
      producer = null
      throw error
    }
  })
  return async (records) => {
    checkSizes(records)
    await send(records)
  }
}

async function newProducer(cluster: Cluster): Promise<Producer> {
  const answer = await cluster.sendToAny(initProducerId({ transactionalId: null, transactionTimeoutMs: -1 }))
  const need = 'Write on a topic, or before Kafka 2.8 IdempotentWrite on the cluster'
  check(answer.errorCode, `give a producer id, which needs ${need}`)
  return new Producer(cluster, 'append', { ...answer, transactionalId: null })
}
