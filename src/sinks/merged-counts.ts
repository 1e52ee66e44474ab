// What a window's late parts add to its counts.
import type { Manifest } from '../runs/run'
import type { DeviceResult, SampleCounts } from '../serde/records/fleet'
import type { LatePart, PartName } from '../serde/records/late'
import type { Result, Share } from '../serde/records/published'

export type WholeResult = (Result | DeviceResult) & {
  readonly late?: number
  /** The rows of late parts that lack some of the window's columns. */
  readonly leftOut?: number
  /** A single matrix has only what its late parts add. */
  readonly statistics?: DeviceResult['statistics']
}

/** In place of the result of a window whose rows all came late. */
export function emptyResult(
  { key, window }: Omit<PartName, 'first'>,
  { settings }: Manifest,
  kernel: string,
): Result | DeviceResult {
  const { windowMs, algo, refine, fleet, layout } = settings
  const [start, end] = windowMs === null ? [null, null] : [window, window + windowMs]
  const shared = { window, start, end, kernel, error: null, rows: 0, rejected: 0, columnMeans: [], analysis: null }
  if (!fleet) return { ...shared, algo, refine, skipped: 0, columns: layout.columns, partitions: [] }
  const samples = { used: 0, superseded: 0, skipped: 0, rejected: 0 }
  return { ...shared, key, shard: 0, blocks: 0, samples, columns: [], absent: [], statistics: {} }
}

export class WindowCounts {
  private late = 0
  private leftOut = 0
  private rejected = 0
  private readonly samples: SampleCounts = { used: 0, superseded: 0, skipped: 0, rejected: 0 }
  private readonly statistics: Record<string, number> = {}
  private readonly seen = new Set<string>()
  private readonly shares = new Map<number, Share>()

  /** `columns` are those that the whole window has. */
  constructor(
    private readonly onTime: Result | DeviceResult,
    private readonly columns: readonly string[],
  ) {
    if (!('key' in onTime)) for (const share of onTime.partitions) this.shares.set(share.partition, share)
    else {
      this.addSamples(onTime, true)
      for (const name of onTime.absent) this.seen.add(name)
    }
  }

  /** Returns whether the part's rows are the window's. */
  add(part: LatePart): boolean {
    const { first, lastOffset, summary } = part
    const has = new Set(part.columns)
    const isKept = summary !== null && this.columns.every((name) => has.has(name))
    const rows = summary?.rows ?? 0
    this[isKept ? 'late' : 'leftOut'] += rows
    this.rejected += part.rejected
    this.addSamples(part, isKept)
    if (!isKept) return false
    const { partition, offset } = first
    const share = this.shares.get(partition)
    const before = share?.rows ? share : { rows: 0, blocks: 0, firstOffset: offset, lastOffset }
    this.shares.set(partition, {
      partition,
      rows: before.rows + rows,
      blocks: before.blocks + 1,
      firstOffset: Math.min(before.firstOffset, offset),
      lastOffset: Math.max(before.lastOffset, lastOffset),
    })
    return true
  }

  /** All but the numbers, which are still those of the rows on time. */
  result(): WholeResult {
    const { onTime, columns, late, leftOut, samples, statistics } = this
    const whole = {
      late,
      leftOut,
      columns,
      statistics,
      rows: onTime.rows + late,
      rejected: onTime.rejected + this.rejected,
    }
    if ('key' in onTime)
      return { ...onTime, ...whole, samples, absent: [...this.seen].filter((name) => !columns.includes(name)) }
    return { ...onTime, ...whole, partitions: [...this.shares.values()].sort((a, b) => a.partition - b.partition) }
  }

  /** Samples are not counted by column, so those of the columns that go are taken to be a fair share. */
  private addSamples(part: Pick<LatePart, 'columns' | 'samples' | 'statistics'>, isKept: boolean): void {
    const { samples, statistics } = this
    const keptShare = isKept ? Math.min(1, this.columns.length / part.columns.length || 0) : 0
    const used = Math.round(part.samples.used * keptShare)
    samples.used += used
    samples.skipped += part.samples.skipped + part.samples.used - used
    samples.superseded += part.samples.superseded
    samples.rejected += part.samples.rejected
    for (const [name, count] of Object.entries(part.statistics))
      statistics[name] = (statistics[name] ?? 0) + Math.round(count * (name === 'held' ? keptShare : Number(isKept)))
    for (const name of part.columns) this.seen.add(name)
  }
}
