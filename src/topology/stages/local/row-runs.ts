// A record's rows are handled in runs that all meet the same fate, so that a packed record costs one copy.
import type { DecodedRows } from '../../../input/fields/decoder'
import type { RowFault } from '../../../serde/records/faults'
import type { DeadLetter } from '../../../serde/records/published'
import { deadLetter } from '../../dead-letters'
import type { Settings } from '../../settings'
import type { LogRecord, StageContext } from '../../stage'
import type { Panes } from '../../time/panes'

export function timeOf({ times }: DecodedRows, index: number): number {
  return typeof times === 'number' ? times : times[index]
}

export function rowNumberOf({ rowNumbers }: DecodedRows, index: number): number {
  if (typeof rowNumbers !== 'number') return rowNumbers[index]
  return rowNumbers === 0 ? 0 : rowNumbers + index
}

/** A row with a fault, or one beyond the horizon, is a run of its own. */
export function endOfRun(decoded: DecodedRows, start: number, horizonMs: number, panes: Panes, span: Settings): number {
  const { rows, times, faults, skippedRows } = decoded
  if (rows === 1 || decoded.skipped) return rows
  if (faults?.has(start) || timeOf(decoded, start) > horizonMs) return start + 1
  const skipped = skippedRows?.[start]
  const alike = (index: number): boolean => !faults?.has(index) && skippedRows?.[index] === skipped
  let end = start + 1
  if (typeof times === 'number' || skipped) {
    if (!faults && !skippedRows) return rows
    while (end < rows && alike(end)) end++
    return end
  }
  const pane = panes.paneOf(times[start])
  const bounds = [panes.windowed ? pane : -Infinity, panes.endOf(pane), span.fromMs ?? -Infinity, span.toMs ?? Infinity]
  const low = Math.max(...bounds.filter((bound) => bound <= times[start]))
  const high = Math.min(...bounds.filter((bound) => bound > times[start]))
  while (end < rows && times[end] >= low && times[end] < high && times[end] <= horizonMs && alike(end)) end++
  return end
}

export function latestTime({ times }: DecodedRows, start: number, end: number): number {
  if (typeof times === 'number') return times
  let latest = times[start]
  for (let i = start + 1; i < end; i++) if (times[i] > latest) latest = times[i]
  return latest
}

export function deadRow(
  { settings, partition }: Pick<StageContext, 'settings' | 'partition'>,
  { offset, key, value }: LogRecord,
  decoded: DecodedRows,
  index: number,
  fault: RowFault,
): DeadLetter {
  const [row, width] = [rowNumberOf(decoded, index), settings.layout.columns.length]
  const values = decoded.values.subarray(index * width, (index + 1) * width)
  const content = decoded.rows === 1 && row === 0 ? { key, value } : { key, values }
  return deadLetter({ partition, offset, index, row }, timeOf(decoded, index), fault, content)
}
