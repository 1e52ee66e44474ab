// Reads what a fleet's run has published, and merges each window with its late parts as a reader does.
const assert = require('node:assert/strict')
const { typescriptKernels: kernels } = require('../../../dist/kernels/typescript')
const { deviceQRowsFormat, deviceResultFormat } = require('../../../dist/serde/records/fleet')
const { lateQFormat } = require('../../../dist/serde/records/late')
const { mergeWindow } = require('../../../dist/sinks/merged-window')
const { Spool } = require('../../../dist/input/files/io/spool')
const { decoded, latePartsOf } = require('../check')
const { rowsOf } = require('../check-numbers')

const nameOf = ({ key, window }) => `window ${window} of ${key}`
const partNameOf = (part) => `${nameOf(part)} ${JSON.stringify(part.first)}`

function groupBy(items, keyOf) {
  const groups = new Map()
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), [])
    groups.get(keyOf(item)).push(item)
  }
  return groups
}

function latePiecesOf(world, run) {
  return run.channels.includes('late-q') ? decoded(world, run, 'late-q', lateQFormat).flatMap((one) => one.pieces) : []
}

/** Each window as `{ key, window, name, onTime, parts }`. A part, `onTime` among them, has the `pieces` of its Q. */
function publishedWindows(world, run) {
  const q = groupBy(decoded(world, run, 'q', deviceQRowsFormat), nameOf)
  const lateQ = groupBy(latePiecesOf(world, run), partNameOf)
  const take = (pieces, name) => [pieces.get(name) ?? [], pieces.delete(name)][0]
  const parts = [
    ...decoded(world, run, 'results', deviceResultFormat).map((one) => ({ ...one, pieces: take(q, nameOf(one)) })),
    ...latePartsOf(world, run).map((one) => ({ ...one, late: true, pieces: take(lateQ, partNameOf(one)) })),
  ]
  assert.deepEqual([...q.keys(), ...lateQ.keys()], [], 'Rows of Q: some belong to no result.')
  return Array.from(groupBy(parts, nameOf), ([name, own]) => {
    const results = own.filter(({ late }) => !late)
    assert(results.length <= 1, `Results: ${name} has ${results.length}.`)
    return { name, key: own[0].key, window: own[0].window, onTime: results[0], parts: own }
  })
}

/** The rows of a piece of Q, as `{ timeMs, q, cells }`. Only a run that keeps its input has `cells`. */
function rowsOfPiece({ times, matrix, input }, columns) {
  const [q, a] = [rowsOf(matrix), input && rowsOf(input)]
  const cellsOf = (values) => Object.fromEntries(columns.map((name, j) => [name, values[j]]))
  return Array.from(times, (timeMs, i) => ({ timeMs, q: q[i], cells: a && cellsOf(a[i]) }))
}

/** The whole window's `result`, and the `rows` of its Q. */
async function merged({ key, window, onTime, parts }, { manifest, settings }) {
  const stored = parts
    .filter(({ late }) => late)
    .map((part) => ({ load: () => part, pieces: part.pieces.map((piece) => () => piece) }))
  const context = { manifest, kernels, spool: settings.rOnly ? undefined : new Spool() }
  const whole = await mergeWindow(onTime, stored, context)
  const rows = []
  for (const piece of onTime?.pieces ?? []) {
    assert.equal(piece.firstRow, rows.length, `Rows of Q: window ${window} of ${key} has them out of order.`)
    rows.push(...rowsOfPiece((await whole.onTime?.(piece)) ?? piece, whole.result.columns))
  }
  for await (const piece of whole.late?.() ?? []) rows.push(...rowsOfPiece(piece, whole.result.columns))
  return { result: whole.result, rows }
}

module.exports = { groupBy, latePiecesOf, merged, nameOf, publishedWindows, rowsOfPiece }
