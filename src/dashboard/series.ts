// A run's windows and a device's scored rows, in bounded memory. Both may be added in any order.
import type { DeviceScore, DeviceScores } from '../serde/records/detection'
import type { Result } from '../serde/records/published'
import { type Outline, type SensorsView, type WindowPoint, plottedIndexes } from './view'

export const MAX_POINTS = { windows: 4000, rows: 1000 }
const SENSORS_SHOWN = 6

/** Five digits are more than a chart shows, and a third of the JSON. */
export function rounded(value: number): number {
  const short = Number(value.toPrecision(5))
  return Number.isFinite(short) ? short : value
}

/** The latest points, and the worst of each group of earlier ones, so that thinning hides no fault. */
abstract class Series<Point extends { readonly at: number }> {
  count = 0
  /** No point from here on has been thinned out. */
  wholeFrom = -Infinity
  /** `weight` is how many points an entry stands for. */
  protected entries: { point: Point; weight: number }[] = []

  constructor(private readonly limit: number) {}

  get points(): Point[] {
    return this.entries.sort((a, b) => a.point.at - b.point.at).map(({ point }) => point)
  }

  protected abstract isWorse(a: Point, b: Point): boolean

  protected push(point: Point): void {
    this.count++
    if (this.entries.push({ point, weight: 1 }) <= this.limit) return
    const earlier = this.entries.sort((a, b) => a.point.at - b.point.at)
    const latest = earlier.splice(-this.limit / 4)
    // Any two neighbours come to weigh more than this, which leaves at most half of the limit.
    const heaviest = (4 * this.count) / this.limit
    this.wholeFrom = latest[0].point.at
    this.entries = []
    for (const entry of earlier) {
      const group = this.entries.at(-1)
      if (group === undefined || group.weight + entry.weight > heaviest) this.entries.push(entry)
      else {
        group.weight += entry.weight
        if (this.isWorse(entry.point, group.point)) group.point = entry.point
      }
    }
    this.entries.push(...latest)
  }
}

type Outcome = Pick<Result, 'end' | 'error' | 'columns' | 'analysis'>

export function pointOf({ end, error, columns, analysis }: Outcome, offset: number | null): WindowPoint {
  const short = (value: number | null | undefined): number | null => (value == null ? null : rounded(value))
  const { singularValues = [], rank = null } = analysis ?? {}
  return {
    offset,
    at: end ?? 0,
    failed: error !== null,
    columns: columns.length,
    singularValues: plottedIndexes(columns.length).map((i) => short(singularValues.at(i))),
    rank,
    condition: short(analysis?.condition),
    conditionInRank: rank ? rounded(singularValues[0] / singularValues[rank - 1]) : null,
    drift: short(analysis?.drift),
  }
}

export class WindowSeries extends Series<WindowPoint> {
  failed = 0

  constructor() {
    super(MAX_POINTS.windows)
  }

  add(result: Outcome, offset: number): void {
    this.failed += Number(result.error !== null)
    this.push(pointOf(result, offset))
  }

  protected isWorse(a: WindowPoint, b: WindowPoint): boolean {
    if (a.failed !== b.failed) return a.failed
    return a.rank === b.rank ? (a.drift ?? 0) > (b.drift ?? 0) : (a.rank ?? 0) < (b.rank ?? 0)
  }
}

interface ScoredRow {
  readonly at: number
  readonly sensors: readonly string[]
  readonly row: DeviceScore
}

export class SensorSeries extends Series<ScoredRow> {
  constructor(private readonly axis: Outline['axis']) {
    super(MAX_POINTS.rows)
  }

  add({ sensors, scores }: DeviceScores): void {
    for (const row of scores) this.push({ at: this.axis === 'time' ? row.timeMs : row.row, sensors, row })
  }

  /** The sensors in `blamed`, or if there are none, the ones that contribute most to the worst row. */
  view(blamed: readonly string[]): SensorsView {
    const { points } = this
    const worst = points.toSorted((a, b) => b.row.score - a.row.score).at(0)
    const names = new Set(blamed.length > 0 ? blamed : worst?.row.top.map((j) => worst.sensors[j]))
    const series = (name: string, field: 'observed' | 'expected'): (number | null)[] =>
      points.map(({ sensors, row }) => {
        const value = row[field][sensors.indexOf(name)]
        // These are stored in single precision, which has seven digits.
        return Number.isFinite(value) ? Number(value.toPrecision(7)) : null
      })
    return {
      at: points.map(({ at }) => at),
      score: points.map(({ row }) => rounded(row.score)),
      sensors: [...names]
        .slice(0, SENSORS_SHOWN)
        .map((name) => ({ name, observed: series(name, 'observed'), expected: series(name, 'expected') })),
    }
  }

  /** About where the device's row lies that is so many after the one at `at`. Other devices' rows come between. */
  placeAfter(at: number, rows: number): number {
    const { points } = this
    const found = points.find((point, i) => point.at >= at && (rows -= this.entries[i].weight) < 0)
    return (found ?? points.at(-1))?.at ?? at
  }

  protected isWorse(a: ScoredRow, b: ScoredRow): boolean {
    return a.row.score > b.row.score
  }
}
