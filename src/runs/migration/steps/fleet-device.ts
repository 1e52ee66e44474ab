// One device of format 2, brought up to the last reading that its shard had taken. No window closes on the way, since a
// device was saved whenever one did. Today's device is handed its samples directly, so that its time closes none either.
import type { V2 } from '#records'
import { sum } from '../../../analysis/dense'
import type { Mutable } from '../../../serde/binary/record-format'
import type { Incident } from '../../../serde/records/detection'
import { type DeviceState, type Origin, WindowTally, type WindowsState } from '../../../serde/records/fleet-state'
import { CODES, Kind } from '../../../serde/records/routed'
import { Device, NO_VALUE } from '../../../topology/fleet/devices/device'
import { ABSENT_WINDOWS } from '../../../topology/fleet/devices/device-columns'
import type { Shard } from '../../../topology/fleet/devices/shard'
import { ShardOutputs } from '../../../topology/fleet/devices/shard-outputs'
import { RowBuilder } from '../../../topology/fleet/rows/row-builder'
import { placeOf } from '../../../topology/fleet/rows/sample-buffer'
import { DeviceTime } from '../../../topology/fleet/time/device-time'
import { MAX_COLUMNS } from '../../../topology/settings'
import { upgradeMonitor } from '../checkpoint'
import { type OldReading, type SavedDevice, oldDeviceFormat } from './old-shard'

type OldDevice = Mutable<V2.DeviceState>

interface Sample extends Origin {
  readonly timeMs: number
  /** Its place among the device's, or else one of the marks below. */
  readonly column: number
  readonly kind: number
  readonly value: number
}

/** A reading with no samples, and a sample or reading that is a dead letter. */
const [EMPTY, REJECTED] = [-1, -2]

/** While rows whose scores are published are scored again, only the state of their incidents is of interest. */
export class ReplayOutputs extends ShardOutputs {
  readonly replayed = new Map<string, Incident>()

  override incident(incident: Incident): void {
    if (this.muted) this.replayed.set(incident.id, incident)
    else super.incident(incident)
  }
}

export function convertDevice(saved: SavedDevice, shard: Shard, outputs: ReplayOutputs): DeviceState {
  const [{ since }, old] = [saved, oldDeviceFormat.decode(saved.bytes)]
  const taken = since.flatMap((reading) => samplesOf(reading, old.columns, shard))
  const device = new Device(old.key, shard, bareState(old, shard))
  const ticks = new RowBuilder(shard.fleet, false)
  for (const { partition, timeMs } of since) {
    device.time.sight(partition, timeMs)
    if (ticks.tickOf(timeMs) !== ticks.tickOf(device.time.roundMs)) device.time.beginRound(timeMs)
  }
  if (old.windows) fillWindows(device, old.windows, taken, saved, shard)

  const { replayed } = outputs
  replayed.clear()
  outputs.muted = true
  const { scoring } = device
  let throughMs = -Infinity
  if (old.scoring && scoring) {
    // While a device learns it publishes no scores, and only its time tells how far it had got.
    if (since.length > 0) throughMs = saved.scoredMs ?? device.time.watermarkMs(ticks, false) - 1
    const samples = [...waitingIn(old.scoring.builder), ...taken].filter(({ column }) => column >= 0)
    for (const sample of samples) if (ticks.tickOf(sample.timeMs) <= throughMs) scoring.add(...argumentsOf(sample))
    scoring.close()
    for (const sample of samples) if (ticks.tickOf(sample.timeMs) > throughMs) scoring.add(...argumentsOf(sample))
  }
  outputs.muted = false
  // Today's rules may have seen those rows otherwise.
  const told = since.length > 0 ? saved.incidents : replayed
  for (const incident of replayed.values())
    if (told.get(incident.id)?.status !== incident.status) outputs.incident(incident)
  for (const incident of told.values())
    if (incident.status === 'open' && !replayed.has(incident.id))
      outputs.incident({ ...incident, status: 'recovered', end: throughMs })
  const state = device.state()
  return { ...state, windows: state.windows && { ...state.windows, buildAt: 0 } }
}

/** With no samples, and no open pane. */
function bareState({ key, columns, clock, sightings, closed, windows, scoring }: OldDevice, shard: Shard): DeviceState {
  const recent = [4, 3, 2, 1, 0].map((back) => clock.timeMs - back * clock.stepMs).filter(Number.isFinite)
  const expectedFor = columns.map((_, column) => (windows?.had.includes(column) ? ABSENT_WINDOWS : 0))
  return {
    ...{ key, heardAt: 0, closed },
    columns: { names: columns, heardIn: columns.map(() => 1), expectedFor },
    time: {
      ...new DeviceTime(shard).state(),
      rounds: 1,
      recent: Float64Array.from(recent),
      sightings: sightings.map(({ sender, timeMs }) => ({ partition: sender, timeMs, clockMs: 0 })),
    },
    windows: windows && bareWindows(windows, columns, shard),
    scoring: scoring && {
      builder: bareBuilder(scoring.builder, columns, shard),
      scoredMs: scoring.builder.lastRowMs,
      monitor: upgradeMonitor(scoring.monitor),
    },
  }
}

