// Kafka's side of the log: partitions, transactions and their markers. Trimmed records are kept for the checker.
const { FencedError, OffsetGoneError } = require('../../dist/log/log')

const TRANSACTION_TIMEOUT_MS = 700
const DEFECTS = ['no-fencing', 'delivers-aborted', 'loses-a-record']
const LOST_OFFSET = 7
const isCommitted = ({ marker, transaction }) => !marker && (transaction === null || transaction.state === 'committed')

class Partition {
  topicId = 'first'
  start = 0
  fetchedBytes = 0
  entries = []
  /** Where each transaction begins whose marker has yet to come. */
  unmarked = new Map()
  waiters = new Set()

  constructor(at, timeline) {
    this.at = at
    this.timeline = timeline
    this.createdAtMs = timeline.nowMs
  }

  get stableEnd() {
    return this.unmarked.size === 0 ? this.entries.length : this.unmarked.values().next().value
  }

  extent() {
    return { start: this.start, stableEnd: this.stableEnd, end: this.entries.length }
  }

  /** `rows` says what an input record was made from. */
  append({ key, value, rows }, transaction = null, marker = false) {
    const offset = this.entries.length
    if (transaction && !transaction.partitions.has(this)) {
      transaction.partitions.add(this)
      this.unmarked.set(transaction, offset)
    }
    this.entries.push({ offset, timeMs: this.timeline.nowMs, key, value, rows, transaction, marker })
    if (transaction === null) for (const wake of this.waiters) wake()
  }

  mark(transaction) {
    if (this.unmarked.delete(transaction)) this.append({ key: null, value: null }, null, true)
  }

  read(offset, maxBytes, withAborted) {
    if (offset < this.start || offset > this.entries.length) throw new OffsetGoneError(this.at, offset)
    const { stableEnd } = this
    const records = []
    let nextOffset = offset
    let bytes = 0
    for (; nextOffset < stableEnd && bytes < maxBytes; nextOffset++) {
      const entry = this.entries[nextOffset]
      bytes += 16 + (entry.value?.length ?? 0)
      if (entry.compacted) continue
      if (withAborted ? !entry.marker : isCommitted(entry)) records.push(entry)
    }
    this.fetchedBytes += bytes
    return { records, nextOffset, stableEnd }
  }

  committed() {
    return this.entries.filter(isCommitted)
  }
}

class Broker {
  /** Until then, requests wait unanswered. */
  frozenUntilMs = -Infinity
  topics = new Map()
  onGrowth = () => {}
  #producers = new Map()

  /** `defect` breaks one of Kafka's guarantees, to show that the simulation notices. */
  constructor(timeline, random, defect) {
    Object.assign(this, { timeline, random, defect })
  }

  ensureTopic({ name, partitions }) {
    const existing = this.topics.get(name) ?? []
    this.topics.set(name, existing)
    if (existing.length >= partitions) return
    while (existing.length < partitions) {
      existing.push(new Partition({ topic: name, partition: existing.length }, this.timeline))
    }
    this.onGrowth(name)
  }

  partition({ topic, partition }) {
    const found = this.topics.get(topic)?.[partition]
    if (found === undefined) throw new Error(`${topic} has no partition ${partition}.`)
    return found
  }

  fetch(at, offset, maxBytes) {
    const fetched = this.partition(at).read(offset, maxBytes, this.defect === 'delivers-aborted')
    if (this.defect !== 'loses-a-record') return fetched
    const isLost = (record) => record.rows && at.partition === 0 && record.offset === LOST_OFFSET
    return { ...fetched, records: fetched.records.filter((record) => !isLost(record)) }
  }

  trim(at, beforeOffset) {
    const partition = this.partition(at)
    if (beforeOffset > partition.entries.length) throw new OffsetGoneError(at, beforeOffset)
    partition.start = Math.max(partition.start, beforeOffset)
  }

  /** A producer with a new epoch. */
  fence(transactionalId) {
    const earlier = this.#producers.get(transactionalId)
    if (earlier && this.defect !== 'no-fencing') this.#shutOut(earlier)
    const producer = { fenced: false, transaction: null }
    this.#producers.set(transactionalId, producer)
    return producer
  }

  send(producer, records) {
    if (producer.fenced) throw new FencedError('The producer is fenced.')
    if (producer.transaction?.state !== 'open') {
      this.#finishMarking(producer)
      const cancelTimeout = this.timeline.after(TRANSACTION_TIMEOUT_MS, () => this.#shutOut(producer))
      producer.transaction = { state: 'open', partitions: new Set(), endedAtMs: null, cancelTimeout }
    }
    for (const record of records) this.partition(record).append(record, producer.transaction)
  }

  /** As in Kafka, the answer does not wait for the markers. */
  end(producer, state) {
    if (producer.fenced) throw new FencedError('The producer is fenced.')
    const { transaction } = producer
    if (transaction?.state !== 'open') return
    transaction.cancelTimeout()
    transaction.state = state
    transaction.endedAtMs = this.timeline.nowMs
    for (const partition of transaction.partitions) {
      if (this.random.chance(0.7)) partition.mark(transaction)
      else this.timeline.after(this.random.pick([1, 3, 10, 40]), () => partition.mark(transaction))
    }
  }

  #shutOut(producer) {
    if (!producer.fenced) this.end(producer, 'aborted')
    this.#finishMarking(producer)
    producer.fenced = true
  }

  #finishMarking({ transaction }) {
    for (const partition of transaction?.partitions ?? []) partition.mark(transaction)
  }
}

module.exports = { Broker, DEFECTS }
