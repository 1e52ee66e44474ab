// One device's windows, each once and with all its parts.
import { range } from '../analysis/dense'
import { count } from '../cli/format'
import { loadKernels } from '../kernels/variants'
import { decode, recordsOf } from '../runs/published'
import type { LatePart } from '../serde/records/late'
import type { WholeResult } from '../sinks/merged-counts'
import { mergeParts } from '../sinks/merged-window'
import { valueOf } from '../topology/stage'
import { Series, linesThrough } from './series'
import type { Source } from './tail'
import type { Chart, Panel } from './view'

export const MOST_WINDOWS = 4000
/** Of the late parts' factors. Past this, the oldest windows' loadings are shown without theirs. */
const MOST_NUMBERS = 4e6
const PLOTTED = { leading: 6, spread: 6 }

/** `at` is its end. `offset` is its result's, and is null if all its rows came late. */
function pointOf({ end, columns, analysis }: WholeResult, offset: number | null) {
  const { singularValues = [], rank, condition, drift } = analysis ?? {}
  return { at: end ?? 0, offset, columns: columns.length, singularValues, rank, condition, drift }
}
type Point = ReturnType<typeof pointOf>

export class WindowHistory {
  readonly series = new Series<Point>(MOST_WINDOWS, worse)
  /** Changes whenever the points do. */
  version = 0
  /** Some late parts were too many to keep. */
  skipped = false
  private numbers = 0
  /** By the window's end. */
  private readonly late = new Map<number, LatePart[]>()
  private readonly unmerged = new Set<number>()

  constructor(private readonly source: Source) {}

  add(result: WholeResult, offset: number | null): void {
    const point = pointOf(result, offset)
    this.series.add(point, () => point)
    this.version++
    if (this.late.has(point.at)) this.unmerged.add(point.at)
  }

  addLate(part: LatePart): void {
    const sizeOf = ({ columns }: LatePart): number => (columns.length + 8) ** 2
    const { windowMs } = this.source.run.settings
    const at = windowMs === null ? 0 : part.window + windowMs
    this.late.set(at, [...(this.late.get(at) ?? []), part])
    this.unmerged.add(at)
    for (this.numbers += sizeOf(part); this.numbers > MOST_NUMBERS;) {
      const oldest = Math.min(...this.late.keys())
      for (const one of this.late.get(oldest) ?? []) this.numbers -= sizeOf(one)
      this.skipped = this.late.delete(oldest)
    }
  }

  /** Brings the points of the windows that have late parts up to date. */
  async merge(allResultsRead: boolean): Promise<void> {
    const readFrom = allResultsRead ? -Infinity : (this.series.points.at(0)?.at ?? Infinity)
    for (const at of [...this.unmerged]) {
      const [offset, parts] = [this.series.get(at)?.offset, this.late.get(at)]
      // Its result may have been thinned out or never read, and its late parts must not pass for the whole.
      const isKnown = offset !== undefined || at >= Math.max(readFrom, this.series.wholeFrom)
      const result = isKnown && !this.source.signal.aborted && (await this.whole(at))
      // A window that changed meanwhile waits for the next time.
      if (offset !== this.series.get(at)?.offset || parts !== this.late.get(at)) continue
      if (result) this.add(result, offset ?? null)
      this.unmerged.delete(at)
    }
  }

  /** The window that ends then, if the run holds it and it has not expired. */
  async whole(at: number): Promise<WholeResult | undefined> {
    const { log, run } = this.source
    const [offset, parts] = [this.series.get(at)?.offset ?? null, this.late.get(at)]
    const context = { manifest: run.manifest, ...loadKernels() }
    if (offset === null) return parts && mergeParts(undefined, parts, context)
    if (offset < (await log.offsetOf(run.at({ channel: 'results', partition: 0 }), 'start'))) return undefined
    const { value: records } = await recordsOf(log, run, 'results', { offset }).next()
    const onTime = records && decode(run, 'results', valueOf(records[0]))
    return onTime && parts ? mergeParts(onTime, parts, context) : onTime
  }

  panel(): Panel {
    const { points, count: all } = this.series
    const line = linesThrough(points)
    const plotted = plottedIndexes(Math.max(0, ...points.map(({ columns }) => columns)))
    const values = plotted.map((i) => line(`σ${i + 1}`, ({ singularValues }) => singularValues[i]))
    // This still moves when a stuck sensor makes the condition number infinite.
    const inRank = line('within the rank', ({ singularValues: s, rank }) => s[0] / s[(rank ?? 0) - 1], 'faint')
    const degrees = line('from the window before', ({ drift }) => drift && (drift * 180) / Math.PI)
    const ranks = [line('columns', ({ columns }) => columns, 'faint'), line('rank', ({ rank }) => rank)]
    const charts: Chart[] = [
      { title: 'Singular values', scale: 'log', lines: values },
      { title: 'Rank', scale: 'whole', lines: ranks },
      { title: 'Condition number', scale: 'log', lines: [inRank, line('κ', ({ condition }) => condition)] },
      { title: 'Drift', scale: 'linear', unit: '°', lines: [degrees] },
    ]
    const thinned = points.length < all ? `${count(points.length)} of ${count(all)} windows · ` : ''
    return { hint: `${thinned}click to choose one`, plots: { axis: 'time', xs: points.map(({ at }) => at), charts } }
  }
}

/** A window that failed has no rank, and is the worst. */
function worse(a: Point, b: Point): Point {
  const isWorse = a.rank === b.rank ? (b.drift ?? 0) > (a.drift ?? 0) : (b.rank ?? -1) < (a.rank ?? -1)
  return isWorse ? b : a
}

/** The leading singular values, then an even spread that ends with the last. */
export function plottedIndexes(columns: number): number[] {
  const { leading, spread } = PLOTTED
  const step = Math.max(1, (columns - leading) / spread)
  const place = (i: number): number => (i < leading ? i : leading - 1 + Math.round((i - leading + 1) * step))
  return range(Math.min(columns, leading + spread)).map(place)
}
