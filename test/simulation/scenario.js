// What a seed stands for: a job's settings, its sessions, its processes and its faults.
const { rootBlocksFor } = require('../../dist/topology/settings')
const { FAULT_KINDS } = require('./faults')

/** The settings of a plain job on the columns a and b, with these changes. */
function settingsWith({ columns = ['a', 'b'], where = null, ...changes }) {
  return {
    layout: { format: 'own', schema: null, columns, width: null, time: null, timezone: null, missing: [], where },
    ...{ algo: 'direct', refine: false, svd: false, rOnly: false, qPerRow: false, center: false, standardize: false },
    ...{ regress: null, intercept: true, components: null, baseline: null, cumulative: false, halfLifeMs: null },
    ...{ windowMs: null, hopMs: null, graceMs: 0, maxSkewMs: null, fromMs: null, toMs: null },
    ...{ blockRows: 100, fanIn: 16, rootBlocks: 4 },
    ...changes,
  }
}

const BASELINE = {
  columns: ['a'],
  mean: [0],
  scale: [1],
  constant: [],
  loadings: [[1]],
  variances: [1],
  t2Limit: 0.5,
  speLimit: null,
}

function drawSettings(random, partitions) {
  const algo = random.pick(['direct', 'direct', 'direct', 'indirect', 'cholesky', 'householder'])
  const refine = (algo === 'indirect' || algo === 'cholesky') && random.chance(0.5)
  const windowMs = random.pick([null, 200, 200, 400, 400, 1000])
  const rOnly = !refine && algo !== 'householder' && random.chance(0.3)
  const span = rOnly && windowMs !== null ? random.pick(['plain', 'hop', 'hop', 'cumulative']) : 'plain'
  const fanIn = random.pick([2, 2, 3, 4, 8])
  return settingsWith({
    columns: ['a', 'b', 'c'].slice(0, random.between(algo === 'householder' ? 1 : 2, 3)),
    where: random.chance(0.2) ? [{ field: 'device', value: '1' }] : null,
    algo,
    refine,
    rOnly,
    svd: random.chance(0.2),
    center: random.chance(0.2),
    qPerRow: !rOnly && random.chance(0.1),
    baseline: random.chance(0.15) ? BASELINE : null,
    windowMs,
    hopMs: span === 'hop' ? windowMs / random.pick([2, 4]) : null,
    cumulative: span === 'cumulative',
    graceMs: random.pick([0, 50, 300]),
    maxSkewMs: random.pick([300, 1000]),
    blockRows: random.pick([1, 2, 3, 3, 5, 50]),
    fanIn,
    rootBlocks: rootBlocksFor(fanIn, partitions),
  })
}

function drawTuning(random) {
  return {
    fetchBytes: random.pick([200, 2000, 1 << 20, 1 << 20]),
    messageBytes: random.pick([64, 200, Infinity, Infinity, Infinity]),
    checkpointMs: random.pick([0, 20, 200]),
    purgeMs: random.pick([0, 50, 500]),
    cacheWaitMs: random.pick([0, 30, 450]),
  }
}

const SESSIONS = [
  ['live'],
  ['live'],
  ['live'],
  ['once'],
  ['keep-open', 'once'],
  ['keep-open', 'live'],
  ['live', 'once'],
  ['once', 'live'],
]
const ALL = ['local', 'reduce', 'assemble']
const FLEETS = [[ALL], [ALL, ALL], [ALL, ALL], [ALL, ALL, ALL], [['local'], ['reduce'], ['assemble'], ALL]]

function drawScenario(random) {
  const partitions = random.pick([1, 2, 2, 3])
  const settings = drawSettings(random, partitions)
  // A few kinds at a time reach states that an even mix of all would seldom reach.
  const kinds = FAULT_KINDS.filter((kind) => random.chance(kind === 'freeze' ? 0.8 : 0.5))
  return {
    settings,
    partitions,
    sessions: settings.windowMs === null ? ['once'] : random.pick(SESSIONS),
    fleet: random.pick(FLEETS),
    mixedCpus: random.chance(0.5),
    cached: random.chance(0.85),
    idleMs: random.pick([100, 300]),
    faults: {
      kinds,
      budget: kinds.length && random.between(2, 10),
      rates: {
        takeover: random.pick([0.01, 0.05, 0.2]),
        commit: random.pick([0.01, 0.03, 0.1]),
        other: random.pick([0.001, 0.005, 0.02]),
      },
    },
    input: {
      records: random.between(0, 16),
      shape: random.pick(['random', 'random', 'duplicate', 'zero', 'constant']),
      badRate: random.pick([0, 0.1, 0.3]),
      disorderRate: random.pick([0, 0.2, 0.4]),
      behindMs: random.pick([0, 0, 0, 60_000]),
      transactional: random.chance(0.3),
      addedPartitions: random.pick([0, 0, 0, 1, 2]),
    },
  }
}

module.exports = { drawScenario, drawTuning, settingsWith }
