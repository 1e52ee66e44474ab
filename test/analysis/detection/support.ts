import { Monitor } from '../../../src/analysis/detection/monitor'
import { SENSOR_NAMES, pumpRows } from '../../../src/jobs/sources/plant'
import { seededRandom } from '../../helpers/matrices'

export const START = Date.UTC(2024, 0, 1)
export const timeOf = (row) => START + 1000 * row

/** What the monitors have told since it was last emptied. */
const told = { incidents: [], warnings: [] }
export const listener = {
  incident: (incident) => told.incidents.push(incident),
  warning: (_, warning) => told.warnings.push(warning),
}

/** The incidents that a call publishes. */
export function published(call) {
  told.incidents.length = 0
  call()
  return told.incidents.splice(0)
}

export const learning =
  (settings = {}) =>
  (key, snapshot?) =>
    new Monitor(key, { rows: 400, spanMs: null, adapt: true, sensitivity: 'normal', ...settings }, listener, snapshot)

/** All that one row brings. */
export function observe(monitor, row) {
  const verdict = monitor.observe(row)
  const score = verdict && { ...verdict, ...verdict.worst }
  return { score, incidents: told.incidents.splice(0), warnings: told.warnings.splice(0) }
}

export const summaries = (incidents) => incidents.map(({ kind, sensors }) => [kind, ...sensors].join(' '))

/** A healthy pump's rows, a second apart. Of its twelve sensors, one never moves and one nearly copies another. */
export function pump(count, seed = 1) {
  const [rows, columns] = [pumpRows(seed), [...SENSOR_NAMES]]
  return Array.from({ length: count }, (_, row) => ({
    timeMs: timeOf(row),
    row,
    columns,
    values: rows.next().value,
  }))
}

/** Rows of `width` sensors that follow one cause. */
export function wideDevice(count, width) {
  const random = seededRandom(5)
  const noise = () => random() + random() + random() - 1.5
  const columns = Array.from({ length: width }, (_, j) => `s${j}`)
  return Array.from({ length: count }, (_, row) => {
    const cause = noise()
    return { timeMs: timeOf(row), row, columns, values: columns.map((_, j) => j + cause + 0.2 * noise()) }
  })
}

/** Changes one sensor's readings in the rows [from, to). */
export function spoil(rows, sensor, [from, to], change) {
  for (const { columns, values, row } of rows.slice(from, to)) {
    const place = columns.indexOf(sensor)
    values[place] = change(values[place], row - from)
  }
  return rows
}

export function observeAll(rows, monitor = learning()('pump')) {
  const observations = rows.map((row) => observe(monitor, row))
  const records = observations.flatMap(({ incidents }, at) => incidents.map((incident) => ({ ...incident, at })))
  const scores = observations.map(({ score }) => score)
  return {
    monitor,
    scores,
    records,
    opened: records.filter(
      ({ id, status }, i) => status === 'open' && records.findIndex((other) => other.id === id) === i,
    ),
    closed: records.filter(({ status }) => status !== 'open'),
    warnings: observations.flatMap(({ warnings }) => warnings),
    alarmShare: (from, to = rows.length) => scores.slice(from, to).filter(({ alarm }) => alarm).length / (to - from),
  }
}
