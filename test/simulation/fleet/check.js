// Judges what a fleet's run has published by what was sent. It knows nothing of when windows close, or why.
const assert = require('node:assert/strict')
const { shardCheckpointFormat } = require('../../../dist/serde/records/fleet-state')
const { deadLetterFormat } = require('../../../dist/serde/records/published')
const { assertSame, decoded } = require('../check')
const { checkNumbers } = require('../check-numbers')
const { modelWindows, paneRules } = require('../model')
const { checkScores } = require('./check-detection')
const { checkRaggedWindow } = require('./check-ragged')
const { groupBy, merged, nameOf, publishedWindows } = require('./output')

const idOf = ({ partition, offset, index }) => `${partition}/${offset}/${index}`
const sum = (items, termOf) => items.reduce((total, item) => total + termOf(item), 0)
const samplesIn = (readings) => sum(readings, ({ cells }) => Object.keys(cells).length)
const counted = ({ samples }) => sum(Object.values(samples), Number)

function readingsOf(world, run, stops) {
  return stops.flatMap((stop, partition) =>
    world.input[partition]
      .committed()
      .filter(({ offset }) => offset >= (run.manifest.startOffsets[partition] ?? 0) && offset < stop)
      .flatMap(({ offset, rows }) => rows.map((reading, index) => ({ ...reading, partition, offset, index }))),
  )
}

/** One device's rows, as `{ timeMs, cells }`: one for each round, or for each tick of --every. A retry adds nothing. */
function rowsSent(readings, { everyMs, aggregate }) {
  const distinct = new Map(readings.map((reading) => [JSON.stringify([reading.timeMs, reading.cells]), reading]))
  const inOrder = [...distinct.values()].sort((a, b) => a.timeMs - b.timeMs)
  const rounds = groupBy(inOrder, ({ roundMs }) => (everyMs ? Math.floor(roundMs / everyMs) * everyMs : roundMs))
  return Array.from(rounds, ([timeMs, round]) => {
    const samples = round.flatMap(({ cells }) => Object.entries(cells))
    const cells = Array.from(
      groupBy(samples, ([column]) => column),
      ([column, all]) => [column, aggregate === 'last' ? all.at(-1)[1] : sum(all, ([, x]) => x) / all.length],
    )
    return { timeMs, cells: Object.fromEntries(cells) }
  })
}

function windowsSent(key, rows, settings) {
  const panes = groupBy(rows, ({ timeMs }) => paneRules(settings).paneOf(timeMs))
  const filled = Array.from(panes, ([start, own]) => ({ start, rows: own, rejected: 0, skipped: 0 }))
  return modelWindows(filled, settings).map(({ window, rows }) => [nameOf({ key, window }), rows])
}

/** `isClosed` says that a bounded run has closed every window, so that nothing is left to wait. */
async function checkFleet(world, run, { stops, scenario, isClosed }, tally = world.tally) {
  const { settings } = run
  const { devices } = scenario.input
  const readings = readingsOf(world, run, stops)
  const letters = decoded(world, run, 'dead-letters', deadLetterFormat)
  const good = checkDeadLetters(readings, letters, scenario)
  const byDevice = groupBy(good, ({ key }) => key)
  const rows = new Map(Array.from(byDevice, ([key, own]) => [key, rowsSent(own, settings.fleet)]))
  const sent = new Map([...rows].flatMap(([key, own]) => windowsSent(key, own, settings)))
  const windows = publishedWindows(world, run)
  const isRagged = scenario.theme === 'ragged'
  // A counter's first sample makes no row, and so perhaps no window.
  const required = [...sent].filter(([, own]) => !scenario.input.counter || own.length > 1).map(([name]) => name)
  const found = windows.filter((one) => required.includes(one.name) || (!sent.has(one.name) && hasRows(one)))
  assertSame(found.map(({ name }) => name).sort(), required.sort(), 'Results')

  for (const published of windows) {
    const { name, key, window, parts } = published
    const device = devices.find((one) => one.key === key)
    const whole = await merged(published, run)
    const { result } = whole
    const a = isRagged
      ? checkRaggedWindow(published, whole, { readings: byDevice.get(key), letters, device, scenario, windows })
      : checkWholeWindow(name, whole, sent.get(name) ?? [], scenario)
    const q = settings.rOnly ? null : whole.rows.map((row) => row.q)
    checkNumbers({ ...result, window: `${window} of ${key}` }, a, q, {
      ...settings,
      layout: { columns: result.columns },
    })
    // Lateness loses nothing, but it must have a cause. A pod cannot tell its own windows from those of dropped ones.
    const mayBeLate = device.trouble || !scenario.isMostlySound || isRagged || scenario.theme === 'pods'
    // A job learns of an added partition only after a moment.
    const isExplained = ({ late, summary, first }) => !late || !summary || first.partition >= scenario.partitions
    assert(
      mayBeLate || parts.every(isExplained),
      `Rows of ${name} were late, though they were sent in order and on time.`,
    )
    tally(result.late > 0 ? 'merged window of a device' : 'window of a device')
    if (parts.some(({ blocks }) => blocks > 1)) tally('window of a device, in several blocks')
  }
  if (scenario.theme !== 'overlapping') checkCounts(windows, byDevice, settings)
  if (!isClosed) return
  checkTotals(world, run, samplesIn(readings.filter(({ fault }) => !fault)))
  if (settings.fleet.learn) checkScores(world, run, rows, scenario)
  for (const { trouble } of devices) if (trouble) tally(`device: ${trouble.kind}`)
  for (const { reason } of letters) tally(`${reason} sample of a fleet`)
  if (byDevice.size > settings.fleet.maxDevices) tally('fleet of more devices than its limit')
}

