// What a window's late parts add to its counts.
import { columnsOfParts } from '../analysis/most-cells'
import type { Published } from '../runs/published'
import type { Manifest } from '../runs/run'
import { NO_SAMPLES, addSamples } from '../serde/records/fleet'
import type { LatePart, LateQRows, PartName } from '../serde/records/late'
import { addShares } from '../topology/totals'

export type OnTime = Published<'results'>

/** A window may have more parts than fit in memory, so each is loaded when it is needed. */
export interface StoredPart {
  load(): LatePart
  readonly pieces: readonly (() => LateQRows)[]
}

export type WholeResult = OnTime & {
  readonly late?: number
  /** The rows of late parts that lack some of the window's columns. */
  readonly leftOut?: number
  /** A single matrix has only what its late parts add. */
  readonly statistics?: LatePart['statistics']
}

/** In place of the result of a window whose rows all came late. */
export function emptyResult({ key, window }: Omit<PartName, 'first'>, { settings }: Manifest, kernel: string): OnTime {
  const { windowMs, algo, refine, fleet, layout } = settings
  const [start, end] = windowMs === null ? [null, null] : [window, window + windowMs]
  const shared = { window, start, end, kernel, error: null, rows: 0, rejected: 0, columnMeans: [], analysis: null }
  if (!fleet) return { ...shared, algo, refine, skipped: 0, columns: layout.columns, partitions: [] }
  return { ...shared, key, shard: 0, blocks: 0, samples: NO_SAMPLES, columns: [], absent: [], statistics: {} }
}

/** The whole window's columns and counts, and the parts whose rows it keeps. Its numbers are left as they were. */
export function countParts(onTime: OnTime, parts: StoredPart[], manifest: Manifest): [WholeResult, StoredPart[]] {
  const columns = columnsOfWindow(onTime, parts, manifest)
  const statistics: Record<string, number> = {}
  const counts = { columns, statistics, rows: onTime.rows, rejected: onTime.rejected, late: 0, leftOut: 0 }
  const [samples, absent] = [{ ...NO_SAMPLES }, new Set('key' in onTime ? onTime.absent : [])]
  const shares = new Map('key' in onTime ? [] : onTime.partitions.map((share) => [share.partition, share]))

  /** Samples are not counted by column, so those of the columns that go are taken to be a fair share. */
  function countSamples(part: Pick<LatePart, 'columns' | 'samples' | 'statistics'>, keeps: boolean): void {
    const share = keeps ? Math.min(1, columns.length / part.columns.length || 0) : 0
    for (const [name, count] of Object.entries(part.statistics))
      statistics[name] = (statistics[name] ?? 0) + Math.round(count * (name === 'held' ? share : Number(keeps)))
    const used = Math.round(part.samples.used * share)
    addSamples(samples, { ...part.samples, used, skipped: part.samples.skipped + part.samples.used - used })
    for (const name of part.columns) absent.add(name)
  }

  if ('key' in onTime) countSamples(onTime, true)
  const kept = parts.filter((stored) => {
    const part = stored.load()
    const [has, rows] = [new Set(part.columns), part.summary?.rows ?? 0]
    const keeps = part.summary !== null && columns.every((name) => has.has(name))
    const [{ partition, offset: firstOffset }, { lastOffset }] = [part.first, part]
    countSamples(part, keeps)
    counts.rejected += part.rejected
    counts[keeps ? 'late' : 'leftOut'] += rows
    if (keeps)
      shares.set(partition, addShares(shares.get(partition), { partition, rows, blocks: 1, firstOffset, lastOffset }))
    return keeps
  })
  counts.rows += counts.late
  for (const name of columns) absent.delete(name)
  const partitions = [...shares.values()].sort((a, b) => a.partition - b.partition)
  const counted = 'key' in onTime ? { ...onTime, samples, absent: [...absent] } : { ...onTime, partitions }
  return [{ ...counted, ...counts }, kept]
}

/** Those that keep the most cells. All that came on time stays. */
function columnsOfWindow(onTime: OnTime, parts: readonly StoredPart[], { choices, settings }: Manifest) {
  const shapes = new Map<string, { rows: number; columns: readonly string[] }>()
  for (const part of parts) {
    const { columns, summary } = part.load()
    const names = JSON.stringify(columns)
    if (summary) shapes.set(names, { columns, rows: summary.rows + (shapes.get(names)?.rows ?? 0) })
  }
  const named = [...(choices.columns ?? []), ...(settings.regress === null ? [] : [settings.regress])]
  if (onTime.rows > 0) return columnsOfParts([onTime, ...shapes.values()], named, onTime.columns).columns
  return shapes.size > 0 ? columnsOfParts([...shapes.values()], named).columns : onTime.columns
}
