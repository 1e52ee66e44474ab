// What a seed stands for in a fleet: its settings, its devices, and what happens to their samples on the way.
const { drawScenario, settingsWith } = require('../scenario')

const PERIOD_MS = 100
const MINUTE_MS = 60_000

function drawSettings(random, { pivots, whole, counter, idleMs, long }) {
  const windowMs = long ? 8000 : random.pick([null, 200, 400, 400, 1000])
  const span = whole && windowMs !== null && !long ? random.pick(['plain', 'hop', 'cumulative']) : 'plain'
  const everyMs = long ? null : random.pick([null, null, 100, 200])
  const holdMs = whole ? null : random.pick([null, 100, 300])
  const settings = settingsWith({
    windowMs,
    hopMs: span === 'hop' ? Math.max(200, windowMs / 2 - ((windowMs / 2) % 200)) : null,
    cumulative: span === 'cumulative',
    rOnly: span !== 'plain' || random.chance(0.15),
    svd: random.chance(0.2),
    center: random.chance(0.2),
    graceMs: random.pick([50, 300]),
    blockRows: long ? 700 : random.pick([1, 2, 3, 50]),
    fanIn: random.pick([2, 3, 8]),
  })
  const sampling = { source: null, by: ['host'], each: '.', include: null, exclude: [] }
  const pivot = pivots ? { pivot: ['sensor'], value: 'value' } : { pivot: [], value: null }
  return {
    ...settings,
    hopMs: windowMs === 1000 && span === 'hop' ? 200 : settings.hopMs,
    layout: { ...settings.layout, format: 'json', columns: [], time: 't', sampling: { ...sampling, ...pivot } },
    fleet: {
      ...{ mergeReadings: pivots, everyMs, aggregate: random.pick(['last', 'mean']), holdMs, idleMs },
      ...{ rate: counter ? ['a'] : [], shards: random.between(1, 3), maxDevices: 100, keepInput: false },
      forgetMs: 1e12,
    },
  }
}

/**
 * `delivery` is one of three. `steady` samples may never be late. With `backlog` a device is cut off for longer than
 * --idle, and only one window of that may be late. `rough` ones are delayed at random, and partitions are added.
 */
function drawFleetScenario(random) {
  const base = drawScenario(random)
  // Long enough for rows to be built, and blocks committed, while their window is open.
  const long = random.chance(0.01)
  const whole = long || random.chance(0.4)
  const shape = { long, whole, pivots: !whole && random.chance(0.8), counter: !whole && random.chance(0.3) }
  const idleMs = random.pick([800, 1500])
  const settings = drawSettings(random, { ...shape, idleMs })
  const delivery = long ? 'steady' : random.pick(['steady', 'steady', 'backlog', 'rough'])
  const sessions = [['live'], ['live'], ['once'], ['keep-open', 'once'], ['keep-open', 'live'], ['live', 'once']]
  const devices = Array.from({ length: long ? 1 : random.between(1, 5) }, (_, i) => ({
    key: `pump-${i}`,
    clockOffsetMs: random.pick([0, 0, 0, 30 * MINUTE_MS, -30 * MINUTE_MS]),
    spread: random.chance(0.4),
    firstTick: random.pick([0, 0, random.between(0, 8)]),
  }))
  const chosen = settings.windowMs === null ? ['once'] : random.pick(sessions)
  return {
    ...{ partitions: base.partitions, fleet: base.fleet, faults: base.faults, mixedCpus: base.mixedCpus },
    ...{ settings, idleMs, cached: false, sessions: chosen },
    restoreSamples: long ? 20_000 : random.pick([400, 1500, 5000]),
    input: {
      ...shape,
      devices,
      delivery,
      periodMs: PERIOD_MS,
      ticks: long ? 100 : random.between(1, delivery === 'backlog' ? 50 : 25),
      readingsPerTick: long ? 100 : 1,
      sensors: ['a', 'b', 'c'].slice(0, long ? 3 : random.between(1, 3)),
      gapRate: whole ? 0 : random.pick([0, 0.1]),
      repeatRate: shape.counter ? 0 : random.pick([0, 0.1]),
      badRate: random.pick([0, 0.05]),
      // A lone sample from the future waits in its window until a bounded run ends.
      strayRate: chosen.at(-1) === 'once' && !long ? random.pick([0, 0.03]) : 0,
    },
  }
}

module.exports = { drawFleetScenario }