function hasRows({ parts }) {
  return parts.some(({ rows, summary }) => rows > 0 || summary)
}

/** Returns the readings that must be in windows. Only where windows overlap may any be late, and only if sent so. */
function checkDeadLetters(readings, letters, { theme, input }) {
  const lateIds = new Set(letters.filter(({ reason }) => reason === 'late').map(idOf))
  const seen = new Set()
  const isRetry = ({ key, timeMs, cells }) => seen.size === seen.add(JSON.stringify([key, timeMs, cells])).size
  const isLate = (reading) => theme === 'overlapping' && lateIds.has(idOf(reading))
  const good = readings.filter((reading) => !reading.fault && !isLate(reading))
  good.forEach(isRetry)
  const mayBeLate = (reading) => isRetry(reading) || input.devices.find(({ key }) => key === reading.key).trouble
  assertSame(
    letters
      .filter(({ reason }) => reason !== 'missing' || theme !== 'ragged')
      .map((letter) => `${idOf(letter)} ${letter.reason}`)
      .sort(),
    readings
      .filter((reading) => reading.fault || (isLate(reading) && mayBeLate(reading)))
      .map((reading) => `${idOf(reading)} ${reading.fault ?? 'late'}`)
      .sort(),
    'Dead letters',
  )
  return good
}

/** The window has exactly the rows that were sent. Returns them in the order of its Q. */
function checkWholeWindow(name, { result, rows }, sent, { settings, input }) {
  const shape = (count, columns) => `${name} (${count} rows of ${count > 0 ? columns : 'nothing'})`
  assertSame([shape(result.rows, result.columns)], [shape(sent.length, input.sensors)], 'Results')
  const timesOf = (all) => all.map(({ timeMs }) => timeMs).sort((a, b) => a - b)
  assertSame(timesOf(rows), settings.rOnly ? [] : timesOf(sent), `Rows of Q, in ${name}`)
  const byTime = new Map(sent.map((row) => [row.timeMs, row]))
  const inOrder = settings.rOnly ? sent : rows.map(({ timeMs }) => byTime.get(timeMs))
  return inOrder.map(({ cells }) => result.columns.map((column) => cells[column]))
}

/** A device's windows count each of its samples once. Those of a window with no result may have to wait for the next. */
function checkCounts(windows, byDevice, settings) {
  const { paneOf } = paneRules(settings)
  for (const [key, readings] of byDevice) {
    const own = windows.filter((one) => one.key === key)
    const hasResult = ({ timeMs }) => own.some(({ window, onTime }) => onTime && window === paneOf(timeMs))
    const [least, most] = [samplesIn(readings.filter(hasResult)), samplesIn(readings)]
    const count = sum(own, ({ parts }) => sum(parts, counted))
    assert(count >= least && count <= most, `The windows of ${key} count ${count} samples, and ${most} were sent.`)
  }
}

function checkTotals(world, run, samples) {
  const shards = Array.from({ length: run.settings.fleet.shards }, (_, shard) => world.checkpoint(run, 'device', shard))
  const count = sum(shards, (checkpoint) => (checkpoint ? counted(shardCheckpointFormat.decode(checkpoint.fleet)) : 0))
  assert.equal(count, samples, `The job counts ${count} samples, and ${samples} were sent.`)
}

module.exports = { checkFleet }
