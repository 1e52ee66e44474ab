// All that a device's monitor remembers. schemas/MonitorState.avsc says what each field means.
import { RecordFormat } from '../binary/record-format'
import type { IncidentKind } from './detection'

export interface Moment {
  timeMs: number
  row: number
  index: number
}

export interface Pace {
  intervals: number
  usualMs: number
  longestMs: number
  lastSilenceEndMs: number
}

export interface Pause {
  ended: number
  longest: number
  rows: number
  since: Moment | null
  lastStopIndex: number
}

export interface Profile {
  learnsUntil: number
  learnt: boolean
  rows: number
  low: number
  high: number
  mean: number
  variance: number
  sway: number
  rises: number
  falls: number
  climbs: boolean
  level: number
  meanError: number
  meanSquare: number
  from: number
  jump: number
  jumpUnit: number
  awayRows: number
  driftUnit: number
  drift: number
}

export interface SensorState {
  last: number
  known: boolean
  readonly stuck: Pause
  readonly missing: Pause
  shortestAbsence: number
  returnsUntilIndex: number
  readonly profile: Profile
}

export interface BurstState {
  rows: number
  usualPower: number
  recent: number
  day: number
  today: Float64Array
  earlier: Float64Array
}

export interface Averages {
  readonly errors: Float64Array
  noise: number
}

export interface HeldOut {
  weight: number
  error: number
  errorSquared: number
  shift: number
  tail: number
}

export interface GroupState {
  readonly sensors: readonly number[]
  readonly learnsUntilIndex: number
  readonly learnsUntilMs: number
  readonly origins: Float64Array
  readonly units: Float64Array
  readonly magnitudes: Float64Array
  readonly known: Float64Array
  readonly filled: Float64Array
  readonly factor: Float64Array
  weight: number
  fading: number | null
  readonly averages: Averages[]
  readonly heldOut: HeldOut
}

export interface WaitingRow {
  readonly timeMs: number
  readonly values: Float64Array
}

export interface LearntState {
  scoring: boolean
  readonly warnings: string[]
  waiting: WaitingRow[]
  groups: GroupState[]
}

export interface Suspect {
  readonly name: string
  readonly blame: number
  readonly score: number
  readonly observed: number
  readonly expected: number
}

export interface Episode {
  readonly kind: IncidentKind
  open: boolean
  readonly start: Moment
  lastIndex: number
  endMs: number
  evidence: number
  patience: number
  peak: number
  readonly suspects: Suspect[]
  view: number
  bar: number
  told: { timeMs: number; index: number; peak: number; sensors: string[] } | null
}

export interface TrackerState {
  episodes: Episode[]
  closings: Pick<Episode, 'kind' | 'lastIndex' | 'patience'>[]
  rest: number
  restRows: number
}

export interface MonitorState {
  last: Moment | null
  ageMs: number
  stepped: boolean
  adaptsFromIndex: number
  readonly pace: Pace
  margin: number | null
  rules: { readonly pattern: string; readonly ignored: boolean }[]
  learnsUntil: number
  bursty: boolean | null
  mostSway: number
  readonly sensors: SensorState[]
  readonly learnt: LearntState
  readonly bursts: BurstState
  readonly tracker: TrackerState
}

export const monitorStateFormat = new RecordFormat<MonitorState>('MonitorState', { version: 3 })
