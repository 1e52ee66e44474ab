const { defaultBlockRows } = require('../../dist/topology/settings')
const { count, figure, size, table } = require('../support/format')
const { TestMatrix } = require('../support/matrix')
const { mapValues, race } = require('../support/race')
const { CRASH_PENALTY } = require('./paper')

const COLUMNS = 10
const PROBABILITIES = { 0: 0, '1/32': 1 / 32, '1/16': 1 / 16, '1/8': 1 / 8 }
const DEFAULT_BLOCK_ROWS = defaultBlockRows(COLUMNS)
/** The paper's blocks need a larger matrix, or too few of them would crash. */
const SERIES = [
  { blockRows: DEFAULT_BLOCK_ROWS, bytes: 768e6 },
  { blockRows: 8 * DEFAULT_BLOCK_ROWS, bytes: 768e6 },
  { blockRows: CRASH_PENALTY.taskRows, bytes: 2560e6 },
]

async function measure({ runs, scale, cluster }) {
  // The broker's JVM needs this long to compile its way through transactions and fencing.
  await cluster.withPacked(new TestMatrix(COLUMNS, SERIES[0].bytes * scale), async (input) => {
    for (const probability of [1 / 8, 0, 1 / 8]) await cluster.factor(input, {}, { crashes: { probability, seed: 0 } })
  })
  const series = []
  for (const { blockRows, bytes } of SERIES) {
    const matrix = new TestMatrix(COLUMNS, bytes * scale)
    const levels = await cluster.withPacked(matrix, (input) => measureLevels(cluster, input, blockRows, runs))
    series.push({ blockBytes: 8 * COLUMNS * blockRows, bytes: matrix.bytes, levels })
  }
  return { series }
}

async function measureLevels(cluster, input, blockRows, runs) {
  const contenders = mapValues(
    PROBABILITIES,
    (probability) => (run) =>
      cluster.factor(input, { blockRows }, { meter: true, crashes: { probability, seed: run + 1 } }),
  )
  const times = await race(`blocks of ${blockRows} rows`, contenders, runs)
  return Object.entries(PROBABILITIES).map(([name, probability]) => ({ name, probability, ...times[name] }))
}

const penalty = ({ seconds }, [healthy]) => 100 * (seconds / healthy.seconds - 1)

function describe({ series }) {
  const papers = `${CRASH_PENALTY.percent.toFixed(1)}%`
  const lines = series.flatMap(({ blockBytes, bytes, levels }) =>
    levels.map((level) => [
      size(blockBytes),
      size(bytes),
      level.name,
      count(level.restarts),
      figure(level.readBytes / bytes),
      figure(level.seconds),
      `${penalty(level, levels).toFixed(1)}%`,
      level.probability === CRASH_PENALTY.probability ? papers : '',
    ]),
  )
  const verdicts = series.map(
    ({ blockBytes, levels }) =>
      `${penalty(levels.at(-1), levels) < CRASH_PENALTY.percent ? 'met' : '**not met**'} with blocks of ${size(blockBytes)}`,
  )
  return `\`direct\` on ${COLUMNS} columns, with the default blocks, with larger ones, and with blocks of the paper's size:

${table(['Block', 'Matrix', 'Probability', 'Restarts', 'Read, in matrices', 'Seconds', 'Penalty', 'In the paper'], lines)}

The target, to pay less than the paper's ${papers} at 1/8, is ${new Intl.ListFormat('en').format(verdicts)}.`
}

function chart(data) {
  const series = [
    ...data.series.map(({ blockBytes, levels }) => ({
      name: `blocks of ${size(blockBytes)}`,
      points: levels.map((level) => [level.probability, penalty(level, levels)]),
    })),
    {
      name: 'Benson, Gleich and Demmel',
      style: 'none',
      points: [
        [0, 0],
        [CRASH_PENALTY.probability, CRASH_PENALTY.percent],
      ],
    },
  ]
  const panel = {
    title: 'The cost of crashes',
    x: "probability that a block's task crashes",
    y: 'extra run time, %',
    series,
  }
  return { title: 'Extra run time against the probability of a crash', panels: [panel] }
}

module.exports = { needsKafka: true, measure, describe, chart }
