import type { Log, OutgoingRecord, TopicPartition, Writer } from '../../log/log'
import { TsqrError, UnavailableError } from '../../support/errors'
import { type Cluster, Coordinator } from './cluster'
import { checkSizes, Producer } from './producer'
import { ConnectionFault } from './protocol/connection'
import { Code, Denied, Superseded } from './protocol/error-codes'
import { addPartitionsToTransaction, endTransaction, initProducerId } from './protocol/requests'
import { RetriableError, retrying } from './protocol/retry'

const TRANSACTION_TIMEOUT_MS = 20_000
/** Writers take turns at this many connections to each broker. */
const WRITER_LANES = 16

export function fencer(cluster: Cluster): Log['fence'] {
  // A task that starts again finds its coordinator known and its connection open.
  const known = new Map<string, Coordinator>()
  return (id) => {
    const nextLane = `write-${known.size % WRITER_LANES}`
    const coordinator = known.get(id) ?? new Coordinator(cluster, 'transactional id', id, nextLane)
    known.set(id, coordinator)
    const request = initProducerId({ transactionalId: id, transactionTimeoutMs: TRANSACTION_TIMEOUT_MS })
    // The coordinator answers CONCURRENT_TRANSACTIONS until every marker of the last transaction is replicated.
    return retrying(async () => {
      const { errorCode, ...identity } = await coordinator.send(request)
      if (errorCode === Superseded.epoch)
        throw new RetriableError(`Another writer is taking ${coordinator.subject} too.`)
      coordinator.check(errorCode, `use ${coordinator.subject}`)
      return transactionalWriter(
        coordinator,
        new Producer(cluster, coordinator.lane, { ...identity, transactionalId: id }),
      )
    })
  }
}

function transactionalWriter(coordinator: Coordinator, producer: Producer): Writer {
  /** Why no further transaction may begin. */
  let spent: Error | null = null

  function check(code: number, action: string): void {
    const fenced = producer.fencedBy(code)
    if (fenced) throw fenced
    coordinator.check(code, action)
  }

  async function enlist(partitions: readonly TopicPartition[]): Promise<void> {
    const answer = await coordinator.send(addPartitionsToTransaction({ ...producer.identity, partitions }))
    const failed = answer.partitions.filter(({ errorCode }) => errorCode !== Code.none)
    if (failed.length === 0) return
    const { topic, errorCode } = failed.find(({ errorCode }) => errorCode !== Code.operationNotAttempted) ?? failed[0]
    const ofTopic = errorCode === Denied.topic || errorCode === Code.unknownTopicOrPartition
    check(errorCode, ofTopic ? `write to topic ${topic}` : `use ${coordinator.subject}`)
  }

  async function end(outcome: 'commit' | 'abort'): Promise<void> {
    const request = endTransaction({ ...producer.identity, commits: Number(outcome === 'commit') })
    const { errorCode } = await coordinator.send(request).catch((error: unknown) => {
      // The lost request may yet arrive, and would then commit half of this epoch's next transaction.
      if (error instanceof ConnectionFault) spent = new UnavailableError(error.message)
      throw error
    })
    check(errorCode, `end a transaction of ${coordinator.subject}`)
  }

  async function transact(records: readonly OutgoingRecord[]): Promise<void> {
    checkSizes(records)
    const queues = producer.pack(records)
    await retrying(() => enlist(queues))
    await producer.deliver(queues).catch(async (error: unknown) => {
      // Readers would otherwise wait for the next fence or the timeout, either of which aborts it too.
      if (!(error instanceof UnavailableError)) await end('abort').catch(() => {})
      throw error
    })
    await retrying(() => end('commit'))
  }

  return {
    async commit(records) {
      if (spent) throw spent
      if (records.length === 0) return
      await transact(records).catch((error: unknown) => {
        throw (spent = error as Error)
      })
    },
    close() {
      spent ??= new TsqrError(`The writer with ${coordinator.subject} has been closed.`)
      return Promise.resolve()
    },
  }
}
