// One device's windows, each once and with all its parts.
import type { Kernels } from '../kernels/kernels'
import { Cursor } from '../log/cursor'
import { OffsetGoneError } from '../log/log'
import type { LatePart } from '../serde/records/late'
import { type WholeResult, emptyResult } from '../sinks/merged-counts'
import { inMemory, mergeWindow } from '../sinks/merged-window'
import { resultFormatOf } from '../sinks/published'
import { valueOf } from '../topology/stage'
import { WindowSeries, pointOf } from './series'
import type { TailSource } from './tail'
import type { WindowPoint } from './view'

/** Of the late parts' factors. Past this, the oldest windows are shown without theirs. */
const MOST_NUMBERS = 4e6

export class WindowHistory {
  readonly onTime = new WindowSeries()
  /** Some late parts were too many to keep. */
  skipped = false
  private merges = 0
  private numbers = 0
  /** By the window's end. `merged` is its point as it was with so many parts and that result. */
  private readonly late = new Map<number, { parts: LatePart[]; merged?: { of: string; point: WindowPoint } }>()

  constructor(private readonly source: TailSource) {}

  get points(): WindowPoint[] {
    const merged = [...this.late.values()].flatMap(({ merged }) => merged?.point ?? [])
    const replaced = new Set(merged.map(({ at }) => at))
    return [...this.onTime.points.filter(({ at }) => !replaced.has(at)), ...merged].sort((a, b) => a.at - b.at)
  }

  get totals(): Record<'count' | 'failed' | 'version', number> {
    const { count, failed } = this.onTime
    const allLate = [...this.late.values()].filter(({ merged }) => merged?.point.offset === null).length
    return { count: count + allLate, failed, version: count + this.merges }
  }

  addLate(part: LatePart): void {
    const sizeOf = ({ columns }: LatePart): number => (columns.length + 8) ** 2
    const { windowMs } = this.source.run.settings
    const at = windowMs === null ? 0 : part.window + windowMs
    const window = this.late.get(at) ?? { parts: [] }
    this.late.set(at, window)
    window.parts.push(part)
    this.numbers += sizeOf(part)
    while (this.numbers > MOST_NUMBERS) {
      const oldest = Math.min(...this.late.keys())
      for (const one of this.late.get(oldest)?.parts ?? []) this.numbers -= sizeOf(one)
      this.skipped = this.late.delete(oldest)
    }
  }

  /** Brings the points of the windows that have late parts up to date. */
  async merge(kernels: Kernels, allResultsRead: boolean): Promise<void> {
    const { points, wholeFrom } = this.onTime
    const offsets = new Map(points.map(({ at, offset }) => [at, offset]))
    const knownFrom = Math.max(wholeFrom, allResultsRead ? -Infinity : (points.at(0)?.at ?? Infinity))
    for (const [at, window] of [...this.late].sort(([a], [b]) => b - a)) {
      const offset = offsets.get(at) ?? null
      const of = `${window.parts.length}/${offset}`
      // Its result may have been thinned out or never read, and its late parts must not pass for the whole.
      if (offset === null && at < knownFrom) window.merged = undefined
      else if (window.merged?.of !== of && !this.source.signal.aborted) {
        const result = await this.whole({ at, offset }, kernels)
        window.merged = result ? { of, point: pointOf(result, offset) } : undefined
        this.merges++
      }
    }
  }

  /** Null if its result has expired. */
  async whole({ at, offset }: Pick<WindowPoint, 'at' | 'offset'>, kernels: Kernels): Promise<WholeResult | null> {
    const { manifest } = this.source.run
    const parts = this.late.get(at)?.parts ?? []
    const onTime = offset === null ? parts.length > 0 && emptyResult(parts[0], manifest, '') : await this.read(offset)
    if (!onTime || parts.length === 0) return onTime || null
    return (await mergeWindow(onTime, parts.map(inMemory), { manifest, kernels })).result
  }

  private async read(offset: number): Promise<WholeResult | null> {
    const { log, run } = this.source
    const { schemaIds } = run.manifest
    try {
      const records = await new Cursor(log, run.at({ channel: 'results', partition: 0 }), offset, { schemaIds }).next()
      return records && resultFormatOf(run).read(valueOf(records[0]), schemaIds)
    } catch (error) {
      if (error instanceof OffsetGoneError) return null
      throw error
    }
  }
}
