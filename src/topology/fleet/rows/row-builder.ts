import { ORIGIN_WIDTH } from '../../../serde/records/fleet'
import type { Lane, RowBuilderState } from '../../../serde/records/fleet-state'
import { Kind } from '../../../serde/records/routed'
import { type FleetSettings, MAX_COLUMNS } from '../../settings'
import { GAP_INTERVALS } from '../time/device-time'
import { riseOf } from './counters'
import { RecentRows } from './recent-rows'
import { HELD, type Rows, UNRIPE } from './rows'
import { SampleBuffer } from './sample-buffer'

export type RowRules = Pick<FleetSettings, 'mergeReadings' | 'everyMs' | 'aggregate' | 'holdMs'>

/** Each column has four numbers among the paces, and four in a lane. */
const [OLDER_GAP, LAST_GAP, INTERVAL, IS_DELTA] = [0, 1, 2, 3]
const [VALUE, TIME, COUNT, COUNT_TIME] = [0, 1, 2, 3]
/** These gaps make the first interval its only gap, and the second the shorter of two. */
const NEW_PACE = [Infinity, 0, 0, 0]
const NEW_PACES = Array.from({ length: MAX_COLUMNS }, () => NEW_PACE).flat()
const NEW_LATEST = NEW_PACES.map(() => NaN)
const NO_LANE: Lane = { rowMs: NaN, latest: [] }
/** A value stands for this many of its series' intervals, so that one lost sample costs no row. */
const HELD_INTERVALS = 1.5
/** A retry is looked for among this many rows. */
const REMEMBERED_ROWS = 100
/** Stands for the interval of series that have each come once. */
const UNKNOWN_INTERVAL_MS = 120_000

/** Where each column was last met, in whichever buffer is being read. */
const lastMet = new Int32Array(MAX_COLUMNS)
/** While looking ahead, each column's last time, unless its interval is known. */
const lastAheadMs = new Float64Array(MAX_COLUMNS)
const KNOWN = Infinity

/** Builds one device's rows from its samples, which may be added in any order until their rows are asked for. */
export class RowBuilder {
  readonly samples: SampleBuffer
  private paces: number[]
  private lanes: Lane[]
  /** The one that `begin` chose. */
  private lane: Lane = NO_LANE
  private readonly recent: RecentRows | null

  constructor(
    private readonly rules: RowRules,
    hasRetries: boolean,
    state?: RowBuilderState,
  ) {
    this.samples = new SampleBuffer(state?.samples)
    this.paces = state?.paces ?? []
    this.lanes = state?.lanes ?? []
    this.recent = hasRetries ? new RecentRows(REMEMBERED_ROWS, state?.recent, state?.newestMs) : null
  }

  /** The start of the tick that a time falls in. Without a grid, each time is its own tick. */
  tickOf(timeMs: number): number {
    const { everyMs } = this.rules
    return everyMs === null ? timeMs : Math.floor(timeMs / everyMs) * everyMs + 0
  }

  /** Readies the builder for the rows from this sample on. Those that are `behind` leave the others' values alone. */
  begin(from: number, width: number, behind: boolean): void {
    const { lanes, samples } = this
    this.paces = widened(this.paces, NEW_PACES, width)
    const timeMs = this.tickOf(samples.timeMs(from))
    // A straggler from a row that has been built must not make that row again out of its held values.
    const afterMs = timeMs - (behind ? this.quickestMs() / 2 : 0)
    let source: Lane | undefined
    for (const lane of lanes) if (!(lane.rowMs > afterMs) && !(source && source.rowMs >= lane.rowMs)) source = lane
    // After a gap the old lane stays as it is, since the rows of that gap may yet come.
    const lane =
      source && !this.followsGap(source, timeMs) ? source : { rowMs: timeMs, latest: [...(source?.latest ?? [])] }
    lane.latest = widened(lane.latest, NEW_LATEST, width)
    if (lane !== lanes[0]) this.lanes = lanes.length === 0 ? [lane] : behind ? [lanes[0], lane] : [lane, lanes[0]]
    this.lane = lane
    this.lookAhead(from, width)
  }

