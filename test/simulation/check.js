// Judges what a run has published.
const assert = require('node:assert/strict')
const { typescriptKernels: kernels } = require('../../dist/kernels/typescript')
const { decisionFormat, sealFormat } = require('../../dist/serde/records/pipeline')
const { deadLetterFormat, qRowsFormat, resultFormat, scoresFormat } = require('../../dist/serde/records/published')
const { latePartsFormat, lateQFormat } = require('../../dist/serde/records/late')
const { mergeWindow } = require('../../dist/sinks/merged-window')
const { Spool } = require('../../dist/input/files/io/spool')
const { checkDecisions } = require('./check-decisions')
const { checkNumbers, rowsOf } = require('./check-numbers')
const { modelPartition, modelWindows } = require('./model')

const PUBLISHED = ['results', 'q', 'dead-letters', 'scores', 'alarms', 'late', 'late-q']
const BETWEEN_STAGES = ['q-blocks', 'tree', 'tree-tops', 'factors', 'carries', 'round-q-blocks', 'round-r-blocks']

function decoded(world, run, channel, format) {
  return world.history(run, channel).flatMap((records) => records.map(({ value }) => format.decode(value)))
}

/** Each row of Q, with the identity of its input row. */
function qRowsOf(world, run) {
  return decoded(world, run, 'q', qRowsFormat).flatMap(({ window, partition, matrix, sources }) => {
    const ids = sources.flatMap(({ offset, index, count }) =>
      Array.from({ length: count }, (_, i) => `${partition}/${offset}/${index + i}`),
    )
    return rowsOf(matrix).map((values, i) => ({ window, id: ids[i], values }))
  })
}

const resultsOf = (world, run) => decoded(world, run, 'results', resultFormat)

function lettersOf(world, run) {
  const letters = decoded(world, run, 'dead-letters', deadLetterFormat)
  return letters.map(({ partition, offset, index, reason }) => `${partition}/${offset}/${index} ${reason}`)
}

function assertSame(actual, expected, what) {
  const at = [...actual, null].findIndex((item, i) => item !== (expected[i] ?? null))
  assert(at < 0, `${what}: found ${actual[at] ?? 'no more'} where ${expected[at] ?? 'no more'} belongs.`)
}

/** `stops` is how far each partition was to be read. */
async function checkOutput(world, run, { stops, sessions, idleMs }) {
  const { settings } = run
  const recorded = world.history(run, 'decisions').flat()
  const partitions = stops.map((stop, partition) => {
    const start = run.manifest.startOffsets[partition] ?? 0
    const records = world.input[partition].committed().filter(({ offset }) => offset >= start && offset < stop)
    const decisions = recorded
      .filter(({ key }) => String(key) === `${partition}`)
      .map(({ value, timeMs }) => ({
        ...decisionFormat.decode(value),
        madeAtMs: timeMs,
      }))
    return { records, decisions, ...modelPartition(partition, records, decisions, settings) }
  })
  const panes = partitions.flatMap((partition) => partition.panes)
  const letters = partitions.flatMap((partition) => partition.letters)
  assertSame(lettersOf(world, run), letters, 'Dead letters')
  const windows = modelWindows(panes, settings)
  const late = partitions.flatMap((partition) => partition.late)
  checkWindows(world, run, windows)
  await checkLateParts(world, run, windows, late)
  if (settings.baseline !== null) checkScores(world, run, [...panes, ...late])
  checkBroadcast(world, run)
  checkDecisions(world, run, { partitions, sessions, idleMs })
  for (const letter of letters) world.tally(`${letter.split(' ')[1]} row`)
}

function checkWindows(world, run, windows) {
  const results = resultsOf(world, run)
  const line = ({ window, rows, rejected, skipped }) =>
    `window ${window} (${rows.length ?? rows} rows, ${rejected} rejected, ${skipped} skipped)`
  assertSame(results.map(line), windows.map(line), 'Results')

  const q = qRowsOf(world, run)
  const withQ = windows.filter((_, i) => !run.settings.rOnly && results[i].error === null)
  const expected = withQ.flatMap(({ window, rows }) => rows.map(({ id }) => `${id} of window ${window}`))
  assertSame(q.map(({ id, window }) => `${id} of window ${window}`).sort(), expected.sort(), 'Rows of Q')

  const qById = new Map(q.map(({ id, values }) => [id, values]))
  for (const [i, { rows }] of windows.entries()) {
    const a = rows.map(({ values }) => values)
    checkNumbers(results[i], a, run.settings.rOnly ? null : rows.map(({ id }) => qById.get(id)), run.settings)
    world.tally('window')
  }
}

