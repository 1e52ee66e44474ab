// All that a device's monitor remembers, and how it starts. schemas/MonitorState.avsc says what each field means.
// A decoded state is plain data, so these classes can have no methods.
import type * as Avro from '#records'
import { type Mutable, RecordFormat } from '../binary/record-format'
import type { IncidentKind } from './detection'

export type Moment = Mutable<Avro.Moment>
export type Averages = Mutable<Avro.Averages>
export type GroupState = Mutable<Avro.GroupState>
export type Suspect = Avro.Suspect
export type Pause = Mutable<Avro.Pause>
export type LearntState = Mutable<Avro.LearntState>
export type TrackerState = Omit<Mutable<Avro.TrackerState>, 'episodes'> & { episodes: Episode[] }

const newPause = (): Pause => ({ ended: 0, longest: 0, rows: 0, since: null, lastStopIndex: -Infinity })
const NO_SLOTS = new Float64Array(0)

export class Profile {
  learnsUntil = NaN
  learnt = false
  rows = 0
  low = Infinity
  high = -Infinity
  mean = 0
  variance = 0
  sway = 0
  rises = 0
  falls = 0
  climbs = false
  level = NaN
  meanError = 0
  meanSquare = 0
  from = 0
  jump = 0
  jumpUnit = 0
  awayRows = 0
  driftUnit = Infinity
  drift = 0
}

export class SensorState {
  last = NaN
  known = false
  readonly stuck = newPause()
  readonly missing = newPause()
  shortestAbsence = Infinity
  returnsUntilIndex = 0
  readonly profile = new Profile()
}

export class Episode {
  open = false
  endMs = NaN
  evidence = 0
  patience = 0
  peak = 0
  readonly suspects: Suspect[] = []
  view = 0
  bar = 1
  told: Avro.Told | null = null

  constructor(
    readonly kind: IncidentKind,
    readonly start: Moment,
    public lastIndex = start.index,
  ) {}
}

export class MonitorState {
  last: Moment | null = null
  ageMs = 0
  stepped = false
  adaptsFromIndex = 0
  readonly pace = { intervals: 0, usualMs: 0, longestMs: 0, lastSilenceEndMs: -Infinity }
  margin: number | null = null
  rules: Avro.SensorRule[] = []
  learnsUntil = NaN
  bursty: boolean | null = null
  mostSway = 0
  sensors: SensorState[] = []
  readonly learnt: LearntState = { scoring: false, warnings: [], waiting: [], groups: [] }
  bursts = { rows: 0, usualPower: 0, recent: 0, day: 0, today: NO_SLOTS, earlier: NO_SLOTS }
  readonly tracker: TrackerState = { episodes: [], closings: [], rest: 0, restRows: 0 }
}

export const monitorStateFormat = new RecordFormat<MonitorState>('MonitorState', { version: 3 })
