const { loadKernels } = require('../../dist/kernels/variants')
const { rowRange, transpose } = require('../../dist/kernels/matrix')
const { findRun } = require('../../dist/runs/catalogue')
const { encodePackedRows } = require('../../dist/input/formats/own/encoders')
const { PARTITIONS } = require('../support/cluster')
const { count, table } = require('../support/format')
const { check, seededRandom } = require('../support/matrix')
const { METHODS } = require('./paper')

const COLUMNS = 10
const BLOCKS = 20
const BLOCK_ROWS = 1000
const EXPONENTS = [0, 2, 4, 6, 7, 8, 9, 10, 12, 14, 15, 16]

/** U·Σ·Vᵀ, with random orthogonal U and V, and singular values that fall evenly from 1 on a log scale. */
async function conditioned(rows, exponent) {
  const { kernels } = loadKernels()
  const random = seededRandom(1)
  const orthogonal = async (m) =>
    (await kernels.qr({ rows: m, columns: COLUMNS, data: new Float64Array(m * COLUMNS).map(() => random() - 0.5) })).q
  const [u, v] = [await orthogonal(rows), await orthogonal(COLUMNS)]
  const scaled = v.data.map((x, at) => x * 10 ** ((-exponent * (at % COLUMNS)) / (COLUMNS - 1)))
  return kernels.multiply(u, transpose({ ...v, data: scaled }))
}

async function publish(cluster, matrix, blockRows) {
  const topic = await cluster.newTopic()
  for (let b = 0; b < BLOCKS; b++) {
    const value = encodePackedRows({
      columns: null,
      matrix: rowRange(matrix, b * blockRows, (b + 1) * blockRows),
      times: null,
    })
    await cluster.log.append([{ topic, partition: b % PARTITIONS, key: null, value }])
  }
  return topic
}

async function measure({ scale, cluster }) {
  const blockRows = Math.min(10 * BLOCK_ROWS, Math.max(COLUMNS, Math.round(BLOCK_ROWS * scale)))
  const rows = BLOCKS * blockRows
  const levels = []
  for (const exponent of EXPONENTS) {
    const topic = await publish(cluster, await conditioned(rows, exponent), blockRows)
    const methods = {}
    for (const [name, { options }] of Object.entries(METHODS)) {
      const { result } = await cluster.submit(topic, { ...options, blockRows, verify: true })
      const { status, orthogonality, residual, warnings } = result
      check(result.rows === rows && (status === 'failed' || orthogonality !== null), `${name} was not verified`)
      console.error(`condition 1e${exponent}, ${name}: ${orthogonality?.toExponential(1) ?? status}`)
      await cluster.removeRun(await findRun(cluster.log, result.job, result.run), 0)
      methods[name] = { orthogonality, residual, warned: warnings.length > 0 }
    }
    levels.push({ exponent, methods })
    await cluster.remove([topic], 0)
  }
  return { rows, columns: COLUMNS, levels }
}

function describe({ rows, columns, levels }) {
  const cell = ({ orthogonality, warned }) =>
    orthogonality === null ? 'failed' : `${orthogonality.toExponential(1)}${warned ? ' !' : ''}`
  const lines = levels.map(({ exponent, methods }) => [`1e${exponent}`, ...Object.values(methods).map(cell)])
  const residual = Math.max(...levels.map(({ methods }) => methods.direct.residual))
  return `‖QᵀQ − I‖₂ for a ${count(rows)}×${columns} matrix in ${BLOCKS} blocks. A ! marks a result that carried a warning.

${table(['Condition', ...Object.keys(METHODS)], lines)}

The largest ‖A − QR‖₂/‖R‖₂ of \`direct\` was ${residual.toExponential(1)}.`
}

function chart({ levels }) {
  const series = Object.keys(METHODS).map((name) => ({
    name,
    points: levels.map(({ exponent, methods }) => [10 ** exponent, methods[name].orthogonality]),
  }))
  const panel = {
    title: 'Loss of orthogonality; a line stops where its method fails',
    x: 'condition number',
    y: '‖QᵀQ − I‖₂',
  }
  return {
    title: 'Loss of orthogonality against the condition number',
    panels: [{ ...panel, xScale: 'log', yScale: 'log', series }],
  }
}

module.exports = { needsKafka: true, runs: 1, measure, describe, chart }
