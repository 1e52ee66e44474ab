import type { Log, OutgoingRecord, TopicPartition, Writer } from '../../log/log'
import { TsqrError, UnavailableError } from '../../support/errors'
import { type Cluster, Coordinator } from './cluster'
import { Producer } from './producer'
import { check, Code, ConnectionFault, Denied, RetriableError, retrying, Superseded } from './protocol/faults'
import { addPartitionsToTransaction, endTransaction, initProducerId } from './protocol/requests'
import { inRounds } from './rounds'

const MAX_RECORD_BYTES = 1_000_000
const TRANSACTION_TIMEOUT_MS = 20_000
/** Writers take turns at this many connections to each broker. */
const WRITER_LANES = 16

/** Idempotent writes outside transactions. Calls that gather while one is under way go out together. */
export function appender(cluster: Cluster): Log['append'] {
  async function newProducer(): Promise<Producer> {
    const answer = await cluster.sendToAny(initProducerId({ transactionalId: null, transactionTimeoutMs: -1 }))
    const need = 'Write on a topic, or before Kafka 2.8 IdempotentWrite on the cluster'
    check(answer.errorCode, `give a producer id, which needs ${need}`)
    return new Producer(cluster, 'append', { ...answer, transactionalId: null })
  }

  /** The last round's, if that succeeded. */
  const spare: Producer[] = []
  const send = inRounds(async (calls: (readonly OutgoingRecord[])[]) => {
    const producer = spare.pop() ?? (await retrying(newProducer))
    await producer.deliver(producer.pack(calls.flat()))
    spare.push(producer)
  })
  return async (records) => send(checkSizes(records))
}

export function fencer(cluster: Cluster): Log['fence'] {
  // A task that starts again finds its coordinator known and its connection open.
  const known = new Map<string, Coordinator>()
  return async (id) => {
    const nextLane = `write-${known.size % WRITER_LANES}`
    const coordinator = known.get(id) ?? new Coordinator(cluster, 'transactional id', id, nextLane)
    const { subject, lane } = coordinator
    known.set(id, coordinator)
    const request = initProducerId({ transactionalId: id, transactionTimeoutMs: TRANSACTION_TIMEOUT_MS })
    // The coordinator answers CONCURRENT_TRANSACTIONS until every marker of the last transaction is replicated.
    return retrying(async () => {
      const { errorCode, ...identity } = await coordinator.send(request)
      if (errorCode === Superseded.epoch) throw new RetriableError(`Another writer is taking ${subject} too.`)
      coordinator.check(errorCode, `use ${subject}`)
      return transactionalWriter(coordinator, new Producer(cluster, lane, { ...identity, transactionalId: id }))
    })
  }
}

function transactionalWriter(coordinator: Coordinator, producer: Producer): Writer {
  /** Why no further transaction may begin. */
  let spent: Error | null = null

  async function enlist(partitions: readonly TopicPartition[]): Promise<void> {
    const answer = await coordinator.send(addPartitionsToTransaction({ ...producer.identity, partitions }))
    const failed = answer.partitions.filter(({ errorCode }) => errorCode !== Code.NONE)
    if (failed.length === 0) return
    const { topic, errorCode } = failed.find(({ errorCode }) => errorCode !== Code.OPERATION_NOT_ATTEMPTED) ?? failed[0]
    const ofTopic = errorCode === Denied.topic || errorCode === Code.UNKNOWN_TOPIC_OR_PARTITION
    producer.checkFence(errorCode)
    coordinator.check(errorCode, ofTopic ? `write to topic ${topic}` : `use ${coordinator.subject}`)
  }

  async function end(outcome: 'commit' | 'abort'): Promise<void> {
    const request = endTransaction({ ...producer.identity, commits: Number(outcome === 'commit') })
    const { errorCode } = await coordinator.send(request).catch((error: unknown) => {
      // The lost request may yet arrive, and would then commit half of this epoch's next transaction.
      if (error instanceof ConnectionFault) spent = new UnavailableError(error.message)
      throw error
    })
    producer.checkFence(errorCode)
    coordinator.check(errorCode, `end a transaction of ${coordinator.subject}`)
  }

  return {
    async commit(records) {
      if (spent) throw spent
      if (records.length === 0) return
      try {
        const queues = producer.pack(checkSizes(records))
        await retrying(() => enlist(queues))
        await producer.deliver(queues).catch(async (error: unknown) => {
          // Readers would otherwise wait for the next fence or the timeout, either of which aborts it too.
          if (!(error instanceof UnavailableError)) await end('abort').catch(() => {})
          throw error
        })
        await retrying(() => end('commit'))
      } catch (error) {
        throw (spent = error as Error)
      }
    },
    close() {
      spent ??= new TsqrError(`The writer with ${coordinator.subject} has been closed.`)
      return Promise.resolve()
    },
  }
}

function checkSizes(records: readonly OutgoingRecord[]): readonly OutgoingRecord[] {
  for (const { topic, key, value } of records) {
    const size = (key?.length ?? 0) + value.length
    if (size > MAX_RECORD_BYTES)
      throw new TsqrError(`A record of ${size} bytes for topic ${topic} is over the limit of ${MAX_RECORD_BYTES}.`)
  }
  return records
}
