import { Scorer } from '../../../analysis/detection/scorer'
import type { DecodedRows } from '../../../input/fields/decoder'
import { releaseAll, zeros } from '../../../kernels/matrix'
import type { OpenPaneState } from '../../../serde/records/checkpoint'
import type { LogRecord } from '../../../serde/records/log-record'
import { type LateRows, makeLateParts, rowsOfSources } from '../../late-parts'
import type { Settings } from '../../settings'
import type { StageContext } from '../../stage'
import { type Block, BlockBuffer } from './block-buffer'

const MOST_PANES = 256

/** One partition's late rows, which wait a moment so that a backfill makes few parts. Together they fill at most a block. */
export class LatePanes {
  readonly buffers: Map<number, BlockBuffer>
  private rows: number

  constructor(
    private readonly context: StageContext,
    saved: readonly OpenPaneState[],
  ) {
    this.buffers = new Map(saved.map((state) => [state.tally.window, new BlockBuffer(state, context.settings)]))
    this.rows = saved.reduce((sum, { bufferedRows }) => sum + (bufferedRows ?? 0), 0)
  }

  /** The buffer for rows of the record at this offset. */
  findOrOpen(pane: number, offset: number): BlockBuffer {
    const { partition, settings } = this.context
    const buffer = this.buffers.get(pane) ?? BlockBuffer.empty(pane, partition, settings, true)
    this.buffers.set(pane, buffer)
    buffer.tally.lastOffset = offset
    return buffer
  }

  append(pane: number, record: LogRecord, decoded: DecodedRows, start: number, end: number): void {
    for (let at = start, stop; at < end; at = stop) {
      const buffer = this.findOrOpen(pane, record.offset)
      stop = buffer.append(record, decoded, at, end)
      this.added(buffer, stop - at)
    }
  }

  /** To be called after each addition to a buffer. */
  added(buffer: BlockBuffer, rows: number): void {
    this.rows += rows
    if (buffer.full || this.rows >= this.context.settings.blockRows || this.buffers.size >= MOST_PANES) this.publish()
  }

  /** False if no rows wait, or some came at this offset or later: a replay may meet a decision again after a restart. */
  publish(beforeOffset = Infinity): boolean {
    const buffers = [...this.buffers.values()]
    if (buffers.length === 0 || buffers.some(({ tally }) => tally.lastOffset >= beforeOffset)) return false
    const { context } = this
    const batch = buffers.map((buffer) => lateRowsOf(buffer, context))
    this.buffers.clear()
    this.rows = 0
    context.emit(
      makeLateParts(batch, context)
        .then(({ outputs }) => outputs)
        .finally(() => releaseAll(batch.map(({ matrix }) => matrix))),
    )
    return true
  }
}

function lateRowsOf(buffer: BlockBuffer, { partition, settings }: StageContext): LateRows {
  const { columns } = settings.layout
  const { matrix, sources } = buffer.cut() ?? { matrix: zeros(0, columns.length), sources: [] }
  const { window, rejected } = buffer.tally
  return {
    key: '',
    window,
    columns,
    matrix,
    ...rowsOfSources(partition, sources, matrix.rows),
    rejected,
    statistics: alarmsIn(matrix, settings),
  }
}

/** The rows were scored as they came. Scoring them again spares the checkpoint a count. */
function alarmsIn({ rows, columns, data }: Block['matrix'], { baseline, layout }: Settings): LateRows['statistics'] {
  if (baseline === null) return {}
  const scorer = new Scorer(baseline)
  const places = baseline.columns.map((name) => layout.columns.indexOf(name))
  let alarms = 0
  for (let i = 0; i < rows; i++)
    alarms += Number(scorer.score(Float64Array.from(places, (j) => data[i * columns + j])).alarm)
  return { alarms }
}
