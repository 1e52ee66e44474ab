import { type DeviceResult, deviceResultFormat } from '../../../serde/records/fleet'
import type { FactorState, Pane, WindowTally } from '../../../serde/records/fleet-state'
import type { Block } from '../../q-rows'
import type { Settings } from '../../settings'
import type { OutputRecord, StageContext } from '../../stage'
import type { Panes } from '../../time/panes'

/** A window that has closed, with its last pane and that one's last block. With --hop, the pane need not be filled. */
export interface WindowEnd {
  readonly state: FactorState
  readonly pane: Pane
  readonly isFilled: boolean
  readonly block: Block
  /** The columns that it should have: the device's earlier ones, and those that --columns names. */
  readonly expected: readonly string[]
  readonly warnings: string[]
}

type Outcome = Pick<DeviceResult, 'error' | 'rows' | 'blocks' | 'columns' | 'columnMeans' | 'analysis'> & {
  /** Of the rows that it covers, which with --cumulative go back beyond its own window. */
  readonly start: number
  readonly tally: WindowTally
}

export function resultRecord(
  { pane, block: { key }, expected, warnings }: WindowEnd,
  { start, tally, error, rows, blocks, columns, columnMeans, analysis }: Outcome,
  { windowed, lengthMs, overlapMs }: Panes,
  { settings, kernels, partition, schemaIds }: StageContext,
): OutputRecord {
  analysis?.warnings.unshift(...warnings)
  const end = pane.start + lengthMs
  const result = {
    key,
    window: windowed ? pane.start - overlapMs : 0,
    start: windowed ? start : null,
    end: windowed ? end : null,
    shard: partition,
    kernel: kernels.name,
    error,
    rows,
    blocks,
    rejected: tally.rejected,
    samples: tally.samples,
    columns,
    absent: expected === columns ? [] : expected.filter((name) => !columns.includes(name)),
    columnMeans,
    analysis,
    statistics: statisticsOf(tally, settings),
  }
  return { channel: 'results', partition: 0, key, value: deviceResultFormat.write(result, schemaIds) }
}

/** The counts that a result has no field of its own for. */
export function statisticsOf({ held, alarms }: WindowTally, { baseline, fleet }: Settings): Record<string, number> {
  return { ...((baseline || fleet?.learn) && { alarms }), ...(held > 0 && { held }) }
}
