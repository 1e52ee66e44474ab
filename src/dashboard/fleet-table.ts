import { count, listed } from '../cli/format'
import { type DeviceScores, type Incident, deviceScoresFormat } from '../serde/records/detection'
import { type DeviceResult, deviceResultFormat } from '../serde/records/fleet'
import { type LatePart, latePartsFormat } from '../serde/records/late'
import { type DeadLetter, deadLetterFormat } from '../serde/records/published'
import { DECODED_MIB } from './histories'
import { Pulse } from './pulse'
import { Rejects } from './rejects'
import { rounded } from './series'
import { Tail, type TailSource } from './tail'
import { type Horizon, levelOf, muteNote } from './verdict'
import { type DeviceRow, LEVELS } from './view'

const INCIDENT_WORDS: Record<Incident['kind'], string> = {
  drift: 'Drift',
  fault: 'Fault',
  stuck: 'Stuck',
  missing: 'Not reporting',
  silent: 'Silent',
}
const NATURAL_ORDER = new Intl.Collator('en', { numeric: true })
/** Room for devices that were turned away, or have given up their places. */
const SPARE_PLACES = 10_000

/** Records come in any order, so each part says how new it is. */
interface Device {
  readonly pulse: Pulse
  late?: number
  result?: { offset: number; endMs: number | null; size: string; trouble: string | null }
  scored?: { offset: number; timeMs: number; score: number | null }
  rejects?: { count: number; lastMs: number; column: string | null; turnedAway: boolean }
}

/** The latest word of each device. When there are too many, those that were heard from longest ago go. */
export class FleetTable {
  /** Of all devices together. */
  readonly windows = { count: 0, failed: 0, version: 0 }
  readonly rejects = new Rejects()
  readonly scores
  /** The results come first. */
  readonly tails
  private devices = new Map<string, Device>()

  constructor(private readonly source: TailSource) {
    const backlogMib = DECODED_MIB
    this.scores = new Tail(source, { channel: 'scores', format: deviceScoresFormat, backlogMib, take: this.addScores })
    this.tails = [
      new Tail(source, { channel: 'results', format: deviceResultFormat, backlogMib, take: this.addResult }),
      new Tail(source, { channel: 'dead-letters', format: deadLetterFormat, backlogMib, take: this.addLetter }),
      new Tail(source, { channel: 'late', format: latePartsFormat, backlogMib, take: this.addLate }),
      this.scores,
    ]
  }

  isPresent(key: string, { recentMs }: Horizon): boolean {
    return this.devices.get(key)?.pulse.stoppedBefore(recentMs) === false
  }

  readonly addResult = (result: DeviceResult, { offset, timeMs }: { offset: number; timeMs: number }): void => {
    const { key, end, rows, columns, absent, error, analysis } = result
    this.windows.count++
    this.windows.failed += Number(error !== null)
    const device = this.heardFrom(key, timeMs)
    if (offset < (device.result?.offset ?? 0)) return
    const trouble = error !== null ? 'Its window failed' : absent.length > 0 ? `No values of ${listed(absent)}` : null
    device.result = {
      offset,
      endMs: end,
      size: `${count(rows)}×${columns.length}, rank ${analysis?.rank ?? '–'}`,
      trouble,
    }
  }

  readonly addScores = (
    { key, scores }: DeviceScores,
    { offset, timeMs }: { offset: number; timeMs: number },
  ): void => {
    const [device, last] = [this.heardFrom(key, timeMs, scores), scores.at(-1)]
    if (last === undefined || offset < (device.scored?.offset ?? 0)) return
    // A model that is learning anew gives a score of 0, and blames no sensor.
    const score = last.score === 0 && last.top.length === 0 ? null : rounded(last.score)
    device.scored = { offset, timeMs: last.timeMs, score }
  }

