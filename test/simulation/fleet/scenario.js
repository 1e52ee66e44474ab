// What a seed stands for in a fleet: its settings, its devices, and what happens to their samples on the way.
const { drawScenario, settingsWith } = require('../scenario')
const { START_MS } = require('../timeline')

const PERIOD_MS = 100
const HOUR_MS = 3_600_000
const LEARNT_ROWS = 20
const SOUND_DEVICES = 3
/** A pod is born this often, and lives for twice as long. */
const POD_TICKS = 2

/** How far a clock is out after its step, and whether it is put right again. */
const STEPS = {
  'ten years ahead for a while': { byMs: 87_600 * HOUR_MS, ends: true },
  'an hour ahead for a while': { byMs: HOUR_MS, ends: true },
  'reset to 1970': { byMs: -START_MS + HOUR_MS },
  'an hour back': { byMs: -HOUR_MS },
  'back over its own rows': { byMs: -20.5 * PERIOD_MS },
}
const LATENESS = ['offline', 'uploads its buffer later', 'backfills', 'delayed']

/**
 * `whole` rows have every sensor, so the checker knows them in advance. `ragged` ones have gaps, a counter, series that
 * come and go, or samples that are delayed one by one. `long` windows commit blocks while they are open.
 */
const THEMES = ['whole', 'whole', 'whole', 'overlapping', 'ragged', 'ragged', 'learn', 'learn', 'pods']

function drawSettings(random, theme, { pivots, counter }, idleMs) {
  const windowMs = theme === 'long' ? 8000 : random.pick([200, 400, 400, 1000, theme === 'whole' ? null : 1000])
  const span = theme === 'overlapping' ? random.pick(['hop', 'cumulative']) : 'plain'
  const rOnly = span !== 'plain' || (theme !== 'ragged' && random.chance(0.15))
  const settings = settingsWith({
    windowMs,
    hopMs: span === 'hop' ? 200 : null,
    cumulative: span === 'cumulative',
    rOnly,
    svd: random.chance(0.2),
    center: random.chance(0.2),
    graceMs: random.pick([50, 300]),
    blockRows: theme === 'long' ? 700 : random.pick([1, 2, 3, 50, 50]),
    fanIn: random.pick([2, 3, 8]),
  })
  const sampling = { source: null, by: ['host'], each: '.', include: null, exclude: [] }
  const pivot = pivots ? { pivot: ['sensor'], value: 'value' } : { pivot: [], value: null }
  const learn = { rows: LEARNT_ROWS, spanMs: null, adapt: random.chance(0.7), sensitivity: 'normal' }
  return {
    ...settings,
    layout: { ...settings.layout, format: 'json', columns: [], time: 't', sampling: { ...sampling, ...pivot } },
    fleet: {
      mergeReadings: pivots,
      everyMs: ['whole', 'overlapping'].includes(theme) ? random.pick([null, null, null, 100, 200]) : null,
      aggregate: random.pick(['last', 'mean']),
      holdMs: random.pick([null, null, 0, 300]),
      rate: counter ? ['a'] : [],
      shards: random.between(1, 3),
      idleMs,
      forgetMs: 1e12,
      maxDevices: 100,
      keepInput: theme === 'ragged' || (!rOnly && random.chance(0.3)),
      ...(theme === 'learn' && { learn }),
    },
  }
}

/** One thing that goes wrong with a device, from one tick until another. */
function drawTrouble(random, theme, { everyMs }, ticks) {
  // Two rounds in one tick of --every make one row, or two if one of them is late.
  if (theme === 'long' || everyMs > PERIOD_MS || random.chance(0.4)) return null
  const steps = Object.keys(STEPS).filter((name) => everyMs === null || STEPS[name].byMs % everyMs === 0)
  const kind = random.pick(theme === 'overlapping' || random.chance(0.5) ? LATENESS : steps)
  const from = random.between(0, Math.floor((2 * ticks) / 3))
  const until = kind in STEPS && !STEPS[kind].ends ? ticks : from + random.pick([1, 2, 5, 12, 25, 45])
  return { kind, from, until, stepMs: STEPS[kind]?.byMs ?? 0 }
}

