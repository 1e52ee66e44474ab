const { UnavailableError } = require('../../dist/support/errors')
const { listRuns } = require('../../dist/runs/catalogue')
const { ROLES } = require('../../dist/topology/topology')
const { extentOf } = require('../../dist/log/log')
const { deviceQRowsFormat } = require('../../dist/serde/records/fleet')
const { startScript } = require('./python')
const { Worker } = require('./worker')

const TOPIC = 'telemetry'
const WINDOW_MS = 1000
const FLEET_FLAGS =
  '--by host --pivot sensor --value value --time t --partitions 4 --learn 100 --max-devices 400'.split(' ')
/** One with a partition of its own, and one that is spread. Their clocks are right. */
const WATCHED_DEVICES = ['pump-2', 'pump-3']

/** A live job under load, and a watch on its output. */
class Job {
  partitions = 4
  /** The latest window seen: in the results, and in each partition of Q; or for a fleet, in each watched device's Q. */
  #latest = new Map()
  #watched = new Set()
  #load = null

  constructor(harness, servers, { processesPerRole, flags, fleet = false }) {
    this.harness = harness
    this.servers = servers
    this.fleet = fleet
    const services = [...servers.workerFlags, ...(fleet ? FLEET_FLAGS : [])]
    const all = [...services, '--topic', TOPIC, '--window', `${WINDOW_MS / 1000}s`, ...flags]
    this.workers = ROLES.flatMap((role) =>
      Array.from({ length: processesPerRole }, (_, i) => new Worker(harness, role, `${role}-${i + 1}`, all)),
    )
  }

  async start({ rowsPerSecond, columns, seed, kernels = ['auto'] }) {
    const { harness, servers } = this
    await this.#ensureInput()
    const args = [
      servers.bootstrap,
      TOPIC,
      this.fleet ? 'fleet' : 'matrix',
      this.partitions,
      rowsPerSecond,
      columns,
      seed,
    ]
    this.#load = startScript(harness, 'load.py', args)
    this.workers.forEach((worker, i) => worker.start(kernels[i % kernels.length]))
    await harness.until('the run to begin', async () => ([this.run] = await listRuns(servers.log, TOPIC)).length > 0)
    await this.settle()
  }

  /** The end of the latest window that has its result out, and Q on every partition. */
  get outputThroughMs() {
    return Math.min(...this.#latest.values()) + WINDOW_MS
  }

  get topics() {
    return [TOPIC, ...this.run.topicSpecs(this.partitions).map(({ name }) => name)]
  }

  /** Waits until rows stamped with this time have come out. */
  async outputPasses(timeMs) {
    this.#watch({ channel: 'results', partition: 0 })
    for (let partition = 0; partition < this.run.partitionsOf('q', this.partitions); partition++)
      this.#watch({ channel: 'q', partition })
    await this.harness.until('output', () => this.outputThroughMs > timeMs, this.#describeLag)
  }

  /** Waits until the groups hold just the running workers, and then for fresh output. */
  async settle() {
    for (const { name, role } of this.run.stages) {
      const expected = this.workers.filter((worker) => worker.role === role && worker.running).length
      const members = () => this.servers.log.groupMembers(this.run.group(name))
      await this.harness.until(`the ${name} group to form`, async () => (await members()).length === expected)
    }
    await this.outputPasses(Date.now())
  }

  async addPartitions(count) {
    this.partitions += count
    await this.#ensureInput()
    this.tellLoad({ partitions: this.partitions })
  }

  tellLoad(order) {
    this.#load.stdin.write(`${JSON.stringify(order)}\n`)
  }

  /** Ends the load, stops the workers, closes the windows that wrong clocks left open, and has the checker judge it all. */
  async finish() {
    const { harness } = this
    harness.progress('Draining.')
    this.#load.stdin.end()
    const sent = await this.#load.answer
    await Promise.all(this.workers.filter(({ running }) => running).map((worker) => worker.stop()))
    await this.workers[0].runOnce()
    if (this.fleet) await this.workers[0].replay(['--job', TOPIC, ...this.servers.workerFlags])
    harness.progress('Checking.')
    this.replayed = (await listRuns(this.servers.log, TOPIC)).find(({ manifest }) => manifest.replayOf)
    const found = await this.#check()
    for (const [kind, { count, first }] of Object.entries(found.faults)) {
      harness.demand(false, `${kind}: ${count}, the first at ${first}`)
    }
    harness.demand(
      !found.fleet || Object.values(found.fleet).every(Boolean),
      'The run had no late row, or no incident.',
    )
    // A killed broker can make the load's producer write a record twice. Both copies are then input, and are checked.
    const { rows, repeatedInputRows = 0 } = found
    if (repeatedInputRows > 0) harness.progress(`The load's producer wrote ${repeatedInputRows} rows twice.`)
    harness.demand(rows - repeatedInputRows === sent.rows, `${sent.rows} rows were sent, and the input holds ${rows}.`)
    return found
  }

  /** Shows that the checker can fail, by a sample that the finished run has never seen. */
  async checkLostSampleIsCaught() {
    const value = Buffer.from(
      JSON.stringify({ host: 'pump-2', sensor: 'unseen', t: this.outputThroughMs - 1, value: 1 }),
    )
    await this.servers.log.append([{ topic: TOPIC, partition: 0, key: null, value }])
    const { faults } = await this.#check()
    this.harness.demand(faults['lost sample']?.count === 1, 'The checker missed a sample that was lost on purpose.')
  }

  #check() {
    const args = [
      this.servers.bootstrap,
      TOPIC,
      this.run.prefix,
      WINDOW_MS,
      ...(this.fleet ? [this.replayed.prefix] : []),
    ]
    return startScript(this.harness, this.fleet ? 'check_fleet.py' : 'check.py', args).answer
  }

  /** How many offsets a topic of the run still holds. Transaction markers count. */
  async unreclaimed(name) {
    const { log } = this.servers
    const topic = `${this.run.prefix}.${name}`
    const length = await log.partitionCount(topic)
    const extents = await Promise.all(Array.from({ length }, (_, partition) => extentOf(log, { topic, partition })))
    return extents.reduce((sum, { start, end }) => sum + end - start, 0)
  }

  #describeLag = () =>
    Array.from(
      this.#latest,
      ([name, window]) => `${name} is ${Math.round((Date.now() - window) / 1000)} s behind`,
    ).join(', ')

  #ensureInput() {
    return this.servers.log.ensureTopics([{ name: TOPIC, partitions: this.partitions, retentionMs: null }])
  }