  readonly addLetter = (letter: DeadLetter, { timeMs }: { timeMs: number }): void => {
    this.rejects.add(letter, timeMs)
    if (letter.key === null) return
    const device = this.heardFrom(letter.key.toString(), timeMs)
    const latest = { lastMs: timeMs, column: letter.column, turnedAway: letter.reason === 'too-many-devices' }
    const { rejects = { ...latest, count: 0 } } = device
    device.rejects = { ...(timeMs < rejects.lastMs ? rejects : latest), count: rejects.count + 1 }
  }

  readonly addLate = ({ parts }: { parts: readonly LatePart[] }, { timeMs }: { timeMs: number }): void => {
    for (const { key, summary } of parts) {
      const device = this.heardFrom(key, timeMs)
      device.late = (device.late ?? 0) + (summary?.rows ?? 0)
    }
  }

  /** The worst first. `incidents` has the open ones first, the worst first. */
  rows(incidents: readonly Incident[], horizon: Horizon): DeviceRow[] {
    const theirs = new Map<string, { first: Incident; place: number; count: number }>()
    incidents.forEach((incident, place) => {
      const entry = theirs.get(incident.key) ?? { first: incident, place, count: 0 }
      theirs.set(incident.key, entry)
      entry.count++
    })
    // The key of a record that could not be decoded need not be a device's. A silent device may have only its incident.
    const known = [...this.devices].filter(([, one]) => one.result ?? one.scored ?? one.late ?? one.rejects?.turnedAway)
    return Array.from(new Set([...known.map(([key]) => key), ...theirs.keys()]), (key) => {
      const { first, place = incidents.length, count = 0 } = theirs.get(key) ?? {}
      const device = this.devices.get(key) ?? { pulse: new Pulse() }
      const { result, scored, rejects, late = 0 } = device
      const open = first?.status === 'open' ? first : null
      const { level, state } = this.stateOf(device, open, horizon)
      const row = {
        key,
        level,
        state: state + muteNote(key, horizon),
        sinceMs: open?.start ?? null,
        score: scored?.score ?? null,
        incidents: count,
        rejected: rejects?.count ?? 0,
        late,
        lastSeenMs: (scored?.timeMs || result?.endMs) ?? null,
        window: result?.size ?? null,
      }
      return { row, level: LEVELS.indexOf(row.level), place }
    })
      .sort((a, b) => a.level - b.level || a.place - b.place || NATURAL_ORDER.compare(a.row.key, b.row.key))
      .map(({ row }) => row)
  }

  private stateOf(device: Device, open: Incident | null, horizon: Horizon): Pick<DeviceRow, 'level' | 'state'> {
    const { result, scored, rejects, pulse } = device
    if (open) {
      const sensors = open.sensors.length > 0 ? `: ${listed(open.sensors)}` : ''
      return { level: levelOf(open, horizon), state: INCIDENT_WORDS[open.kind] + sensors }
    }
    if (rejects && rejects.lastMs >= horizon.recentMs) {
      const rejected = rejects.column === null ? 'Rows rejected' : `Rows rejected for ${rejects.column}`
      return { level: 'warning', state: rejects.turnedAway ? 'Turned away by --max-devices' : rejected }
    }
    if (pulse.stoppedBefore(horizon.recentMs)) return { level: 'quiet', state: 'No recent data' }
    if (result?.trouble) return { level: 'warning', state: result.trouble }
    if (!this.source.run.channels.includes('scores')) return { level: 'good', state: 'Reporting' }
    return scored?.score == null ? { level: 'quiet', state: 'Learning' } : { level: 'good', state: 'Normal' }
  }

  private heardFrom(key: string, writtenMs: number, scores?: DeviceScores['scores']): Device {
    const limit = (this.source.run.settings.fleet?.maxDevices ?? 0) + SPARE_PLACES
    if (this.devices.size >= limit + SPARE_PLACES)
      this.devices = new Map(
        [...this.devices].sort(([, a], [, b]) => b.pulse.heardMs - a.pulse.heardMs).slice(0, limit),
      )
    const device = this.devices.get(key) ?? { pulse: new Pulse() }
    this.devices.set(key, device)
    device.pulse.beat(writtenMs, scores)
    return device
  }
}