function drawFleetScenario(random) {
  const { partitions, fleet, faults, mixedCpus } = drawScenario(random)
  const theme = random.chance(0.01) ? 'long' : random.pick(THEMES)
  const ragged = theme === 'ragged'
  const shape = { pivots: theme !== 'long' && random.chance(0.6), counter: ragged && random.chance(0.3) }
  const idleMs = theme === 'pods' ? 800 : random.pick([800, 1500])
  const settings = drawSettings(random, theme, shape, idleMs)
  const ticks = { long: 100, learn: 70, pods: 80 }[theme] ?? random.between(1, 50)
  // Partitions are read in step by the time of most of their devices. Where that is wrong, it is chance who waits for whom.
  const isMostlySound = theme === 'overlapping' || (theme !== 'long' && random.chance(0.5))
  const count = theme === 'long' ? 1 : random.between(1, isMostlySound ? 1 : 4)
  const devices = Array.from({ length: count + (isMostlySound ? SOUND_DEVICES : 0) }, (_, i) => ({
    key: `pump-${i}`,
    lastTick: ticks,
    faultyFrom: theme === 'learn' ? random.between(LEARNT_ROWS + 10, ticks) : ticks,
    ...(i >= count
      ? { clockOffsetMs: 0, spread: true, firstTurn: i, firstTick: 0, trouble: null, retryRate: 0 }
      : {
          clockOffsetMs: random.pick([0, 0, 0, HOUR_MS / 2, -HOUR_MS / 2]),
          spread: random.chance(0.4),
          firstTick: random.pick([0, 0, random.between(0, 8)]),
          trouble: drawTrouble(random, theme, settings.fleet, ticks),
          // A device that has been dropped no longer knows its last rows.
          retryRate: theme === 'pods' || theme === 'long' ? 0 : random.pick([0, 0.05]),
        }),
  }))
  // A retry is known by its row, so not if that was torn between two parts.
  for (const device of devices)
    if (ragged && (device.spread || device.trouble?.kind === 'delayed')) device.retryRate = 0
  // Where windows overlap, a row that is late in part loses that part. Only a ragged fleet's checker follows held values.
  for (const device of devices) device.sendsWholeRows = theme === 'overlapping' && device.trouble !== null
  if (theme === 'pods') {
    // There is room for three times the pods that have sent within --idle, which is under half of them all.
    settings.fleet.maxDevices = devices.length + 3 * (2 + idleMs / (POD_TICKS * PERIOD_MS))
    settings.fleet.shards = random.pick([1, 1, 2])
    settings.fleet.forgetMs = random.pick([1e12, 1e12, 3000])
    for (let firstTick = 0; firstTick < ticks; firstTick += POD_TICKS) {
      const life = { firstTick, lastTick: firstTick + 2 * POD_TICKS, faultyFrom: ticks }
      devices.push({ key: `pod-${firstTick}`, clockOffsetMs: 0, spread: false, ...life, trouble: null, retryRate: 0 })
    }
  }
  const isIndivisible = !shape.pivots && settings.fleet.everyMs === null
  const sessions = [['live'], ['live'], ['once'], ['keep-open', 'once'], ['keep-open', 'live'], ['live', 'once']]
  return {
    ...{ theme, isMostlySound, partitions, fleet, faults, mixedCpus, settings, idleMs, cached: false },
    sessions: settings.windowMs === null ? ['once'] : random.pick(sessions),
    restoreSamples: theme === 'long' ? random.pick([3000, 20_000]) : random.pick([10, 60, 300, 2000]),
    input: {
      ...shape,
      devices,
      ticks,
      periodMs: PERIOD_MS,
      roundsPerTick: theme === 'long' ? 100 : 1,
      sensors: ['a', 'b', 'c'].slice(0, theme === 'long' ? 3 : random.between(1, 3)),
      jitterMs: shape.pivots ? random.pick([0, 2]) : 0,
      gapRate: ragged ? random.pick([0, 0.1]) : 0,
      seriesTicks: ragged ? random.pick([null, 3, 15]) : null,
      tearsRows: ragged,
      splitsRows: ragged || isMostlySound,
      badRate: random.pick([0, 0.05]),
      // The first samples on a new partition may come too late for their rows.
      growthRate: ragged || (theme === 'whole' && isIndivisible) ? random.pick([0, 0.03]) : 0,
      // Long enough for a silence to become an incident.
      restMs: theme === 'learn' && random.chance(0.1) ? 35_000 : 0,
    },
  }
}

module.exports = { drawFleetScenario }
