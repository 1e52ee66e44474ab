import type { ColumnsState } from '../../../serde/records/fleet-state'
import { MAX_COLUMNS } from '../../settings'
import type { ColumnRules, SeriesList } from '../windows/columns'

/** A series that has stopped is listed as absent in this many windows. */
export const ABSENT_WINDOWS = 10
/** A series keeps its place for at least this many rounds after its last sample. */
const KEPT_ROUNDS = 3
/** Among fewer names than this, a search is quicker than a map is worth. */
const FEW = 32

/** One device's series. Each keeps its place in the device's rows until that is needed for another. */
export class DeviceColumns {
  names: string[]
  /** The round of each one's last sample. */
  readonly heardIn: number[]
  /** Whether --rate names it. */
  isCounter: boolean[]
  /** For how many more windows each is expected. */
  private readonly expectedFor: number[]
  private places: Map<string, number> | null = null
  /** While it has one, `names` and `isCounter` are that list's, and must not be changed. */
  private shared: SeriesList | null = null
  private last = -1

  constructor(
    private readonly rules: ColumnRules,
    state?: ColumnsState,
  ) {
    this.names = state?.names.map((name) => rules.intern(name)) ?? []
    this.heardIn = state?.heardIn ?? []
    this.expectedFor = state?.expectedFor ?? []
    this.isCounter = this.names.map(rules.isCounter)
  }

  /** Their places, in the order that a matrix has them. */
  get order(): readonly number[] {
    return (this.shared ?? this.share()).order
  }

  /** A list that many devices share stays in the processor's cache. */
  share(): SeriesList {
    const shared = (this.shared = this.rules.listOf(this.names))
    this.names = shared.names
    this.isCounter = shared.isCounter
    return shared
  }

  /** -1 for a new name. */
  placeOf(name: string): number {
    const { names } = this
    // Series mostly come round in the same order.
    const next = this.last + 1 < names.length ? this.last + 1 : 0
    if (next < names.length && names[next] === name) return (this.last = next)
    if (names.length < FEW) return (this.last = names.indexOf(name))
    this.places ??= new Map(names.map((each, place) => [each, place]))
    return (this.last = this.places.get(name) ?? -1)
  }

  /** A new place, or else that of the series that has been silent for longest. -1 if all are in use. */
  sparePlace(round: number): number {
    if (this.names.length < MAX_COLUMNS) return this.names.length
    const oldest = Math.min(...this.heardIn)
    return oldest < round - KEPT_ROUNDS ? this.heardIn.indexOf(oldest) : -1
  }

  put(name: string, place: number): void {
    if (this.shared) [this.names, this.isCounter, this.shared] = [[...this.names], [...this.isCounter], null]
    this.places?.delete(this.names[place])
    this.places?.set(name, place)
    this.names[place] = name
    this.heardIn[place] = -1
    this.expectedFor[place] = 0
    this.isCounter[place] = this.rules.isCounter(name)
    this.last = place
  }

  /** It has a value in a window. */
  show(place: number): void {
    this.expectedFor[place] = 1 + ABSENT_WINDOWS
  }

  /** Those that the closing window should have: the ones that the device has had lately, and the ones that the flags name. */
  closeWindow(): readonly string[] {
    const { names, rules, expectedFor } = this
    const places = this.order.filter((place) => expectedFor[place] > 0)
    for (const place of places) expectedFor[place]--
    const had = rules.namesAt(names, places)
    return rules.named.length === 0 ? had : [...new Set([...rules.named, ...had])].sort(rules.compare)
  }

  state(): ColumnsState {
    return { names: this.names, heardIn: this.heardIn, expectedFor: this.expectedFor }
  }
}