  /** Adds up to `most` rows that begin among these samples, and before a time. Returns where it stopped. */
  build(rows: Rows, from: number, stop: number, beforeMs: number, most: number): number {
    const { samples, rules, recent } = this
    const isPieced = rules.mergeReadings || rules.everyMs !== null
    // Rows without times are always due, hence the negation.
    while (from < stop && rows.count < most && !(this.tickOf(samples.timeMs(from)) >= beforeMs)) {
      const to = this.endOfRow(rows, from)
      if (recent?.repeats(samples, from, to, isPieced)) rows.superseded += to - from
      else this.addRow(rows, from, to)
      from = to
    }
    return from
  }

  /** Whether a row at this time would have no recent one before it. */
  isAfterGap(timeMs: number): boolean {
    return this.lanes.length > 0 && this.followsGap(this.lanes[0], timeMs)
  }

  /** Nothing will be held from the rows so far, and no rate taken from them. Their times may yet show a slower pace. */
  forgetValues(): void {
    this.lanes = this.lanes.slice(0, 1).map(({ latest }) => ({
      rowMs: -Infinity,
      latest: latest.map((number, at) => (at % 4 === TIME ? number : NaN)),
    }))
  }

  /** The column's place is going to another series. */
  forgetColumn(column: number): void {
    if (4 * column < this.paces.length) this.paces.splice(4 * column, 4, ...NEW_PACE)
    for (const { latest } of this.lanes) latest.fill(NaN, 4 * column, 4 * column + 4)
  }

  state(): RowBuilderState {
    const { samples, paces, lanes, recent } = this
    const [prints, newestMs] = [recent?.snapshot() ?? Buffer.alloc(0), recent?.newestMs ?? -Infinity]
    return { samples: samples.snapshot(), paces, lanes, recent: prints, newestMs }
  }

  private followsGap({ rowMs }: Lane, timeMs: number): boolean {
    return timeMs - rowMs > GAP_INTERVALS * this.quickestMs()
  }

  private quickestMs(): number {
    const { paces } = this
    let quickestMs = Infinity
    for (let at = INTERVAL; at < paces.length; at += 4)
      if (paces[at] > 0 && paces[at] < quickestMs) quickestMs = paces[at]
    return quickestMs < Infinity ? quickestMs : (this.rules.everyMs ?? UNKNOWN_INTERVAL_MS)
  }

  /** Learns the intervals that are not known yet from the samples to come, so that a series' first value is held too. */
  private lookAhead(from: number, width: number): void {
    const { paces, samples, lane } = this
    let learns = false
    for (let column = 0; column < width; column++) {
      const isUnknown = paces[4 * column + INTERVAL] === 0
      lastAheadMs[column] = isUnknown ? lane.latest[4 * column + TIME] : KNOWN
      learns ||= isUnknown
    }
    for (let i = from; learns && i < samples.size; i++) {
      const column = samples.code(i) >> 2
      if (column >= width || lastAheadMs[column] === KNOWN) continue
      const timeMs = this.tickOf(samples.timeMs(i))
      noteGap(paces, 4 * column, timeMs - lastAheadMs[column])
      lastAheadMs[column] = timeMs
    }
  }

  /**
   * A row is one tick, or else one round: it ends before a column that it has already, or after a pause of half its series'
   * interval. Samples of one reading stay together, and so do those of one time where readings are merged.
   */
  private endOfRow(rows: Rows, from: number): number {
    const { samples, paces } = this
    const { mergeReadings, everyMs } = this.rules
    const tickEndMs = everyMs === null ? NaN : this.tickOf(samples.timeMs(from)) + everyMs
    let together = from
    let intervalMs = Infinity
    for (let i = from; i < samples.size; i++) {
      const column = samples.code(i) >> 2
      const timeMs = samples.timeMs(i)
      intervalMs = Math.min(intervalMs, paces[4 * column + INTERVAL] || Infinity)
      if (timeMs >= tickEndMs) return i
      if (i > from && (mergeReadings ? timeMs !== samples.timeMs(i - 1) : !samples.inSameReading(i - 1, i))) {
        const pauseMs = (intervalMs < Infinity ? intervalMs : UNKNOWN_INTERVAL_MS) / 2
        if (everyMs === null && !(timeMs - samples.timeMs(i - 1) <= pauseMs)) return i
        together = i
      }
      const met = lastMet[column]
      lastMet[column] = i
      if (met < from || met >= i || samples.code(met) >> 2 !== column) continue
      const isSameTime = samples.timeMs(met) === timeMs
      const isSameValue = samples.value(met) === samples.value(i)
      if (isSameTime && !isSameValue && !Number.isNaN(samples.value(met))) rows.conflict = column
      if (everyMs === null && met < together) return together
      // Within a tick, a counter has no rate between two samples of one time, and a retry must not weigh twice.
      const isOneSample = met >= together || (samples.code(i) & 3) === Kind.counter || (isSameValue && this.recent)
      if (isSameTime && isOneSample) samples.supersede(met)
    }
    return samples.size
  }

