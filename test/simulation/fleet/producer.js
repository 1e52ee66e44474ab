// Writes a fleet's input, as JSON arrays of readings. Each record carries `rows`, the truth that the checker judges by.

/** A counter rises by this much a second on its device's own clock, so any two of its samples give this rate. */
const COUNTER_RATE = 125
const LONGEST_DELAY_MS = 1200
const FAULT = 50

/** A reading is `{ key, roundMs, timeMs, cells }`. */
function recordOf(readings, { pivots }) {
  const items = readings.map(({ key, timeMs, cells }) => {
    const [[sensor, value]] = Object.entries(cells)
    return { host: key, t: new Date(timeMs).toISOString(), ...(pivots ? { sensor, value } : cells) }
  })
  return { key: null, value: Buffer.from(JSON.stringify(items)), rows: readings }
}

function drawRound(random, input, { key, faultyFrom }, tick, roundMs) {
  const passing = input.seriesTicks === null ? [] : [`job-${Math.floor(tick / input.seriesTicks)}`]
  const sensors = [...input.sensors, ...passing].filter(() => !random.chance(input.gapRate))
  const valueOf = (sensor, timeMs) => {
    if (sensor === 'a' && input.counter) return (COUNTER_RATE / 1000) * timeMs
    return 2 * random.fraction() - 1 + (sensor === 'a' && tick >= faultyFrom && tick < faultyFrom + 12 ? FAULT : 0)
  }
  const groups = input.pivots ? sensors.map((sensor) => [sensor]) : sensors.length > 0 ? [sensors] : []
  return groups.map((group, place) => {
    const timeMs = roundMs + place * input.jitterMs
    return { key, roundMs, timeMs, cells: Object.fromEntries(group.map((name) => [name, valueOf(name, timeMs)])) }
  })
}

/** One device's sending, with its trouble. */
class Sender {
  #buffered = []
  #sent = []

  constructor(world, input, device, home, random) {
    Object.assign(this, { world, input, device, home, random, startMs: world.timeline.nowMs + device.clockOffsetMs })
  }

  tick(tick) {
    const { world, input, device, random } = this
    const { kind, from, until, stepMs } = device.trouble ?? {}
    if (tick === until && kind === 'offline') this.upload()
    if (tick === until + 6) this.upload()
    if (tick === from && kind === 'backfills')
      for (let old = from - until; old < 0; old++) this.#recordsAt(old, 0).forEach(this.#send)
    if (tick < device.firstTick || tick >= device.lastTick) return

    const isTroubled = tick >= from && tick < until
    const records = this.#recordsAt(tick, isTroubled ? stepMs : 0)
    if (isTroubled && ['offline', 'uploads its buffer later'].includes(kind)) this.#buffered.push(...records)
    else if (kind === 'delayed') {
      for (const together of input.tearsRows ? records.map((record) => [record]) : [records]) {
        if (random.chance(0.7)) together.forEach(this.#send)
        else world.timeline.after(random.between(0, LONGEST_DELAY_MS), () => together.forEach(this.#send))
      }
    } else records.forEach(this.#send)
    if (random.chance(device.retryRate)) this.#sent.slice(-random.between(1, 30)).forEach(this.#write)
  }

  upload() {
    this.#buffered.splice(0).forEach(this.#send)
  }

  #recordsAt(tick, stepMs) {
    const { input, device, random } = this
    const firstMs = this.startMs + stepMs + tick * input.periodMs
    const rounds = Array.from({ length: input.roundsPerTick }, (_, i) =>
      drawRound(random, input, device, tick, firstMs + i),
    )
    const readings = rounds.flat()
    const isOneRecord =
      rounds.length > 1 || (device.spread && !input.splitsRows) || device.sendsWholeRows || random.chance(0.3)
    const records = isOneRecord ? [readings] : readings.map((reading) => [reading])
    return records.filter(({ length }) => length > 0).map((some) => recordOf(some, input))
  }

  #send = (record) => {
    this.#sent.push(record)
    this.#write(record)
  }

  #write = (record) => {
    const { input: partitions } = this.world
    const { spread, firstTurn } = this.device
    // Those that take turns are soon heard on every partition.
    const turn = firstTurn === undefined ? this.random.between(0, 59) : firstTurn + this.#sent.length
    partitions[spread ? turn % partitions.length : this.home].append(record)
  }
}

/** Resolves once everything has been written. */
async function produceFleet(world, { input, partitions }, random) {
  const { timeline } = world
  const senders = input.devices.map((device, number) => new Sender(world, input, device, number % partitions, random))
  for (let tick = 0; tick < input.ticks; tick++) {
    if (random.chance(input.growthRate)) world.growInput(world.input.length + 1)
    for (const sender of senders) sender.tick(tick)
    if (random.chance(input.badRate))
      random.pick(world.input).append({ key: null, value: Buffer.from('noise'), rows: [{ fault: 'undecodable' }] })
    await timeline.sleep(input.periodMs)
  }
  for (const sender of senders) sender.upload()
  const isDelayed = input.devices.some(({ trouble }) => trouble?.kind === 'delayed')
  await timeline.sleep(Math.max(input.restMs, isDelayed ? LONGEST_DELAY_MS + 1 : 0))
}

module.exports = { COUNTER_RATE, produceFleet }