function bareWindows(old: Mutable<V2.Windows>, names: readonly string[], shard: Shard): WindowsState {
  const { builder, closedThrough, pane, factors } = old
  const { tree, panes, basis, past } = factors
  // Rows that wait for their block are built again, and bring their held values with them.
  const rewound = pane?.rows[0] && { lastRowMs: pane.rows[0].timeMs, held: { values: [], times: [] } }
  const columnSets = [pane?.columns?.map((column) => names[column]) ?? []]
  return {
    builder: bareBuilder({ ...builder, ...rewound }, names, shard),
    ...{ buildAt: Infinity, panes: [], lastFilled: old.lastPane, carried: null },
    published: closedThrough > -Infinity ? [-Infinity, closedThrough] : [],
    factors: {
      trees: tree ? [{ ...tree, columnSets, centred: null }] : [],
      panes: panes.map((closed) => ({ ...closed, tally: Object.assign(new WindowTally(), closed.tally) })),
      basis,
      past: past && { ...past, tally: Object.assign(new WindowTally(), past.tally) },
    },
  }
}

function bareBuilder({ lastRowMs, held, counters }: V2.RowBuilder, names: readonly string[], shard: Shard) {
  const latest = names.flatMap((_, column) =>
    [held.values, held.times, counters.values, counters.times].map((list) => list.at(column) ?? NaN),
  )
  const lanes = lastRowMs > -Infinity ? [{ rowMs: lastRowMs, latest }] : []
  return { ...new RowBuilder(shard.fleet, false).state(), lanes }
}

function fillWindows({ key, windows }: Device, old: V2.Windows, taken: Sample[], saved: SavedDevice, shard: Shard) {
  if (windows === null) return
  const [{ pane, factors }, { panes, fleet, outputs }] = [old, shard]
  // The counts so far belong to the next window to close.
  const tally = windows.tallyAt(NaN)
  Object.assign(tally, old.tally)
  // Built rows go in as samples, held cells too. Each is counted again as it is used, so it is taken off here. Rows
  // were counted only once their pane's columns were settled.
  const built = (pane?.rows ?? []).flatMap(({ values, counts, ...row }) => {
    const columns = pane?.columns ?? [...values.keys()].filter((column) => !Number.isNaN(values[column]))
    tally.samples.used += (pane?.columns ? 0 : sum(counts)) - columns.length
    return columns.map((column) => ({ ...row, column, kind: Kind.gauge, value: values[column] }))
  })

  // A late letter stands for one reading, and any other for a whole row.
  const ticks = new RowBuilder(fleet, false)
  const readingOf = ({ partition, offset, index }: Origin): string => `${partition}/${offset}/${index}`
  const isPieced = fleet.mergeReadings || fleet.everyMs !== null
  const dead = new Set(
    saved.letters.map((letter) => (isPieced && letter.reason !== 'late' ? letter.timeMs : readingOf(letter))),
  )
  const letters = new Set<unknown>()
  for (const sample of [...built, ...waitingIn(old.builder), ...taken]) {
    const { timeMs, column } = sample
    const letter = [readingOf(sample), ticks.tickOf(timeMs)].find((name) => dead.has(name))
    const own = letter === undefined && column >= 0 ? windows.paneAt(timeMs) : null
    if (own) {
      own.awaited = !own.late
      windows.add(...argumentsOf(sample))
    } else if (column !== EMPTY || !isPieced) {
      if (column === EMPTY && letter === undefined) outputs.deadLetter(key, sample, timeMs, NO_VALUE)
      const counts = letter === undefined ? windows.tallyAt(timeMs) : tally
      const name = letter ?? readingOf(sample)
      counts.samples.rejected += Number(column !== EMPTY)
      counts.rejected += Number(!letters.has(name))
      letters.add(name)
    }
  }
  for (const { pane: start, rows } of old.alarms) windows.tallyAt(start).alarms += rows
  if (pane && factors.tree) {
    const none = pane.columns?.map(() => 0)
    const blocks = { serial: factors.tree.serial, rows: pane.rowsCut, columns: pane.columns, used: none, held: none }
    Object.assign(windows.panes.find(({ start }) => start === pane.start) ?? windows.paneAt(pane.start) ?? {}, blocks)
  }
  // A sliding window goes on over the last rows.
  if (panes.closingTime(old.lastPane) > old.closedThrough) windows.paneAt(old.closedThrough)
}

/** Each has five numbers: time, 2³² × partition + index, offset, 4096 × row + 2 × (column + 2) + counter, and value. */
function waitingIn({ samples }: V2.RowBuilder): Sample[] {
  return Array.from({ length: samples.length / 5 }, (_, i) => {
    const [timeMs, record, offset, cell, value] = samples.subarray(5 * i, 5 * i + 5)
    const [partition, index] = [Math.floor(record / 2 ** 32), record >>> 0]
    const [row, column] = [Math.floor(cell / 4096), ((cell & 4095) >> 1) - 2]
    return { partition, offset, index, row, timeMs, column, kind: cell & 1 ? Kind.counter : Kind.gauge, value }
  })
}

/** New series are added to `names`. */
function samplesOf({ samples, ...reading }: OldReading, names: string[], { columnRules }: Shard): Sample[] {
  if (samples === null) return [{ ...reading, column: REJECTED, kind: Kind.mark, value: 0 }]
  if (samples.length === 0) return [{ ...reading, column: EMPTY, kind: Kind.mark, value: 0 }]
  return samples.map(({ name, value, kind }) => {
    let column = names.indexOf(name)
    if (column < 0) column = names.length < MAX_COLUMNS ? names.push(name) - 1 : REJECTED
    return { ...reading, column, kind: columnRules.isCounter(name) ? Kind.counter : kind, value }
  })
}

function argumentsOf(sample: Sample): [timeMs: number, value: number, offset: number, label: number, place: number] {
  const { timeMs, value, offset, index, column, kind, partition, row } = sample
  return [timeMs, value, offset, index * CODES + 4 * column + kind, placeOf(partition, row)]
}
