// One seed from start to end: the job's sessions under faults, the checks, and a replay.
const assert = require('node:assert/strict')
const { countOpenHandles } = require('../../dist/kernels/buffer-pool')
const { checkHistory } = require('./check-history')
const { Faults } = require('./faults')
const { KINDS, kindOf } = require('./kinds')
const { LONGEST_LATENCY_MS } = require('./machine')
const { Random } = require('./random')
const { drawTuning } = require('./scenario')
const { World } = require('./world')

const PATIENCE_MS = 60_000
const POLL_MS = 100

/** Two stages write a device's Q under its key, so one row of it must fit a message, as it does on any broker. */
const DEVICE_Q_ROW_BYTES = 400

class Simulation {
  sessions = []

  constructor(seed, { kind = kindOf(seed), ...options } = {}) {
    this.kind = KINDS[kind]
    this.random = new Random(seed)
    this.scenario = this.kind.draw(this.random.fork())
    this.world = new World(this.random.fork(), this.scenario.partitions, options)
    this.shards = seed % 3 === 0 && kind !== 'fleet' ? Math.min(this.scenario.partitions, 1 + (seed % 2)) : null
    // It is the cluster's limit, so all processes have the same.
    this.messageBytes = Math.max(drawTuning(this.random).messageBytes, kind === 'fleet' ? DEVICE_Q_ROW_BYTES : 0)
  }