  #watch(source) {
    const name = `${source.channel}/${source.partition}`
    if (this.#watched.has(name)) return
    this.#watched.add(name)
    for (const what of this.fleet ? WATCHED_DEVICES : [name])
      if (!this.#latest.has(what)) this.#latest.set(what, -Infinity)
    this.#follow(this.run.at(source), name).catch((error) => this.harness.abort(error.stack))
  }

  #note(name, { key, value }) {
    // Both kinds of key begin with the window's start.
    if (!this.fleet) this.#latest.set(name, parseInt(key))
    else if (name.startsWith('q/') && WATCHED_DEVICES.includes(`${key}`))
      this.#latest.set(`${key}`, deviceQRowsFormat.decode(value).window)
  }

  async #follow(at, name) {
    const { log } = this.servers
    await this.harness.until(`${name} to exist`, async () => (await log.partitionCount(at.topic)) > at.partition)
    for (let offset = 0; ;) {
      try {
        const { records, nextOffset } = await log.fetch(at, offset, { maxBytes: 1 << 20, maxWaitMs: 1000 })
        for (const record of records) this.#note(name, record)
        offset = nextOffset
      } catch (error) {
        if (!(error instanceof UnavailableError)) throw error
      }
    }
  }
}

function printFindings({
  rows,
  windows,
  deadLetters,
  abortedRecords,
  orthogonality,
  residual,
  faults,
  lateRows,
  fleet,
}) {
  const letters = Object.entries(deadLetters).map(([reason, count]) => `${count} ${reason}`)
  console.log(
    `Checked ${rows.toLocaleString('en')} rows in ${windows} windows; dead letters: ${letters.join(', ') || 0}.`,
  )
  console.log(`Aborted records on the output topics, which no reader saw: ${abortedRecords}.`)
  console.log(`Worst orthogonality ${orthogonality.toExponential(1)}, worst residual ${residual.toExponential(1)}.`)
  if (lateRows) console.log(`Late parts held ${lateRows.toLocaleString('en')} of the rows.`)
  if (fleet) {
    console.log(`${fleet.devices} devices sent ${fleet.lateRows} rows late.`)
    console.log(`Compared ${fleet.scores} scores and ${fleet.incidents} incidents with those of an unbroken run.`)
  }
  if (Object.keys(faults).length === 0) console.log('No row lost or doubled, and one result a window.')
}

module.exports = { Job, ROLES, printFindings }
