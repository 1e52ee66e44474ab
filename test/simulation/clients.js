// The Log, FactorCache and Kernels that one simulated process is given.
const { concatenate, release } = require('../../dist/kernels/buffer-pool')
const { typescriptKernels } = require('../../dist/kernels/typescript')

function logOf(machine) {
  const { broker, groups, random } = machine.world
  return {
    async ensureTopics(specs) {
      const split = random.between(0, specs.length)
      for (const some of [specs.slice(0, split), specs.slice(split)]) {
        await machine.request(() => some.forEach((spec) => broker.ensureTopic(spec)))
      }
    },
    partitionCount: (topic) => machine.request(() => broker.topics.get(topic)?.length ?? null),
    topicId: (topic) => machine.request(() => broker.topics.get(topic)[0].topicId),
    offsetOf: (at, edge) => machine.request(() => broker.partition(at).extent()[edge]),
    trim: (at, beforeOffset) => machine.request(() => machine.world.trim(at, beforeOffset)),
    async fetch(at, offset, { maxBytes, maxWaitMs, signal }) {
      await recordsOrTimeout(machine, broker.partition(at), offset, maxWaitMs)
      if (signal?.aborted) return { records: [], nextOffset: offset, stableEnd: offset }
      const limit = random.chance(0.2) ? random.between(1, Math.min(maxBytes, 600)) : maxBytes
      const fetched = await machine.request(() => broker.fetch(at, offset, limit))
      // Only a task's fetches have a signal. Other readers leave what they fetch to the collector.
      return signal ? inPooledMemory(fetched) : fetched
    },
    fence: async (id) => writerOf(machine, await machine.request(() => broker.fence(id), 'takeover')),
    async join(options) {
      const member = await machine.request(() => groups.join(machine, options), 'sure')
      return {
        stillOwns: (partition) => machine.request(() => member.share.includes(partition), 'takeover'),
        reportPosition() {},
        leave: () => machine.request(() => groups.leave(member), 'sure'),
      }
    },
  }
}

function inPooledMemory(fetched) {
  const records = fetched.records.map((record) => ({ ...record, value: record.value && concatenate([record.value]) }))
  return { ...fetched, records, release: () => records.forEach(({ value }) => value && release(value)) }
}

/** What a server keeps is its own copy. */
const copied = (record) => ({ ...record, value: Buffer.from(record.value) })

function recordsOrTimeout(machine, partition, offset, maxWaitMs) {
  if (offset < partition.stableEnd) return null
  return new Promise((resolve) => {
    const finish = () => {
      cancel()
      partition.waiters.delete(wake)
      machine.deliver(resolve)
    }
    const wake = () => offset < partition.stableEnd && finish()
    const cancel = machine.world.timeline.after(maxWaitMs, finish)
    partition.waiters.add(wake)
  })
}

function writerOf(machine, producer) {
  const { broker, random } = machine.world
  return {
    async commit(records) {
      // Each partition keeps its order, but the partitions do not keep theirs, and a request may end anywhere.
      const ranks = new Map(records.map(({ topic }) => [topic, random.fraction()]))
      const unsent = records.map(copied).toSorted((a, b) => ranks.get(a.topic) - ranks.get(b.topic))
      while (unsent.length > 0) {
        const some = unsent.splice(0, random.between(1, 2 * records.length))
        await machine.request(() => broker.send(producer, some), 'commit')
      }
      await machine.request(() => broker.end(producer, 'committed'), 'commit')
    },
    async close() {
      if (random.chance(0.5)) await machine.request(() => producer.fenced || broker.end(producer, 'aborted'), 'sure')
    },
  }
}

class Redis {
  groups = new Map()
  listeners = new Set()
  down = false
  /** Every factor that was ever stored, for the checker. */
  history = []

  clientOf(machine) {
    const request = (effect) => machine.request(() => (this.down ? null : effect()), 'sure')
    return {
      put: (factors) =>
        request(() => {
          for (const { group, name, value } of factors.map(copied)) {
            this.history.push({ key: `${group}#${name}`, value, atMs: machine.clock.wallMs() })
            this.groups.set(group, (this.groups.get(group) ?? new Map()).set(name, value))
          }
          for (const listener of this.listeners) listener()
        }),
      get: (group, name) => request(() => this.groups.get(group)?.get(name) ?? null),
      drop: (groups) => request(() => groups.forEach((group) => this.groups.delete(group))),
      onPut: (listener) => {
        const tell = () => machine.deliver(listener)
        this.listeners.add(tell)
        return () => this.listeners.delete(tell)
      },
    }
  }
}

function upsideDown({ rows, columns, data }) {
  const flipped = data.map((_, at) => data[(rows - 1 - Math.floor(at / columns)) * columns + (at % columns)])
  return { rows, columns, data: flipped }
}

/** Stands for another CPU: as valid as the reference, but far from it on a rank-deficient block. */
const otherKernels = {
  ...typescriptKernels,
  async qr(a) {
    const { q, r } = await typescriptKernels.qr(upsideDown(a))
    return { q: upsideDown(q), r }
  },
  rFactor: (a) => typescriptKernels.rFactor(upsideDown(a)),
}

/** Their promises settle in any order, as those of a thread pool do. */
function kernelsOf(machine, otherCpu) {
  const { random } = machine.world
  const kernels = { ...(otherCpu ? otherKernels : typescriptKernels) }
  for (const name of ['qr', 'rFactor', 'multiply', 'transposeMultiply']) {
    const compute = kernels[name]
    kernels[name] = (...operands) =>
      random.chance(0.75)
        ? compute(...operands)
        : new Promise((resolve) => machine.clock.after(random.between(0, 5), () => resolve(compute(...operands))))
  }
  return kernels
}

module.exports = { Redis, kernelsOf, logOf, otherKernels }
