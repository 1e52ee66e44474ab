import { count, listed } from '../cli/format'
import type { Incident } from '../serde/records/detection'
import { groupBy } from '../support/groups'
import { Device } from './devices'
import { number, toTheSecond } from './format'
import { type Horizon, levelOf, muteNote } from './verdict'
import { LEVELS, type Level, type Outline, type Panel, type Question, search } from './view'

const INCIDENT_WORDS = { drift: 'Drift', fault: 'Fault', stuck: 'Stuck', missing: 'Not reporting', silent: 'Silent' }
const LEVEL_WORDS = { bad: 'in trouble', warning: 'worth a look', quiet: 'not judged', good: 'normal' }
const NATURAL_ORDER = new Intl.Collator('en', { numeric: true })

const isTurnedAway = ({ rejects }: Device): boolean => rejects.latest?.reason === 'too-many-devices'

/** Its open incidents come first, the worst first. */
export type DeviceRow = Readonly<{ key: string; level: Level; state: string; device: Device; incidents: Incident[] }>

/** The worst first. So are `incidents`. */
export function judgeDevices(all: ReadonlyMap<string, Device>, incidents: Incident[], horizon: Horizon): DeviceRow[] {
  const theirs = groupBy(incidents, ({ key }) => key)
  // The key of a record that could not be decoded need not be a device's. A silent device may have only its incident.
  const known = [...all].filter(([, one]) => one.result ?? one.scored ?? (one.lateRows > 0 || isTurnedAway(one)))
  const others = known.map(([key]) => key).sort(NATURAL_ORDER.compare)
  return Array.from(new Set([...theirs.keys(), ...others]), (key) => {
    const [device = new Device(), own = []] = [all.get(key), theirs.get(key)]
    const [level, state] = stateOf(device, own.at(0), horizon)
    return { key, level, state: state + muteNote(key, horizon), device, incidents: own }
  }).sort((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level))
}

function stateOf(device: Device, worst: Incident | undefined, horizon: Horizon): [Level, string] {
  const { result, scored, rejects } = device
  if (worst?.status === 'open')
    return [levelOf(worst, horizon), [INCIDENT_WORDS[worst.kind], listed(worst.sensors)].filter(Boolean).join(': ')]
  if (rejects.latest && rejects.lastMs >= horizon.recentMs) {
    const [what, { column }] = [rejects.rows > 0 ? 'Rows' : 'Samples', rejects.latest]
    const rejected = `${what} rejected${column === null ? '' : ` for ${column}`}`
    return ['warning', isTurnedAway(device) ? 'Turned away by --max-devices' : rejected]
  }
  if (device.stoppedBefore(horizon.recentMs)) return ['quiet', 'No recent data']
  if (result?.trouble) return ['warning', result.trouble]
  if (!horizon.detects) return ['good', 'Reporting']
  return scored?.score == null ? ['quiet', 'Learning'] : ['good', 'Normal']
}

/** Only the rows that are asked for are written out, so that the size of the fleet does not matter to the page. */
export function fleetPanel(devices: readonly DeviceRow[], { by, detects, axis }: Outline, question: Question): Panel {
  const anyHas = (countOf: (device: Device) => number): boolean => devices.some(({ device }) => countOf(device) > 0)
  const since = ({ incidents }: DeviceRow): string => toTheSecond(incidents.find((one) => one.status === 'open')?.start)
  const all: [title: string, shown: boolean, text: (row: DeviceRow) => string][] = [
    ['State', true, ({ state }) => state],
    ['Since', detects && axis === 'time', since],
    ['Score (limit 1)', detects, ({ device }) => number(device.scored?.score)],
    ['Incidents', detects, ({ incidents }) => count(incidents.length)],
    ['Rejected', true, ({ device }) => count(device.rejects.rows)],
    ['Bad samples', anyHas(({ rejects }) => rejects.samples), ({ device }) => count(device.rejects.samples)],
    ['Late rows', anyHas(({ lateRows }) => lateRows), ({ device }) => count(device.lateRows)],
    ['Latest window', true, ({ device }) => device.result?.size ?? '–'],
    ['Data until', axis === 'time', ({ device }) => toTheSecond(device.scored?.timeMs || device.result?.endMs)],
  ]
  const columns = all.filter(([, shown]) => shown)
  const found = search(devices, question)
  const cellsOf = (row: DeviceRow): string[] => columns.map(([, , text]) => text(row))
  const rows = found.rows.map((row) => ({ key: row.key, level: row.level, cells: cellsOf(row) }))
  const levels = [...groupBy(devices, ({ level }) => level)]
  const tally = levels.map(([level, some]) => `${count(some.length)} ${LEVEL_WORDS[level]}`)
  return { hint: tally.join(', '), table: { ...found, head: [by ?? '', ...columns.map(([title]) => title)], rows } }
}
