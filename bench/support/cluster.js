// The one Kafka and Redis of a benchmark, and checked runs of the product on them.
const fs = require('node:fs')
const path = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')
const { rowRange } = require('../../dist/kernels/matrix')
const { startKafka } = require('../../dist/drivers/embedded/kafka')
const { startRedis } = require('../../dist/drivers/embedded/redis')
const { connectKafka } = require('../../dist/drivers/kafka')
const { silentLogger } = require('../../dist/support/logger')
const { readAll, readLast } = require('../../dist/log/cursor')
const { findRun } = require('../../dist/runs/catalogue')
const { qRowsFormat } = require('../../dist/serde/records/published')
const { encodePackedRows } = require('../../dist/input/formats/own/encoders')
const { check } = require('./matrix')
const { startServer } = require('./processes')

const PARTITIONS = 4
const PACKED_PER_APPEND = 16
/** Freeing this much takes the broker long enough to disturb the next run. */
const NOTICEABLE_BYTES = 256e6
const DELETION_WAIT_MS = 10_000
const logger = { ...silentLogger, info: console.error }

class Cluster {
  #topics = 0
  #jobs = null

  static async start(home) {
    // The embedded servers, but with no login, so that every peer connects alike.
    const kafka = await startKafka({ dir: path.join(home, 'kafka'), logger })
    const redis = await startRedis({ dir: path.join(home, 'redis'), logger })
    const services = {
      brokers: [kafka.address],
      redis: redis.url,
      stop: () => Promise.all([kafka.stop(), redis.stop()]),
    }
    return new Cluster(home, services, await connectKafka({ brokers: services.brokers }, logger))
  }

  constructor(home, services, log) {
    Object.assign(this, { home, services, log, brokers: services.brokers.join(), redis: services.redis })
    this.flags = ['--brokers', this.brokers, '--redis', this.redis]
  }

  async disconnect() {
    await this.#jobs?.stop()
    await this.log.close()
  }

  async stop() {
    await this.disconnect()
    await this.services.stop()
  }

  async newTopic(partitions = PARTITIONS) {
    const name = `bench-${++this.#topics}`
    await this.log.ensureTopics([{ name, partitions, retentionMs: null }])
    return name
  }

  async remove(topics, bytes) {
    await this.log.deleteTopics(topics)
    if (bytes < NOTICEABLE_BYTES) return
    const deadline = Date.now() + DELETION_WAIT_MS
    do await sleep(200)
    while (Date.now() < deadline && hasDeletedPartition(this.home))
  }

  /** Puts the matrix on a new topic for the length of `work`: block b is one packed record of partition b mod 4. */
  async withPacked(matrix, work) {
    const { blockRows: rows, columns, count } = matrix
    const topic = await this.newTopic()
    const valueOf = matrix.converted((data) =>
      encodePackedRows({ columns: null, matrix: { rows, columns, data }, times: null }),
    )
    const records = Array.from({ length: count }, (_, b) => ({
      topic,
      partition: b % PARTITIONS,
      key: null,
      value: valueOf(b),
    }))
    while (records.length > 0) await this.log.append(records.splice(0, PACKED_PER_APPEND))
    const outcome = await work({ topic, matrix })
    await this.remove([topic], matrix.bytes)
    return outcome
  }

  /** One bounded job in a process that stays warm. See job-server.js for `instruments` and the figures. */
  submit(topic, options, instruments = {}) {
    const { brokers, redis } = this
    this.#jobs ??= startServer(process.execPath, [path.join(__dirname, 'job-server.js')])
    return this.#jobs.ask({ options: { topic, once: true, brokers, redis, ...options }, ...instruments })
  }

  /** The figures of a job whose answer is right. */
  async factor(input, options = {}, instruments = {}) {
    const { result, figures } = await this.submit(input.topic, options, instruments)
    await this.checkAndRemove(input, result, { wholeQ: instruments.crashes !== undefined })
    return figures
  }

  /** The first runs of a process pay for compiling its JavaScript. */
  warmUp(matrix, variants = [{}]) {
    return this.withPacked(matrix, async (input) => {
      for (const options of variants) await this.factor(input, options)
    })
  }

  async checkAndRemove({ matrix }, result, { wholeQ = false } = {}) {
    matrix.checkResult(result)
    const run = await findRun(this.log, result.job, result.run)
    for (const share of run.settings.rOnly ? [] : result.offsets) {
      const at = run.at({ channel: 'q', partition: share.partition })
      const records = wholeQ ? readAll(this.log, at) : [[await readLast(this.log, at)]]
      await checkQ(records, matrix, result.r, share, wholeQ)
    }
    await this.removeRun(run, run.settings.rOnly ? 0 : matrix.bytes)
  }

  removeRun(run, bytes) {
    return this.remove(
      run.topicSpecs(PARTITIONS).map(({ name }) => name),
      bytes,
    )
  }
}

async function checkQ(batches, matrix, r, { partition, rows }, fromStart) {
  let next = fromStart ? 0 : rows - matrix.blockRows
  for await (const records of batches) {
    for (const { value } of records) {
      const q = qRowsFormat.decode(value)
      check(q.firstRow === next, `partition ${partition} of Q has row ${q.firstRow} where ${next} belongs`)
      for (const { offset, index, count } of q.sources) {
        const own = rowRange(q.matrix, next - q.firstRow, (next += count) - q.firstRow)
        check(matrix.reproduces(offset * PARTITIONS + partition, own.data, r, index, count), 'QR is not A')
      }
    }
  }
  check(next === rows, `partition ${partition} of Q has ${next} rows, not ${rows}`)
}

/** Kafka renames a deleted partition's folder, and removes it a moment later. */
function hasDeletedPartition(folder) {
  const partitionFolder = /-\d+$/
  return fs
    .readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && !partitionFolder.test(entry.name))
    .some(({ name }) => name.endsWith('-delete') || hasDeletedPartition(path.join(folder, name)))
}

module.exports = { Cluster, PARTITIONS }
