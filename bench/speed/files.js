// Whole processes on files of the shapes that telemetry has.
const fs = require('node:fs')
const path = require('node:path')
const { TSQR, writeNpy, writeText, writeTimedCsv } = require('../support/files')
const { count, size } = require('../support/format')
const { PEERS, python } = require('../support/install')
const { TestMatrix, check } = require('../support/matrix')
const { describePairs, racePair } = require('../support/pairs')
const { runProcess } = require('../support/processes')

const COLUMNS = 12
const TEXT_BYTES = 200e6
const POLARS = 'polars and NumPy'

const tsqr = (...args) => runProcess(process.execPath, [TSQR, 'run', '--in-process', '--json', '--input', ...args])
const numpy = async (...args) => runProcess(await python(), [path.join(PEERS, 'numpy_files.py'), ...args])
const linesOf = (output) => output.trimEnd().split('\n')

function checked(start, verify) {
  return async () => {
    const { seconds, output } = await start()
    verify(output)
    return seconds
  }
}

/** Each contender's singular values must agree with the first that were seen, and so with the other's. */
function agreement() {
  let first
  return (values) => {
    first ??= values
    const agrees = values.length === first.length && values.every((value, i) => Math.abs(value / first[i] - 1) < 1e-10)
    check(agrees, 'the singular values differ')
  }
}

function smallWindows({ folder, scale }) {
  const matrix = new TestMatrix(COLUMNS, 8 * COLUMNS * 60 * 10_000 * scale, 60)
  const file = writeTimedCsv(path.join(folder, 'a.csv'), matrix, 1000)
  const agree = agreement()
  return {
    work: `${count(matrix.count)} windows of 60×12 in a CSV, standardized`,
    peer: `${POLARS}, batched`,
    atLeast: 1,
    ours: checked(
      () => tsqr(file, '--time', 'time', '--window', '1m', '--standardize', '--r-only'),
      (output) => agree(linesOf(output).flatMap((line) => JSON.parse(line).singularValues)),
    ),
    theirs: checked(
      () => numpy('windows', file, path.join(folder, 'out.npz')),
      (output) => agree(JSON.parse(output).flat()),
    ),
  }
}

function wide(columns, { folder }) {
  const matrix = new TestMatrix(columns, 8 * columns * 20_000, 2000)
  const file = writeNpy(path.join(folder, 'a.npy'), matrix)
  const agree = agreement()
  const verify = (output) => agree(JSON.parse(output).singularValues)
  return {
    work: `R and the SVD of 20,000 × ${count(columns)}`,
    peer: 'NumPy',
    atLeast: 1,
    ours: checked(() => tsqr(file, '--r-only', '--svd'), verify),
    theirs: checked(() => numpy('wide', file, path.join(folder, 'out.npz')), verify),
  }
}

function sliding({ folder, scale }) {
  const rowsPerHop = 20
  const matrix = new TestMatrix(COLUMNS, 8 * COLUMNS * rowsPerHop * 10_000 * Math.max(scale, 0.2), rowsPerHop)
  const file = writeTimedCsv(path.join(folder, 'a.csv'), matrix, 1000 / rowsPerHop)
  const inWindowOf = (seconds) =>
    checked(
      () => tsqr(file, '--time', 'time', '--window', `${seconds}s`, '--hop', '1s'),
      (output) => {
        const windows = linesOf(output).map((line) => JSON.parse(line))
        check(windows.reduce((sum, { rows }) => sum + rows, 0) === seconds * matrix.rows, 'a row is in too few windows')
        // The full windows begin at each block in turn, and the first is the start of the matrix.
        const first = windows.find(({ rows }) => rows === seconds * rowsPerHop)
        new TestMatrix(COLUMNS, 8 * COLUMNS * first.rows, rowsPerHop).checkResult(first)
      },
    )
  return {
    work: `${count(matrix.count)} hops of 1 s in a window of 1,000 s`,
    peer: 'ours, in a window of 10 s',
    atLeast: 0.66,
    ours: inWindowOf(1000),
    theirs: inWindowOf(10),
  }
}

function textToR(name, label, { folder, scale }) {
  const file = path.join(folder, name)
  const matrix = writeText(file, COLUMNS, TEXT_BYTES * scale, { decimals: 15 })
  const verify = (output) => matrix.checkResult(JSON.parse(output))
  return {
    work: `${size(fs.statSync(file).size)} of ${label} with 17-digit numbers, to R`,
    peer: POLARS,
    atLeast: 0.8,
    ours: checked(() => tsqr(file, '--r-only'), verify),
    theirs: checked(() => numpy('r_only', file), verify),
  }
}

async function parquetToR(codec, { folder, scale }) {
  const matrix = new TestMatrix(COLUMNS, TEXT_BYTES * scale)
  const file = path.join(folder, 'a.parquet')
  await numpy('to_parquet', writeNpy(path.join(folder, 'a.npy'), matrix), file, codec)
  const verify = (output) => matrix.checkResult(JSON.parse(output))
  return {
    work: `${size(fs.statSync(file).size)} of Parquet with ${codec}, to R`,
    peer: POLARS,
    atLeast: 0.5,
    ours: checked(() => tsqr(file, '--r-only'), verify),
    theirs: checked(() => numpy('r_only', file), verify),
  }
}

function csvToQ({ folder, scale }) {
  const [file, out] = [path.join(folder, 'a.csv'), path.join(folder, 'out')]
  const matrix = writeText(file, COLUMNS, (TEXT_BYTES / 2) * scale)
  const qFile = path.join(out, 'q.csv')
  const verify = (output) => {
    const result = JSON.parse(output)
    matrix.checkResult(result)
    const lines = linesOf(fs.readFileSync(qFile, 'latin1')).slice(1)
    const first = lines.slice(0, matrix.blockRows).flatMap((line) => line.split(',').slice(-COLUMNS).map(Number))
    check(lines.length === matrix.rows && matrix.reproduces(0, first, result.r), 'QR is not A in q.csv')
    fs.rmSync(out, { recursive: true })
  }
  return {
    work: `${size(fs.statSync(file).size)} of CSV to q.csv`,
    peer: POLARS,
    atLeast: 0.8,
    ours: checked(() => tsqr(file, '--out', out), verify),
    theirs: checked(() => (fs.mkdirSync(out), numpy('q_csv', file, qFile)), verify),
  }
}

function startUp({ folder }) {
  const file = path.join(folder, 'a.csv')
  const matrix = writeText(file, 4, 0, { blockRows: 10 })
  const verify = (output) => matrix.checkResult(JSON.parse(output))
  return {
    work: 'Start-up, on a CSV of 10×4',
    peer: 'NumPy',
    atLeast: 1 / 1.5,
    ours: checked(() => tsqr(file, '--r-only'), verify),
    theirs: checked(() => numpy('tiny', file), verify),
  }
}

const PAIRS = [
  smallWindows,
  ...[256, 512, 1024].map((columns) => wide.bind(null, columns)),
  sliding,
  textToR.bind(null, 'a.csv', 'CSV'),
  textToR.bind(null, 'a.jsonl', 'JSON Lines'),
  ...['snappy', 'zstd'].map((codec) => parquetToR.bind(null, codec)),
  csvToQ,
  startUp,
]

async function measure(context) {
  await runProcess(await python(), ['-c', 'import numpy, polars'])
  const pairs = []
  for (const prepare of PAIRS) pairs.push(await racePair(await prepare(context), context.runs))
  return pairs
}

module.exports = { measure, describe: describePairs, targets: () => [] }