/** Each window that has late rows, merged as a reader does it, must be the factorization of all its rows. */
async function checkLateParts(world, run, windows, late) {
  const { settings, manifest } = run
  const parts = latePartsOf(world, run)
  const starts = (items, field) => [...new Set(items.map((item) => item[field]))].sort((a, b) => a - b)
  assertSame(starts(parts, 'window'), starts(late, 'start'), 'Windows with late parts')
  if (parts.length === 0) return
  const pieces = settings.rOnly ? [] : decoded(world, run, 'late-q', lateQFormat).flatMap((record) => record.pieces)
  const [results, onTimeQ] = [resultsOf(world, run), qRowsOf(world, run)]
  for (const window of starts(parts, 'window')) {
    const shares = [...windows.filter((one) => one.window === window), ...late.filter(({ start }) => start === window)]
    const rows = shares.flatMap((share) => share.rows)
    const stored = parts
      .filter((part) => part.window === window)
      .map((part) => ({
        load: () => part,
        pieces: pieces
          .filter(({ first }) => JSON.stringify(first) === JSON.stringify(part.first))
          .map((piece) => () => piece),
      }))
    const onTime = results.find((result) => result.window === window)
    const spool = settings.rOnly ? undefined : new Spool()
    const merged = await mergeWindow(onTime, stored, { manifest, kernels, spool })
    const rejected = shares.reduce((sum, share) => sum + share.rejected, 0)
    assert.deepEqual([merged.result.rows, merged.result.rejected], [rows.length, rejected], `Merged window ${window}`)
    if (merged.result.late === 0 || merged.result.error !== null) continue

    const q = new Map()
    for (const { id, values } of onTimeQ.filter((row) => row.window === window))
      q.set(id, [
        ...(await merged.onTime({ matrix: { rows: 1, columns: values.length, data: Float64Array.from(values) } }))
          .matrix.data,
      ])
    for await (const { matrix, origins } of merged.late?.() ?? [])
      rowsOf(matrix).forEach((values, i) => q.set(origins.subarray(4 * i, 4 * i + 3).join('/'), values))
    // The other methods' rows on time are as good as their own window's condition allows, and no better.
    if (settings.algo !== 'direct' && settings.algo !== 'householder' && onTime?.rows > 0) continue
    const [a, tall] = [rows.map(({ values }) => values), rows.map(({ id }) => q.get(id))]
    checkNumbers(merged.result, a, settings.rOnly ? null : tall, settings)
    world.tally('merged window')
  }
}

function latePartsOf(world, run) {
  return run.channels.includes('late') ? decoded(world, run, 'late', latePartsFormat).flatMap(({ parts }) => parts) : []
}

function checkScores(world, run, panes) {
  const rows = panes.flatMap((pane) => pane.rows)
  const alarming = rows.filter(({ values }) => values[0] ** 2 > run.settings.baseline.t2Limit)
  for (const [channel, expected] of Object.entries({ scores: rows, alarms: alarming })) {
    const found = decoded(world, run, channel, scoresFormat).flatMap(({ partition, offset, scores }) =>
      scores.map(({ index }) => `${partition}/${offset}/${index}`),
    )
    assertSame(found.sort(), expected.map(({ id }) => id).sort(), `Rows in ${channel}`)
  }
}

function checkBroadcast(world, run) {
  const records = world.history(run, 'factors').flat()
  const durable = new Map(records.map((record) => [String(record.key), record]))
  for (const { key, value, atMs } of world.redis.history) {
    const record = durable.get(key)
    const committed = record?.value.equals(value) && record.transaction.endedAtMs <= atMs
    assert(committed, `Redis showed the factor ${key} before it was committed.`)
  }
}

/** The channels that hold records which no stage needs. The reducer keeps each partition's last seal. */
function unreclaimed(world, run) {
  // Where the tree's tops share the topic, those behind that seal stay with it.
  const parts = world
    .history(run, 'r-blocks')
    .flatMap((records) => {
      const last = records.findLastIndex(({ value }) => sealFormat.matches(value))
      return last < 0 ? [] : records.slice(last)
    })
    .reduce((sum, { offset, lastOffset = offset }) => sum + lastOffset - offset + 1, 0)
  const ownTopics = BETWEEN_STAGES.filter((channel) => run.topic(channel) !== run.topic('r-blocks'))
  const left = ownTopics.filter((channel) => world.kept(run, channel).length > 0)
  return world.kept(run, 'r-blocks').length > parts ? [...left, 'r-blocks'] : left
}

function checkSameBytes(world, run, replay) {
  for (const channel of PUBLISHED) {
    const [first, second] = [run, replay].map((one) => world.history(one, channel).flat())
    // Every partition's task writes to these, so only each one's own order is fixed.
    if (channel.startsWith('late'))
      for (const records of [first, second]) records.sort((a, b) => a.value.compare(b.value))
    const same = first.length === second.length && first.every(({ value }, i) => value.equals(second[i].value))
    assert(same, `The replay's ${channel} differ from the run's.`)
  }
}

module.exports = {
  assertSame,
  checkOutput,
  checkSameBytes,
  decoded,
  latePartsOf,
  lettersOf,
  qRowsOf,
  resultsOf,
  unreclaimed,
}
