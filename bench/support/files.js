// A test matrix as a file, and the command line that factors it.
const fs = require('node:fs')
const path = require('node:path')
const { TestMatrix, check } = require('./matrix')

const TSQR = path.join(__dirname, '..', '..', 'bin', 'tsqr.js')
const NPY_HEADER_BYTES = 128
/** A whole number of every window that a benchmark uses. */
const START_MS = 1_200_000_000_000

/** Synced, so that no write-back falls into a timed run. */
function writeBlocks(file, header, matrix, bytesOf) {
  const fd = fs.openSync(file, 'w')
  const blockBytes = matrix.converted(bytesOf)
  fs.writeFileSync(fd, header)
  for (let b = 0; b < matrix.count; b++) fs.writeFileSync(fd, blockBytes(b))
  fs.fsyncSync(fd)
  fs.closeSync(fd)
  return file
}

function writeNpy(file, matrix) {
  const fields = `{'descr': '<f8', 'fortran_order': False, 'shape': (${matrix.rows}, ${matrix.columns}), }`
  const header = Buffer.from(`${`\x93NUMPY\x01\0\0\0${fields}`.padEnd(NPY_HEADER_BYTES - 1)}\n`, 'latin1')
  header.writeUInt16LE(NPY_HEADER_BYTES - 10, 8)
  return writeBlocks(file, header, matrix, (block) => block)
}

const namesOf = (columns) => Array.from({ length: columns }, (_, j) => `c${j + 1}`)
const jsonOf = (row) => JSON.stringify(Object.fromEntries(Array.from(row, (value, j) => [`c${j + 1}`, value])))

/** Writes about `bytes` of CSV, or of JSON Lines if the name says so, and returns the matrix that it holds. */
function writeText(file, columns, bytes, { blockRows, decimals } = {}) {
  const isJson = file.endsWith('.jsonl')
  const sample = new TestMatrix(columns, 0, blockRows, decimals)
  const lineOf = (row) => `${isJson ? jsonOf(row) : row.join()}\n`
  const textOf = (block) => Buffer.from(sample.rowsOf(block).map(lineOf).join(''))
  const matrix = new TestMatrix(columns, (bytes * sample.bytes) / textOf(sample.blocks[0]).length, blockRows, decimals)
  writeBlocks(file, isJson ? '' : `${namesOf(columns).join()}\n`, matrix, textOf)
  return matrix
}

/** A CSV whose first column is the time in milliseconds. */
function writeTimedCsv(file, matrix, rowEveryMs) {
  const linesOf = matrix.converted((block) => matrix.rowsOf(block).map((row) => row.join()))
  const lines = [['time', ...namesOf(matrix.columns)].join()]
  for (let b = 0; b < matrix.count; b++)
    for (const line of linesOf(b)) lines.push(`${START_MS + (lines.length - 1) * rowEveryMs},${line}`)
  fs.writeFileSync(file, `${lines.join('\n')}\n`, { flush: true })
  return file
}

/** Checks the result that a process printed and the q.npy that it left in `folder`, then removes the folder. */
function checkNpyOutput(matrix, output, folder) {
  const result = JSON.parse(output)
  matrix.checkResult(result)
  const fd = fs.openSync(path.join(folder, 'q.npy'))
  const head = Buffer.alloc(4096)
  fs.readSync(fd, head)
  const [rows, dataStart] = [Number(/'shape': \((\d+)/.exec(head.toString('latin1'))[1]), 10 + head.readUInt16LE(8)]
  check(rows === matrix.rows && fs.fstatSync(fd).size === dataStart + matrix.bytes, 'q.npy has the wrong size')
  for (const b of [0, matrix.count >> 1, matrix.count - 1]) {
    const q = new Float64Array(matrix.blockRows * matrix.columns)
    fs.readSync(fd, q, 0, q.byteLength, dataStart + b * q.byteLength)
    check(matrix.reproduces(b, q, result.r), `QR is not A in block ${b} of q.npy`)
  }
  fs.closeSync(fd)
  fs.rmSync(folder, { recursive: true })
}

module.exports = { START_MS, TSQR, checkNpyOutput, jsonOf, writeNpy, writeText, writeTimedCsv }