  private addRow(rows: Rows, from: number, to: number): void {
    const { samples, paces, rules, lane } = this
    const { latest } = lane
    const start = rows.prepare()
    const { values, counts, width } = rows
    const rowMs = (lane.rowMs = this.tickOf(samples.timeMs(from)))
    let first = -1
    let filled = 0
    for (let i = from; i < to; i++) {
      const code = samples.code(i)
      const at = code & ~3
      const cell = start + (code >> 2)
      let value = samples.value(i)
      if (Number.isNaN(value)) {
        rows.superseded++
        continue
      }
      const timeMs = rules.everyMs === null ? samples.timeMs(i) : rowMs
      noteGap(paces, at, timeMs - latest[at + TIME])
      paces[at + IS_DELTA] = Number((code & 3) === Kind.delta)
      latest[at + TIME] = timeMs
      if ((code & 3) === Kind.counter) value = rateOf(latest, at, value, samples.timeMs(i))
      if (Number.isNaN(value)) {
        rows.skipped++
        counts[cell] ||= UNRIPE
        continue
      }
      if (counts[cell] <= 0) {
        filled++
        counts[cell] = 1
      } else if (rules.aggregate === 'last') rows.superseded++
      // This mean cannot overflow, and that of equal values is exact.
      else value = values[cell] + (value / ++counts[cell] - values[cell] / counts[cell])
      latest[at + VALUE] = values[cell] = value
      if (first < 0) first = i
    }
    if (first < 0) return
    if (filled < width) this.fillGaps(rows, start, rowMs)
    rows.times[rows.count] = rowMs
    samples.writeOrigin(first, rows.origins, rows.count++ * ORIGIN_WIDTH)
  }

  /** A delta that was not sent is 0. Any other series' last value is held for a while. */
  private fillGaps(rows: Rows, start: number, rowMs: number): void {
    const { paces, rules } = this
    const { latest } = this.lane
    const { values, counts } = rows
    for (let at = 0, cell = start; cell < start + rows.width; cell++, at += 4) {
      if (counts[cell] > 0) continue
      const holdMs = rules.holdMs ?? HELD_INTERVALS * paces[at + INTERVAL]
      if (paces[at + IS_DELTA] === 1) values[cell] = 0
      else if (holdMs > 0 && rowMs - latest[at + TIME] <= holdMs && !Number.isNaN(latest[at + VALUE])) {
        values[cell] = latest[at + VALUE]
        counts[cell] = HELD
      } else rows.gaps++
    }
  }
}

/** A series' interval is the median of its last three gaps. */
function noteGap(paces: number[], at: number, gapMs: number): void {
  if (!(gapMs > 0)) return
  const older = paces[at + OLDER_GAP]
  const last = paces[at + LAST_GAP]
  paces[at + INTERVAL] = Math.max(Math.min(older, last), Math.min(Math.max(older, last), gapMs))
  paces[at + OLDER_GAP] = last
  paces[at + LAST_GAP] = gapMs
}

/** A counter's change a second since its last sample, or NaN if there is none to tell. */
function rateOf(latest: number[], at: number, count: number, timeMs: number): number {
  const seconds = (timeMs - latest[at + COUNT_TIME]) / 1000
  if (seconds === 0) return NaN
  const rate = seconds > 0 ? riseOf(latest[at + COUNT], count, latest[at + VALUE] * seconds) / seconds : NaN
  latest[at + COUNT] = count
  latest[at + COUNT_TIME] = timeMs
  return Number.isFinite(rate) ? rate : NaN
}

/** Pushing would leave room to spare, for each of a fleet's devices. */
function widened(numbers: number[], fresh: readonly number[], width: number): number[] {
  return numbers.length < 4 * width ? numbers.concat(fresh.slice(numbers.length, 4 * width)) : numbers
}
