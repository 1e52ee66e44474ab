// Writes the input. Each record carries `rows`, the truth that the checker judges by: it never decodes the input.
const { encodePackedRows, encodeRow } = require('../../dist/input/formats/own/encoders')

const DAY_MS = 86_400_000

/** Rows are `{ timeMs, values, skipped, fault }`. */
function recordOf(rows, { layout }, packed = rows.length > 1) {
  const columns = [...layout.columns, 'device']
  const cells = rows.flatMap(({ values, skipped }) => [...values, skipped ? 2 : 1])
  const matrix = { rows: rows.length, columns: columns.length, data: Float64Array.from(cells) }
  const value = packed
    ? encodePackedRows({ columns, matrix, times: Float64Array.from(rows, ({ timeMs }) => timeMs) })
    : encodeRow({ columns, timeMs: rows[0].timeMs, values: cells })
  return { key: Buffer.from('sensor'), value, rows }
}

function drawValues(random, columns, shape) {
  const values = columns.map(() => 2 * random.fraction() - 1)
  if (shape === 'duplicate' && values.length > 1) values[1] = values[0]
  if (shape === 'zero') values[0] = 0
  return shape === 'constant' ? values.fill(1, 0, 2) : values
}

function drawRow(random, { settings, input }, nowMs, packed) {
  const row = {
    timeMs: nowMs - input.behindMs,
    values: drawValues(random, settings.layout.columns, input.shape),
    skipped: settings.layout.where !== null && random.chance(0.3),
    fault: null,
  }
  if (random.chance(input.disorderRate)) row.timeMs += random.between(-700, 400)
  if (!random.chance(input.badRate)) return row
  const flaw = random.pick(['missing', 'future', packed ? 'no-time' : 'missing'])
  if (flaw === 'future') return { ...row, timeMs: nowMs + random.pick([DAY_MS, settings.maxSkewMs + 20]) }
  if (flaw === 'no-time') return { ...row, timeMs: NaN, fault: flaw }
  return { ...row, values: row.values.with(0, NaN), fault: flaw }
}

function drawRecord(random, scenario, nowMs) {
  if (random.chance(scenario.input.badRate / 3)) {
    const fault = random.pick(['tombstone', 'undecodable'])
    return { key: null, value: fault === 'tombstone' ? null : Buffer.from('noise'), rows: [{ timeMs: NaN, fault }] }
  }
  const packed = random.chance(0.4)
  const rows = Array.from({ length: packed ? random.between(1, 7) : 1 }, () => drawRow(random, scenario, nowMs, packed))
  return recordOf(rows, scenario.settings, packed)
}

async function produce(world, scenario, random) {
  const { timeline, broker } = world
  const { records, transactional, addedPartitions } = scenario.input
  const growAt = Array.from({ length: addedPartitions }, () => random.between(0, records))
  for (let count = 0; count < records; count++) {
    if (growAt.includes(count)) world.growInput(world.input.length + 1)
    const partition = random.pick(world.input)
    const record = drawRecord(random, scenario, timeline.nowMs)
    if (transactional && random.chance(0.5)) {
      const producer = broker.fence(`producer-${count}`)
      const outcome = random.pick(['committed', 'committed', 'aborted'])
      broker.send(producer, [{ ...partition.at, ...record }])
      timeline.after(random.pick([0, 20, 600]), () => broker.end(producer, outcome))
    } else {
      partition.append(record)
    }
    await timeline.sleep(random.pick([0, 0, 0, 5, 5, 30, 100, 500]))
  }
}

module.exports = { produce, recordOf }
