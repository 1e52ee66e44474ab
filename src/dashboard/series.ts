import type { Line } from './view'

/**
 * The points of a chart, in bounded memory, added in any order. The latest stay as they are, and each group of earlier
 * ones is merged into one. A merge keeps the worst of its points, so that thinning hides no fault.
 */
export class Series<Point extends { readonly at: number }> {
  count = 0
  /** No point from here on has been thinned out. */
  wholeFrom = -Infinity
  /** By place. `weight` is how many points an entry stands for. */
  private entries = new Map<number, { point: Point; weight: number }>()

  constructor(
    private readonly limit: number,
    private readonly merge: (a: Point, b: Point) => Point,
  ) {}

  get points(): Point[] {
    return this.sorted().map(({ point }) => point)
  }

  get(at: number): Point | undefined {
    return this.entries.get(at)?.point
  }

  /** `merge` joins it to a point at the very same place. */
  add(point: Point, merge = this.merge): void {
    const same = this.entries.get(point.at)
    if (same) return void (same.point = merge(same.point, point))
    this.count++
    if (this.entries.set(point.at, { point, weight: 1 }).size > this.limit) this.thin()
  }

  /** About where the point lies that is so many after the one at `at`. */
  placeAfter(at: number, points: number): number {
    const all = this.sorted()
    return (all.find(({ point, weight }) => point.at >= at && (points -= weight) < 0) ?? all.at(-1))?.point.at ?? at
  }

  private thin(): void {
    const earlier = this.sorted()
    const latest = earlier.splice(-this.limit / 4)
    // Any two neighbours come to weigh more than this, which leaves at most half of the limit.
    const heaviest = (4 * this.count) / this.limit
    const groups: typeof earlier = []
    for (const { point, weight } of earlier) {
      const group = groups.at(-1)
      if (group === undefined || group.weight + weight > heaviest) groups.push({ point, weight })
      else Object.assign(group, { point: this.merge(group.point, point), weight: group.weight + weight })
    }
    this.wholeFrom = latest[0].point.at
    this.entries = new Map([...groups, ...latest].map((entry) => [entry.point.at, entry]))
  }

  private sorted(): { point: Point; weight: number }[] {
    return [...this.entries.values()].sort((a, b) => a.point.at - b.point.at)
  }
}

type LineMaker<Point> = (name: string, yOf: (point: Point) => number | null | undefined, look?: Line['look']) => Line

/** Makes lines through these points. Seven digits are more than a chart shows, and half the JSON. */
export function linesThrough<Point>(points: readonly Point[]): LineMaker<Point> {
  const rounded = (y: number): number | null => (Number.isFinite(y) ? Number(y.toPrecision(7)) : null)
  return (name, yOf, look) => ({ name, look, ys: points.map((point) => rounded(yOf(point) ?? NaN)) })
}
