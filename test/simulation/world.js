const assert = require('node:assert/strict')
const { silentLogger } = require('../../dist/support/logger')
const { Run } = require('../../dist/runs/run')
const { TaskManager } = require('../../dist/runtime/task-manager')
const { checkpointFormat } = require('../../dist/serde/records/checkpoint')
const { CURRENT_FORMAT } = require('../../dist/serde/records/run')
const { PartJoiner } = require('../../dist/serde/records/parts')
const { createRowDecoder, createSampleDecoder } = require('../../dist/input/rows')
const { ROLES } = require('../../dist/topology/topology')
const { Broker } = require('./broker')
const { Redis, kernelsOf, logOf } = require('./clients')
const { Groups } = require('./groups')
const { Machine } = require('./machine')
const { Timeline } = require('./timeline')

const INPUT = 'input'
const whole = (records) => new PartJoiner({}).join(records)

/** A simulated cluster, on which the real workers run. */
class World {
  timeline = new Timeline()
  redis = new Redis()
  faults = null
  machines = []

  constructor(random, partitions, { defect = null, tally = () => {} } = {}) {
    Object.assign(this, { random, tally })
    this.broker = new Broker(this.timeline, random, defect)
    this.groups = new Groups(this)
    this.growInput(partitions)
  }

  get input() {
    return this.broker.topics.get(INPUT)
  }

  growInput(partitions) {
    this.broker.ensureTopic({ name: INPUT, partitions })
  }

  createRun(number, settings, startOffsets, shards = null) {
    const stored = { schemaIds: {}, retentionMs: { q: null, rows: null } }
    const run = new Run({
      format: CURRENT_FORMAT,
      job: 'job',
      run: number,
      id: 'id',
      replayOf: number > 1 ? 1 : null,
      input: INPUT,
      inputId: this.input[0].topicId,
      startOffsets,
      shards,
      choices: {},
      settings,
      ...stored,
    })
    this.redis = new Redis()
    this.ensureTopics(run, startOffsets.length)
    return run
  }

  ensureTopics(run, partitions) {
    for (const spec of run.topicSpecs(partitions)) this.broker.ensureTopic(spec)
  }

  /** Starts a process. It gets `stop()`, and `ended`, which gives what `Workers.run` does. */
  start(run, { roles = ROLES, otherCpu = false, cached = true, ...rest }) {
    const machine = new Machine(this)
    const taskContext = {
      run,
      log: logOf(machine),
      cache: cached ? this.redis.clientOf(machine) : null,
      kernels: kernelsOf(machine, otherCpu),
      clock: machine.clock,
      logger: silentLogger,
      createDecoder: () => createRowDecoder(run.settings.layout, null),
      createSampleDecoder: () => createSampleDecoder(run.settings.layout, null),
      bounds: null,
      repeat: null,
      onBadRow() {},
      trimInput: false,
      observers: [{ onRestart: (_task, cause) => this.tally(`restart after ${cause.name}`) }],
      ...rest,
    }
    const stop = new AbortController()
    machine.roles = roles
    machine.stop = () => machine.clock.after(0, () => stop.abort())
    machine.workers = new TaskManager(taskContext, roles)
    machine.ended = machine.workers.run(stop.signal).then((finished) => {
      machine.exited = true
      machine.crash()
      return finished
    }, this.timeline.fail)
    this.machines.push(machine)
    return machine
  }

  get alive() {
    return this.machines.filter(({ dead }) => !dead)
  }

  trim(at, beforeOffset) {
    this.broker.trim(at, beforeOffset)
    if (!at.topic.includes('checkpoints') || this.broker.defect) return
    const partition = this.broker.partition(at)
    const visible = whole(partition.read(partition.start, Infinity).records)
    assert(visible.length > 0, `A trim left ${at.topic}/${at.partition} with no checkpoint that a reader can see.`)
  }

  /** Every record that was ever committed to a channel, trimmed or not, by partition. */
  history(run, channel) {
    return (this.broker.topics.get(run.topic(channel)) ?? []).map((partition) => whole(partition.committed()))
  }

  checkpointRecords(run, stage, partition) {
    return whole(this.broker.topics.get(run.checkpoints(stage, 0).topic)[partition]?.committed() ?? [])
  }

  checkpoint(run, stage, partition) {
    const last = this.checkpointRecords(run, stage, partition).at(-1)
    return last ? checkpointFormat.decode(last.value) : null
  }

  /** How many committed records a channel still holds. */
  kept(run, channel) {
    const partitions = this.broker.topics.get(run.topic(channel)) ?? []
    return partitions.flatMap((partition) => partition.committed().filter(({ offset }) => offset >= partition.start))
  }
}

module.exports = { World }
