// All that a device's monitor remembers, and how it starts. schemas/MonitorState.avsc says what each field means.
// A decoded state is plain data, so these classes can have no methods.
import type * as Avro from '#records'
import { type Mutable, RecordFormat } from '../binary/record-format'
import type { IncidentKind } from './detection'

export type Moment = Mutable<Avro.Moment>
export type Averages = Mutable<Avro.Averages>
export type GroupState = Mutable<Avro.GroupState>
export type Suspect = Avro.Suspect

export class Pace {
  intervals = 0
  usualMs = 0
  longestMs = 0
  lastSilenceEndMs = -Infinity
}

export class Pause {
  ended = 0
  longest = 0
  rows = 0
  since: Moment | null = null
  lastStopIndex = -Infinity
}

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
  readonly stuck = new Pause()
  readonly missing = new Pause()
  shortestAbsence = Infinity
  returnsUntilIndex = 0
  readonly profile = new Profile()
}

export class BurstState {
  rows = 0
  usualPower = 0
  recent = 0
  day = 0
  today = new Float64Array(0)
  earlier = this.today
}

export class HeldOut {
  weight = 0
  error = 0
  errorSquared = 0
  shift = 0
  tail = 1
}

export class LearntState {
  scoring = false
  readonly warnings: string[] = []
  waiting: Avro.WaitingRow[] = []
  groups: GroupState[] = []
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
  told: { timeMs: number; index: number; peak: number; sensors: string[] } | null = null

  constructor(
    readonly kind: IncidentKind,
    readonly start: Moment,
    public lastIndex = start.index,
  ) {}
}

export class TrackerState {
  episodes: Episode[] = []
  closings: Pick<Episode, 'kind' | 'lastIndex' | 'patience'>[] = []
  rest = 0
  restRows = 0
}

export class MonitorState {
  last: Moment | null = null
  ageMs = 0
  stepped = false
  adaptsFromIndex = 0
  readonly pace = new Pace()
  margin: number | null = null
  rules: Avro.SensorRule[] = []
  learnsUntil = NaN
  bursty: boolean | null = null
  mostSway = 0
  sensors: SensorState[] = []
  readonly learnt = new LearntState()
  bursts = new BurstState()
  readonly tracker = new TrackerState()
}

export const monitorStateFormat = new RecordFormat<MonitorState>('MonitorState', { version: 3 })
