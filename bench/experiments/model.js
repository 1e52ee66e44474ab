const { trafficOf } = require('../../dist/topology/planning/capacity')
const { defaultFanIn } = require('../../dist/topology/settings')
const { Bandwidth, lowerBound } = require('../support/bandwidth')
const { PARTITIONS } = require('../support/cluster')
const { figure, size, widthTable } = require('../support/format')
const { TestMatrix } = require('../support/matrix')
const { byWidth, mapValues, race } = require('../support/race')
const { METHODS, STEP_SHARES, atWidth } = require('./paper')

const BYTES = 200e6
const WARM_UP_BYTES = 20e6
/** A block for each partition. */
const LEAST_BYTES = PARTITIONS * 960e3

function modelled({ rows, columns, blockRows }, options) {
  const workload = { refine: false, rOnly: false, ...options, rows, columns, blockRows }
  const { readBytes, writtenBytes } = trafficOf({
    ...workload,
    partitions: PARTITIONS,
    fanIn: defaultFanIn(columns),
    labelBytes: 0,
  })
  return { readBytes, writtenBytes }
}

async function measure(context) {
  const { widths, runs, scale, cluster } = context
  const bytes = BYTES * scale
  const bandwidth = await Bandwidth.start(context, bytes)
  await cluster.warmUp(
    new TestMatrix(4, Math.min(bytes, WARM_UP_BYTES)),
    Object.values(METHODS).map(({ options }) => options),
  )
  const entries = await byWidth(widths, (columns, label) =>
    cluster.withPacked(new TestMatrix(columns, bytes), (whole) =>
      // Householder's matrix is cut so that its many passes move about as much as direct's two.
      cluster.withPacked(new TestMatrix(columns, Math.max(LEAST_BYTES, (2 * bytes) / (columns + 2))), async (cut) => {
        const inputs = mapValues(METHODS, (_, name) => (name === 'householder' ? cut : whole))
        const ours = mapValues(
          METHODS,
          ({ options }, name) =>
            () =>
              cluster.factor(inputs[name], options, { meter: true }),
        )
        const { java, ...times } = await race(label, { ...ours, java: () => bandwidth.measure(bytes) }, runs)
        const methods = mapValues(inputs, ({ matrix }, name) => ({
          bytes: matrix.bytes,
          model: modelled(matrix, METHODS[name].options),
          ...times[name],
        }))
        return { java, methods }
      }),
    ),
  )
  await bandwidth.stop()
  return entries
}

const overOwnBound = ({ seconds, model }, { java }) => seconds / lowerBound(model, java)

function overPapersBound({ seconds, bytes }, { java, columns }, name) {
  const [reads, writes] = METHODS[name].passes(columns)
  return seconds / lowerBound({ readBytes: reads * bytes, writtenBytes: writes * bytes }, java)
}

function describe(entries) {
  const byMethod = (cell) =>
    widthTable(
      entries,
      mapValues(METHODS, (_, name) => (entry) => cell(entry.methods[name], entry, name)),
    )
  const passes = ({ readBytes, writtenBytes }, bytes) =>
    `${figure(readBytes / bytes)} + ${figure(writtenBytes / bytes)}`
  const percents = (parts) => parts?.map((part) => Math.round(100 * part)).join(' / ')
  const shares = ({ step1, step2, step3 }) =>
    percents([step1, step2, step3].map((step) => step / (step1 + step2 + step3)))
  const parts = {
    'Sizes and bandwidth': widthTable(entries, {
      Matrix: ({ methods }) => size(methods.direct.bytes),
      'Matrix for householder': ({ methods }) => size(methods.householder.bytes),
      'Read, MB/s': ({ java }) => java.readRate / 1e6,
      'Write, MB/s': ({ java }) => java.writeRate / 1e6,
    }),
    "Bytes read + written, in multiples of the matrix, as counted on the topics (and the model's)": byMethod(
      (method) => `${passes(method, method.bytes)} (${passes(method.model, method.bytes)})`,
    ),
    'Seconds (and the lower bound for our bytes)': byMethod(
      ({ seconds, model }, { java }) => `${figure(seconds)} (${figure(lowerBound(model, java))})`,
    ),
    'Time over the bound for our bytes': byMethod(overOwnBound),
    "Time over the bound for the paper's bytes (and the paper's own result)": byMethod((method, entry, name) => {
      const theirs = atWidth(METHODS[name].overBound, entry.columns)
      return `${figure(overPapersBound(method, entry, name))}${theirs ? ` (${figure(theirs)})` : ''}`
    }),
    'Percent of the time in steps 1 / 2 / 3': widthTable(entries, {
      ...mapValues(
        METHODS,
        (_, name) =>
          ({ methods }) =>
            shares(methods[name]),
      ),
      'direct, in the paper': ({ columns }) => percents(atWidth(STEP_SHARES, columns)),
    }),
  }
  return Object.entries(parts)
    .map(([title, text]) => `${title}:\n\n${text}`)
    .join('\n\n')
}

function chart(entries) {
  const panels = Object.entries(METHODS).map(([name, { overBound }]) => {
    const points = (valueOf) =>
      entries.map((entry) => [entry.columns, valueOf(entry.methods[name], entry, name) ?? null])
    const series = [
      { name: 'here, for our bytes', points: points(overOwnBound) },
      { name: "here, for the paper's bytes", points: points(overPapersBound) },
      {
        name: 'Benson, Gleich and Demmel',
        style: ':',
        points: points((_, { columns }) => atWidth(overBound, columns)),
      },
    ]
    return {
      title: name,
      x: 'columns',
      y: 'time over the lower bound',
      categories: entries.map(({ columns }) => columns),
      series,
    }
  })
  return { title: "Each method's time over its lower bound, beside the paper's", panels }
}

module.exports = { needsKafka: true, runs: 3, measure, describe, chart }
