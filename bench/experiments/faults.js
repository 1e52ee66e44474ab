const { count, figure, size, table } = require('../support/format')
const { TestMatrix } = require('../support/matrix')
const { race } = require('../support/race')
const { CRASH_PENALTY } = require('./paper')

const COLUMNS = 10
const BYTES = 768e6
const PROBABILITIES = { 0: 0, '1/32': 1 / 32, '1/16': 1 / 16, '1/8': 1 / 8 }
/** In default blocks. A task of the paper has 79 MB. */
const BLOCK_SIZES = [1, 8]

async function measure({ runs, scale, cluster }) {
  return cluster.withPacked(new TestMatrix(COLUMNS, BYTES * scale), async (input) => {
    // The broker's JVM needs this long to compile its way through transactions and fencing.
    for (const probability of [1 / 8, 0, 1 / 8]) await cluster.factor(input, {}, { crashes: { probability, seed: 0 } })
    const series = []
    for (const blockRows of BLOCK_SIZES.map((times) => times * input.matrix.blockRows)) {
      const contenders = Object.entries(PROBABILITIES).map(([name, probability]) => [
        name,
        (run) => cluster.factor(input, { blockRows }, { meter: true, crashes: { probability, seed: run + 1 } }),
      ])
      const times = await race(`blocks of ${blockRows} rows`, Object.fromEntries(contenders), runs)
      const levels = Object.entries(PROBABILITIES).map(([name, probability]) => ({ name, probability, ...times[name] }))
      series.push({ blockBytes: 8 * COLUMNS * blockRows, levels })
    }
    return { bytes: input.matrix.bytes, series }
  })
}

const penalty = ({ seconds }, [healthy]) => 100 * (seconds / healthy.seconds - 1)

function describe({ bytes, series }) {
  const papers = `${CRASH_PENALTY.percent.toFixed(1)}%`
  const lines = series.flatMap(({ blockBytes, levels }) =>
    levels.map((level) => [
      size(blockBytes),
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
  return `\`direct\` on ${size(bytes)} of ${COLUMNS} columns, with the default blocks and with larger ones:

${table(['Block', 'Probability', 'Restarts', 'Read, in matrices', 'Seconds', 'Penalty', 'In the paper'], lines)}

The target, to pay less than the paper's ${papers} at 1/8, is ${verdicts.join(', and ')}.`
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
