// What a window's late parts add to its counts.
import type { Manifest } from '../runs/run'
import type { DeviceResult } from '../serde/records/fleet'
import type { LatePart, PartName } from '../serde/records/late'
import type { Result } from '../serde/records/published'
import { NO_SAMPLES } from '../topology/late-parts'
import { addShares } from '../topology/totals'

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
  return { ...shared, key, shard: 0, blocks: 0, samples: NO_SAMPLES, columns: [], absent: [], statistics: {} }
}

/** The counts of the rows on time, in the columns that the whole window has. Its numbers are left as they were. */
export function narrowedTo(columns: readonly string[], onTime: Result | DeviceResult): WholeResult {
  const whole = { ...onTime, columns, late: 0, leftOut: 0, statistics: {} }
  return 'key' in whole && 'key' in onTime ? withSamples({ ...whole, samples: NO_SAMPLES }, onTime, true) : whole
}

/** Whether a late part's rows are the window's. */
export function isKept(part: LatePart, columns: readonly string[]): boolean {
  const has = new Set(part.columns)
  return part.summary !== null && columns.every((name) => has.has(name))
}

export function withPart(before: WholeResult, part: LatePart): WholeResult {
  const { late = 0, leftOut = 0, rejected } = before
  const [keeps, rows] = [isKept(part, before.columns), part.summary?.rows ?? 0]
  const counts = keeps ? { rows: before.rows + rows, late: late + rows } : { leftOut: leftOut + rows }
  const whole = withSamples({ ...before, ...counts, rejected: rejected + part.rejected }, part, keeps)
  if ('key' in whole || !keeps) return whole
  const { partition, offset: firstOffset } = part.first
  const own = whole.partitions.find((share) => share.partition === partition)
  const sum = addShares(own, { partition, rows, blocks: 1, firstOffset, lastOffset: part.lastOffset })
  const partitions = [...whole.partitions.filter((share) => share !== own), sum]
  return { ...whole, partitions: partitions.sort((a, b) => a.partition - b.partition) }
}

/** Samples are not counted by column, so those of the columns that go are taken to be a fair share. */
function withSamples(
  whole: WholeResult,
  part: Pick<LatePart, 'columns' | 'samples' | 'statistics'>,
  keeps: boolean,
): WholeResult {
  const share = keeps ? Math.min(1, whole.columns.length / part.columns.length || 0) : 0
  const statistics = { ...whole.statistics }
  for (const [name, count] of Object.entries(part.statistics))
    statistics[name] = (statistics[name] ?? 0) + Math.round(count * (name === 'held' ? share : Number(keeps)))
  if (!('key' in whole)) return { ...whole, statistics }
  const used = Math.round(part.samples.used * share)
  const samples = {
    used: whole.samples.used + used,
    superseded: whole.samples.superseded + part.samples.superseded,
    skipped: whole.samples.skipped + part.samples.skipped + part.samples.used - used,
    rejected: whole.samples.rejected + part.samples.rejected,
  }
  const absent = new Set([...whole.absent, ...part.columns])
  for (const name of whole.columns) absent.delete(name)
  return { ...whole, statistics, samples, absent: [...absent] }
}