  /** Rejects if a promise of the design is broken. */
  play() {
    return this.world.timeline.play(async () => {
      const { world, scenario, random } = this
      const produced = this.kind.produce(world, scenario, random.fork())
      // A fleet that began after some records would get a part of a row, or a retry of what it never had.
      const startsLater = !scenario.settings.fleet || scenario.theme === 'ragged'
      const startOffsets = world.input.map(({ stableEnd }) => (random.chance(0.2) && startsLater ? stableEnd : 0))
      const run = world.createRun(1, scenario.settings, startOffsets, this.shards)
      for (const [i, kind] of scenario.sessions.entries()) {
        const last = i === scenario.sessions.length - 1
        await world.timeline.sleep(random.pick([0, 300, 1000]))
        if (last && kind === 'once' && random.chance(0.7)) await produced
        await this.#session(run, kind, last ? produced : null)
      }
      // A live fleet is judged as it stands, and again once its last counts and scores are out.
      if (scenario.settings.fleet && scenario.sessions.at(-1) === 'live') {
        await this.kind.check(world, run, this.#facts, () => {})
        await this.#session(run, 'once', null)
      }
      const { stops } = this.#facts
      await this.kind.check(world, run, this.#facts)
      checkHistory(world, run)
      await this.#checkReclaimed(run, stops)
      // The producer takes pooled buffers too, so it must be done before those of the replay are counted.
      if (!scenario.mixedCpus || scenario.settings.fleet) await produced.then(() => this.#checkReplay(run, stops))
    })
  }

  /** What a check needs to know. `stops` is how far each partition was to be read. */
  get #facts() {
    const { world, scenario, sessions } = this
    const stops = sessions.at(-1).stops ?? world.input.map(({ stableEnd }) => stableEnd)
    return { stops, sessions, scenario, idleMs: scenario.idleMs, isClosed: sessions.at(-1).stops !== null }
  }

  /** `produced` is given to the last session, which must bring all the input to its results. */
  async #session(run, kind, produced) {
    const { world, scenario, random } = this
    const { timeline } = world
    const stops = kind === 'live' ? null : world.input.map(({ stableEnd }) => stableEnd)
    const session = { stops, startedAtMs: timeline.nowMs, endedAtMs: null }
    this.sessions.push(session)
    const bounds = stops && this.#bounds(run, stops, kind === 'once')
    let finished = false
    const start = (roles) => {
      const otherCpu = scenario.mixedCpus && random.chance(0.5)
      const machine = this.#start(run, { bounds, otherCpu, ...(kind === 'live' && { roles }) })
      machine.ended.then((done) => (finished ||= done))
    }
    const faults = new Faults(world, scenario.faults, ({ roles }) => session.endedAtMs === null && start(roles))
    world.faults = faults
    scenario.fleet.forEach(start)

    if (kind === 'live') {
      await (produced ?? timeline.sleep(0))
      await timeline.sleep(random.between(100, 1200))
      faults.active = false
      const calmSinceMs = timeline.nowMs
      if (produced) await this.#until(() => this.kind.isDrained(world, run, this.#facts, timeline.nowMs - calmSinceMs))
    } else {
      const calmAtMs = timeline.nowMs + random.between(50, 600)
      await this.#until(() => finished || timeline.nowMs >= calmAtMs)
      await this.#untilOneFinishes(() => finished)
    }
    session.endedAtMs = timeline.nowMs + LONGEST_LATENCY_MS
    if (random.chance(0.7)) await this.#stopAll()
    for (const machine of world.alive) machine.crash()
    await timeline.sleep(LONGEST_LATENCY_MS + 1)
    session.endedAtMs = timeline.nowMs
  }

  /** A fault may cut the last sweep short, but then the next start must make up for it. */
  async #checkReclaimed(run, stops) {
    const { unreclaimed, check } = this.kind
    if (unreclaimed(this.world, run).length === 0) return
    const machine = this.#start(run, { bounds: this.#bounds(run, stops, false) })
    await this.#until(() => machine.dead)
    assert.deepEqual(unreclaimed(this.world, run), [], 'Records that no stage needs were left.')
    await check(this.world, run, { ...this.#facts, stops })
  }

  async #checkReplay(run, stops) {
    const { world, random } = this
    const startOffsets = stops.map((_, partition) => run.manifest.startOffsets[partition] ?? 0)
    const replay = world.createRun(2, run.settings, startOffsets, this.shards)
    const options = { bounds: this.#bounds(replay, stops, true), repeat: { run, seals: true, horizons: true } }
    let finished = false
    const start = () => finished || this.#start(replay, options).ended.then((done) => (finished ||= done))
    const [handles, machines] = [countOpenHandles(), world.machines.length]
    // Scores and incidents are judged by an unbroken run: one process, and no faults.
    const isUnbroken = run.settings.fleet?.learn !== undefined
    world.faults = random.chance(0.25) && !isUnbroken ? new Faults(world, this.scenario.faults, start) : null
    for (let count = isUnbroken ? 1 : random.between(1, 2); count > 0; count--) start()
    await this.#untilOneFinishes(() => finished)
    await this.#checkHandles(handles, world.machines.slice(machines))
    this.kind.checkReplay(world, run, replay, this.scenario)
    world.tally('replay')
  }

  /** Processes that have ended, through whatever failed tasks, have given back every pooled buffer. A crash cannot. */
  async #checkHandles(before, machines) {
    await this.#stopAll()
    // A fleet's stages leave their buffers to the collector.
    if (this.scenario.settings.fleet || !machines.every(({ exited }) => exited)) return
    assert.equal(countOpenHandles() - before, 0, 'Pooled buffers were not given back.')
    this.world.tally('all buffers given back')
  }

  #bounds(run, stops, close) {
    this.world.ensureTopics(run, stops.length)
    return { partitions: stops.length, stops: () => stops, close }
  }

  #start(run, options) {
    const { cached, idleMs, busyIdleMs, restoreSamples } = this.scenario
    return this.world.start(run, {
      cached,
      idleMs,
      busyIdleMs,
      tuning: { ...drawTuning(this.random), messageBytes: this.messageBytes, restoreSamples },
      ...options,
    })
  }

  /** A bounded run ends only in a process that holds every task, so the faults stop and the others leave. */
  async #untilOneFinishes(finished) {
    await this.world.timeline.sleep(POLL_MS)
    if (this.world.faults) this.world.faults.active = false
    await this.#until(() => {
      for (const machine of this.world.alive.slice(0, -1)) machine.stop()
      return finished()
    })
  }

  async #stopAll() {
    for (const machine of this.world.alive) machine.stop()
    await this.#until(() => this.world.alive.length === 0)
  }

  async #until(condition) {
    const { timeline } = this.world
    const deadlineMs = timeline.nowMs + PATIENCE_MS
    while (!(await condition())) {
      assert(timeline.nowMs < deadlineMs, 'The run did not come to an end, though the faults had stopped.')
      await timeline.sleep(POLL_MS)
    }
  }
}

module.exports = { Simulation }
