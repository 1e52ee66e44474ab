import { type DeviceResult, deviceResultFormat } from '../../../serde/records/fleet'
import type { WindowTally } from '../../../serde/records/fleet-state'
import type { OutputRecord, StageContext } from '../../stage'
import type { Panes } from '../../time/panes'
import type { Block } from './blocks'
import { statisticsOf } from './tally'

/** A window that has closed. With --hop it may have no pane of its own. */
export interface WindowEnd {
  readonly end: number
  readonly pane: {
    readonly start: number
    /** Of its tree, if it has earlier blocks. */
    readonly serial: number | null
    readonly lastBlock: Block
    readonly tally: WindowTally
  } | null
  /** Those that it should have: the device's earlier ones, and those that --columns names. */
  readonly expected: readonly string[]
  readonly warnings: string[]
}

type Outcome = Pick<DeviceResult, 'error' | 'rows' | 'blocks' | 'columns' | 'columnMeans' | 'analysis'> & {
  /** Of the rows that it covers, which with --cumulative go back beyond its own window. */
  readonly start: number
  readonly tally: WindowTally
}

export function resultRecord(
  key: string,
  { end, expected, warnings }: WindowEnd,
  { start, tally, error, rows, blocks, columns, columnMeans, analysis }: Outcome,
  { windowed, lengthMs, overlapMs }: Panes,
  { settings, kernels, partition, schemaIds }: StageContext,
): OutputRecord {
  analysis?.warnings.unshift(...warnings)
  const result = {
    key,
    window: windowed ? end - lengthMs - overlapMs : 0,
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
