// A fault-free world for examples. Times are in milliseconds from the start, for rows and for the clock alike.
const { latePartsOf, lettersOf, qRowsOf, resultsOf } = require('./check')
const { recordOf } = require('./producer')
const { Random } = require('./random')
const { settingsWith } = require('./scenario')
const { START_MS } = require('./timeline')
const { World } = require('./world')

const TUNING = { fetchBytes: 1 << 20, messageBytes: Infinity, checkpointMs: 100, purgeMs: 200, cacheWaitMs: 450 }
const NEVER_MS = 1e9

class Rig {
  constructor({ partitions = 1, idleMs = NEVER_MS, busyIdleMs, tuning, ...settings }) {
    this.random = new Random(1)
    this.world = new World(this.random.fork(), partitions)
    this.run = this.world.createRun(1, settingsWith({ windowMs: 1000, ...settings }), Array(partitions).fill(0))
    this.options = { idleMs, busyIdleMs, tuning: { ...TUNING, ...tuning } }
  }

  start(options) {
    return this.world.start(this.run, { ...this.options, ...options })
  }

  /** One record for each time. */
  write(partition, ...times) {
    for (const timeMs of times) this.writePacked(partition, timeMs)
  }

  /** One record for them all. */
  writePacked(partition, ...times) {
    const { settings } = this.run
    const rowAt = (timeMs) => ({
      timeMs: START_MS + timeMs,
      values: settings.layout.columns.map(() => this.random.fraction()),
    })
    this.world.input[partition].append(recordOf(times.map(rowAt), settings))
  }

  get nowMs() {
    return this.world.timeline.nowMs - START_MS
  }

  wait(delayMs = 500) {
    return this.world.timeline.play(() => this.world.timeline.sleep(delayMs))
  }

  /** Each window's start and its number of rows. */
  get results() {
    return Array.from(resultsOf(this.world, this.run), ({ window, rows }) => [window - START_MS, rows])
  }

  /** The same of each late part. */
  get lateParts() {
    return Array.from(latePartsOf(this.world, this.run), ({ window, summary }) => [
      window - START_MS,
      summary?.rows ?? 0,
    ])
  }

  get letters() {
    return lettersOf(this.world, this.run)
  }

  get qRows() {
    return qRowsOf(this.world, this.run).map(({ id }) => id)
  }

  written(channel, partition = 0) {
    return this.world.history(this.run, channel)[partition].length
  }

  /** How many bytes of a partition have been handed to readers. */
  fetchedBytes(channel, partition = 0) {
    return this.world.broker.partition(this.run.at({ channel, partition })).fetchedBytes
  }
}

module.exports = { Rig }
