// Judges a run's summaries and rollups against its results and late parts.
const assert = require('node:assert/strict')
const { deviceResultFormat } = require('../../dist/serde/records/fleet')
const { latePartsFormat } = require('../../dist/serde/records/late')
const { resultFormat } = require('../../dist/serde/records/published')
const { entriesOf, summariesFormat } = require('../../dist/serde/records/summaries')
const { sliceLengths, sliceOf } = require('../../dist/topology/history-levels')
const { rootOf } = require('../../dist/topology/history/rollup')

/** Rows, parts, and each column's sum and sum of squares, all of which add up. */
function totalsOf(entries) {
  const totals = new Map()
  for (const { device, columns, rows, parts, unpack } of entries) {
    const { mean, matrix } = unpack()
    const column = (j) => Array.from({ length: matrix.rows }, (_, i) => matrix.data[i * matrix.columns + j])
    const values = columns.map((_, j) => column(j + 1).map((x, i) => x + column(0)[i] * mean[j]))
    const terms = [rows, parts, ...values.flatMap((x) => [x[0] * matrix.data[0], Math.hypot(...x) ** 2])]
    const sums = totals.get(`${device} ${columns}`) ?? []
    totals.set(
      `${device} ${columns}`,
      terms.map((term, i) => term + (sums[i] ?? 0)),
    )
  }
  return totals
}

function checkRollup(rollup, covered) {
  const [actual, expected] = [totalsOf(entriesOf(rollup)), totalsOf(covered)]
  assert.deepEqual([...actual.keys()].sort(), [...expected.keys()].sort(), 'A rollup has other devices than it covers.')
  for (const [name, sums] of expected) {
    const near = (sum, i) => Math.abs(sum - actual.get(name)[i]) <= 1e-10 * Math.max(...sums)
    assert(sums.every(near), `A rollup of ${name} is not the sum of what it covers.`)
  }
}

/** Each part has one summary, and each summary is in one rollup, in the checkpoint, or beyond what the stage has read. */
function checkHistory(world, run) {
  if (!run.channels.includes('summaries')) return
  const decoded = (channel, format) =>
    world.history(run, channel).flatMap((all) => all.map(({ value }) => format.decode(value)))
  const results = decoded('results', run.settings.fleet ? deviceResultFormat : resultFormat)
  const late = decoded('late', latePartsFormat).flatMap(({ parts }) => parts)
  const published = [
    ...results.filter(({ error }) => error === null),
    ...late.map((part) => ({ ...part, ...part.summary })),
  ]
  assert.deepEqual(
    decoded('summaries', summariesFormat)
      .flatMap(entriesOf)
      .map(({ device, start, rows }) => `${device} ${start} ${rows}`)
      .sort(),
    published
      .filter(({ rows }) => rows > 0)
      .map(({ key = '', window, rows }) => `${key} ${window} ${rows}`)
      .sort(),
    'The summaries are not those of the published parts.',
  )
  if (!run.channels.includes('rollups')) return

  const checkpoint = world.checkpoint(run, 'rollup', 0) ?? { positions: [], fleet: null }
  const rollups = decoded('rollups', summariesFormat).sort((a, b) => a.sequence - b.sequence)
  const root = rootOf(checkpoint)
  assert.deepEqual(
    rollups.map(({ sequence }) => sequence),
    [...Array(root.sequence).keys()],
    'Rollups were lost or repeated.',
  )
  const lengths = sliceLengths(run.settings)
  const covered = new Map([root, ...rollups].map((holder) => [holder, []]))
  for (const channel of ['summaries', 'rollups']) {
    for (const [partition, records] of world.history(run, channel).entries()) {
      const level = channel === 'summaries' ? 0 : partition + 1
      const position = checkpoint.positions.find((at) => at.channel === channel && at.partition === partition)
      for (const { value, offset, lastOffset: end = offset } of records) {
        const record = summariesFormat.decode(value)
        for (const entry of entriesOf(record)) {
          const place = `${level} ${record.covers[0]?.shard ?? partition} ${sliceOf(entry.start, lengths[level])}`
          const has = (c) =>
            `${c.level} ${c.shard} ${c.start}` === place && c.readFrom <= offset && c.from <= end && end < c.to
          const holders = [...covered.keys()].filter(({ covers }) => covers.some(has))
          assert.equal(
            holders.length,
            Number(end < position?.processedTo),
            `The summary at ${channel}/${partition}/${end} is covered wrongly.`,
          )
          covered.get(holders[0])?.push(entry)
        }
      }
    }
  }
  for (const rollup of rollups) checkRollup(rollup, covered.get(rollup))
  if (rollups.length > 0) world.tally('rollups')
}

module.exports = { checkHistory }
