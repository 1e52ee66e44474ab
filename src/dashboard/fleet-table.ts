import type { DeviceScores, Incident } from '../serde/records/detection'
import type { DeviceResult } from '../serde/records/fleet'
import type { DeviceRow, FleetView, Level, Query } from './view'
import { rounded } from './window-history'

const NAMES_SHOWN = 3
const INCIDENT_WORDS: Record<Incident['kind'], string> = {
  drift: 'Drift',
  fault: 'Fault',
  stuck: 'Stuck',
  missing: 'Not reporting',
  silent: 'Silent',
}
const LEVELS: readonly Level[] = ['bad', 'warning', 'quiet', 'good']
const NATURAL_ORDER = new Intl.Collator('en', { numeric: true })

interface Device {
  score: number | null
  lastSeenMs: number | null
  window: DeviceRow['window']
  /** What was wrong with its latest window. */
  trouble: string | null
}

/** The latest word of each device. When there are too many, those that were heard from longest ago go. */
export class FleetTable {
  /** In the order that they were last heard from. */
  private readonly devices = new Map<string, Device>()

  constructor(
    private readonly maxDevices: number,
    private readonly detects: boolean,
  ) {}

  get size(): number {
    return this.devices.size
  }

  get scored(): number {
    return [...this.devices.values()].filter(({ score }) => score !== null).length
  }

  has(key: string): boolean {
    return this.devices.has(key)
  }

  readonly addResult = ({ key, end, rows, rejected, columns, absent, error, analysis }: DeviceResult): void => {
    const device = this.heardFrom(key, this.devices.get(key)?.score == null ? end : null)
    device.window = { rows, columns: columns.length, rank: analysis?.rank ?? null }
    if (error !== null) device.trouble = 'Its window failed'
    else if (rejected > 0) device.trouble = `${rejected} rejected`
    else device.trouble = absent.length > 0 ? `Absent: ${listed(absent)}` : null
  }

  readonly addScores = ({ key, scores }: DeviceScores): void => {
    const last = scores.at(-1)
    const device = this.heardFrom(key, last?.timeMs ?? null)
    // A model that is learning anew gives a score of 0, and blames no sensor.
    if (last) device.score = last.score === 0 && last.top.length === 0 ? null : rounded(last.score)
  }

  /** `incidents` has the open ones first, the worst first. */
  view(incidents: readonly Incident[], { filter, limit }: Pick<Query, 'filter' | 'limit'>): FleetView {
    const theirs = new Map<string, { first: Incident; place: number; count: number }>()
    incidents.forEach((incident, place) => {
      const entry = theirs.get(incident.key) ?? { first: incident, place, count: 0 }
      theirs.set(incident.key, entry)
      entry.count++
    })
    // A silent device may be known by its incident alone.
    const keys = new Set([...this.devices.keys(), ...theirs.keys()])
    const wanted = filter.toLowerCase()
    const rows = [...keys]
      .filter((key) => key.toLowerCase().includes(wanted))
      .map((key) => {
        const { first, place = Infinity, count = 0 } = theirs.get(key) ?? {}
        const row = this.rowOf(key, first?.status === 'open' ? first : null, count)
        return { row, level: LEVELS.indexOf(row.level), place }
      })
      .sort(
        (a, b) =>
          a.level - b.level ||
          a.place - b.place ||
          // Scores within the limit are noise, and would only shuffle the table.
          Math.max(1, b.row.score ?? 0) - Math.max(1, a.row.score ?? 0) ||
          NATURAL_ORDER.compare(a.row.key, b.row.key),
      )
    return { devices: keys.size, matching: rows.length, rows: rows.slice(0, limit).map(({ row }) => row) }
  }

  private rowOf(key: string, open: Incident | null, incidents: number): DeviceRow {
    const { score = null, lastSeenMs = null, window = null, trouble = null } = this.devices.get(key) ?? {}
    const row = { key, sinceMs: open?.start ?? null, score, incidents, lastSeenMs, window }
    if (open) {
      const sensors = open.sensors.length > 0 ? `: ${listed(open.sensors)}` : ''
      return { ...row, level: 'bad', state: INCIDENT_WORDS[open.kind] + sensors }
    }
    if (trouble !== null) return { ...row, level: 'warning', state: trouble }
    if (incidents > 0) return { ...row, level: 'quiet', state: 'No open incident' }
    if (this.detects && score === null) return { ...row, level: 'quiet', state: 'Learning' }
    return { ...row, level: 'good', state: this.detects ? 'Normal' : 'Reporting' }
  }

  private heardFrom(key: string, atMs: number | null): Device {
    const device = this.devices.get(key) ?? { score: null, lastSeenMs: null, window: null, trouble: null }
    this.devices.delete(key)
    this.devices.set(key, device)
    if (atMs !== null && Number.isFinite(atMs)) device.lastSeenMs = atMs
    if (this.devices.size > this.maxDevices) this.devices.delete(this.devices.keys().next().value ?? '')
    return device
  }
}

function listed(names: readonly string[]): string {
  return names.slice(0, NAMES_SHOWN).join(', ') + (names.length > NAMES_SHOWN ? ', …' : '')
}
