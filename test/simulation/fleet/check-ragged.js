// Rows with gaps may be built in more than one way, so here each cell and each sample is judged by itself.
const assert = require('node:assert/strict')
const { paneRules } = require('../model')
const { rowsOfPiece } = require('./output')
const { COUNTER_RATE } = require('./producer')

/** The samples of a round are within this long of its start. */
const ROUND_MS = 20

/** Without retries, in order of time. A counter's `value` is its rate. */
function samplesOf(readings, { counter }) {
  const all = readings.flatMap(({ timeMs, roundMs, cells }) =>
    Object.entries(cells).map(([column, value]) => [
      `${column} ${timeMs}`,
      { column, timeMs, roundMs, value: counter && column === 'a' ? COUNTER_RATE : value },
    ]),
  )
  return [...new Map(all).values()].sort((a, b) => a.timeMs - b.timeMs)
}

/** Every cell is a sample of its series: one of its own row, or else an earlier one, held. Returns those of the first kind. */
function usedIn(part, samples, name) {
  const rows = part.pieces.flatMap((piece) => rowsOfPiece(piece, part.columns))
  const cells = part.samples.used + (part.statistics.held ?? 0)
  assert.equal(cells, rows.length * part.columns.length, `The cells of ${name} are counted wrongly.`)
  return rows.flatMap(({ timeMs, cells }) =>
    Object.entries(cells).flatMap(([column, value]) => {
      const exact = Math.abs(value - COUNTER_RATE) < 1e-9 ? COUNTER_RATE : value
      const alike = samples.filter((sample) => sample.column === column && sample.value === exact)
      assert(alike.length > 0, `The row at ${timeMs} in ${name} has a value of ${column} that was never sent.`)
      const sample = alike.findLast((one) => one.timeMs < timeMs + ROUND_MS) ?? alike[0]
      return sample.timeMs < timeMs ? [] : [sample]
    }),
  )
}

/** Returns the rows of the merged window, in the order of its Q. */
function checkRaggedWindow(
  { name, key, window, parts },
  { result, rows },
  { readings, letters, device, scenario, windows },
) {
  const { settings, input } = scenario
  const { paneOf } = paneRules(settings)
  const samples = samplesOf(readings, input)
  const own = samples.filter(({ timeMs }) => paneOf(timeMs) === window)
  const used = new Set(parts.flatMap((part) => usedIn(part, samples, name)))
  const count = parts.reduce((sum, part) => sum + part.samples.used, 0)
  // A counter's rates are all alike, so they cannot be told apart.
  assert(input.counter || count === used.size, `There are ${used.size} samples in ${name}, and it counts ${count}.`)

  // A row may take in the first samples of the next window.
  const before = windows.find((one) => one.key === key && one.window === window - settings.windowMs)
  for (const part of before?.parts ?? []) for (const sample of usedIn(part, samples, name)) used.add(sample)
  const rejectedAt = letters.filter((letter) => `${letter.key}` === key).map(({ timeMs }) => timeMs)
  const firstCount = samples.find(({ value }) => value === COUNTER_RATE)
  for (const { column, timeMs, roundMs } of own.filter((sample) => !used.has(sample))) {
    const isLeftOut = parts.some(({ columns }) => !columns.includes(column))
    const isRejected = rejectedAt.some((rowMs) => rowMs <= timeMs && paneOf(rowMs) === window)
    // Each stretch of a troubled device's rows may have a first count of its own.
    const hasNoRate = input.counter && (device.trouble || roundMs === firstCount?.roundMs)
    assert(isLeftOut || isRejected || hasNoRate, `The sample of ${column} at ${timeMs} is lost from ${name}.`)
  }

  const rounds = new Set(own.map(({ roundMs }) => roundMs)).size
  if (parts.length === 1 && rounds < settings.blockRows && !input.counter) {
    const isGapless = (column) => own.filter((sample) => sample.column === column).length === rounds
    const least = rounds * [...new Set(own.map(({ column }) => column))].filter(isGapless).length
    const cells = result.rows * result.columns.length
    assert(cells >= least, `There are ${cells} cells in ${name}, and its series without gaps have ${least}.`)
  }
  assert.equal(rows.length, result.rows, `Rows of Q: ${name} has the wrong number.`)
  return rows.map(({ cells }) => result.columns.map((column) => cells[column]))
}

module.exports = { checkRaggedWindow }
