import type { KernelName } from '../kernels/kernels'
import { toRows } from '../kernels/matrix'
import type { Driver } from '../log/log'
import { hasKeys } from '../runs/published'
import type { Manifest } from '../runs/run'
import type { Regression } from '../serde/records/analysis'
import type { SampleCounts } from '../serde/records/fleet'
import type { Share } from '../serde/records/published'
import { isoTime } from '../support/iso-time'
import type { Algorithm } from '../topology/settings'
import type { WholeResult } from './merged-counts'

/** One window, as `--json` prints it. For a failed window, `r` and the fields that follow from it are null. */
export interface WindowResult {
  /** ISO 8601 in UTC. Both are null for a run without windows. */
  window: { start: string | null; end: string | null }
  /** With `--by`: the device. */
  key?: string
  job: string
  run: number
  algo: Algorithm
  refine: boolean
  status: 'ok' | 'failed'
  error?: string
  rows: number
  /** Those of its rows that came after it had closed. */
  late: number
  rejected: number
  /** Rows of a topic that `--where` left out, and late rows that lacked too many of the columns. */
  skipped?: number
  /** Where rows are built for each device: what became of the window's samples, and how many cells were held. */
  samples?: SampleCounts & { held: number }
  /** With `--baseline` or `--learn`: how many of its rows were in alarm. */
  alarms?: number
  columns: string[]
  /** Columns that the device had before, or that `--columns` names, and that this window lacks. */
  absent?: string[]
  columnMeans: number[]
  r: number[][] | null
  singularValues: number[] | null
  rank: number | null
  condition: number | null
  /** Its columns are the right singular vectors. */
  v?: number[][]
  mean?: number[]
  scale?: number[]
  explainedVariance?: number[] | null
  explainedVarianceRatio?: number[] | null
  regression?: Regression | null
  stuck: string[]
  collinear: string[][]
  /** The largest principal angle to the window before, in radians. */
  drift: number | null
  warnings: string[]
  /** The input records that gave the rows, by partition. Empty where rows are built for each device. */
  offsets: { partition: number; first: number; last: number; rows: number }[]
  driver: Driver
  kernel: KernelName
  /** With `--verify`: ‖QᵀQ − I‖₂ and ‖A − QR‖₂/‖R‖₂. Null if they could not be measured. */
  orthogonality?: number | null
  residual?: number | null
}

/** A fleet's results come in runs of one window, and writing its times anew would be a third of making each line. */
let last: (Pick<WholeResult, 'start' | 'end'> & Pick<WindowResult, 'window'>) | undefined

export function toWindowResult(result: WholeResult, { job, run, settings }: Manifest, driver: Driver): WindowResult {
  const { start, end, error, late = 0, leftOut = 0 } = result
  if (start !== last?.start || end !== last.end)
    last = { start, end, window: { start: isoTime(start), end: isoTime(end) } }
  const [whole, device] = 'key' in result ? [null, result] : [result, null]
  const { held = 0, ...statistics } = device?.statistics ?? {}
  return {
    window: { ...last.window },
    ...(device && hasKeys(settings) && { key: device.key }),
    job,
    run,
    algo: settings.algo,
    refine: settings.refine,
    status: error === null ? 'ok' : 'failed',
    ...(error !== null && { error }),
    rows: result.rows,
    late,
    rejected: result.rejected,
    ...(whole && settings.layout.where && { skipped: whole.skipped }),
    ...(leftOut > 0 && { skipped: leftOut }),
    ...(device && { samples: { ...device.samples, held }, ...statistics }),
    columns: [...result.columns],
    ...(device && { absent: [...device.absent] }),
    columnMeans: [...result.columnMeans],
    ...analysisFields(result.analysis, settings.regress !== null),
    offsets: whole?.partitions.map(offsetsOf) ?? [],
    driver,
    kernel: result.kernel as KernelName,
  }
}

function offsetsOf({ partition, firstOffset, lastOffset, rows }: Share): WindowResult['offsets'][number] {
  return { partition, first: firstOffset, last: lastOffset, rows }
}

type Analyzed = 'r' | 'singularValues' | 'rank' | 'condition' | 'stuck' | 'collinear' | 'drift' | 'warnings'

/** The fields that follow from the analysis. They are worked out as a result is read, so stored runs gain a new one too. */
export function analysisFields(analysis: WholeResult['analysis'], regresses: boolean): Pick<WindowResult, Analyzed> {
  return {
    r: analysis && toRows(analysis.r),
    singularValues: analysis?.singularValues ?? null,
    rank: analysis?.rank ?? null,
    condition: analysis?.condition ?? null,
    ...(analysis?.v && { v: toRows(analysis.v) }),
    ...analysis?.pca,
    ...(regresses && { regression: analysis?.regression ? { ...analysis.regression } : null }),
    stuck: analysis?.stuck ?? [],
    collinear: analysis?.collinear ?? [],
    drift: analysis?.drift ?? null,
    warnings: analysis?.warnings ?? [],
  }
}
