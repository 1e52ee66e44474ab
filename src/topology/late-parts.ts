// Makes late rows, a device's or a single matrix's, into parts of their windows. Readers merge those.
import { type OpenedBlock, factorize, openBlock } from '../analysis/summary'
import { release } from '../kernels/buffer-pool'
import { type Matrix, identity, releaseAll } from '../kernels/matrix'
import { copyOfDoubles, zeroedDoubles } from '../kernels/small-arrays'
import { NO_SAMPLES, ORIGIN_WIDTH } from '../serde/records/fleet'
import { type LatePart, type LateQRows, type PartName, lateQFormat, latePartsFormat } from '../serde/records/late'
import type { RowSource } from '../serde/records/pipeline'
import { chunks } from '../support/chunks'
import { piecesOf, qRowsOf } from './q-rows'
import type { Channel, OutputRecord, StageContext } from './stage'
import { SummaryWriter } from './summary-writer'

type RowLabels = Pick<LateQRows, 'times' | 'origins' | 'rowKeys'>

/** At most a block of rows of one window. With no rows, it only adds to the window's counts. */
export type LateRows = Pick<LateQRows, 'key' | 'window' | 'matrix' | 'times' | 'origins'> &
  Pick<LatePart, 'columns'> &
  Partial<Pick<LateQRows, 'rowKeys'> & Pick<LatePart, 'rejected' | 'samples' | 'statistics'>>

/** More than a record of one piece takes apart from its numbers and names. */
const FRAMING_BYTES = 512

/**
 * Many parts share each record, so a flood is cheap if it is passed in batches. The rows are left to the caller, and must
 * not change until this resolves.
 */
export async function makeLateParts(batch: readonly LateRows[], context: StageContext): Promise<OutputRecord[]> {
  const { settings, kernels, schemaIds, maxValueBytes } = context
  // Always of [1, A − mean], which serves whatever analysis the reader wants.
  const open = (matrix: Matrix) => openBlock(matrix, true, kernels, (a) => factorize(a, !settings.rOnly, kernels))
  const parts: LatePart[] = []
  const pieces: LateQRows[] = []
  const talls: Matrix[] = []
  const history = SummaryWriter.for(context, 'late')
  for (const rows of batch) {
    const { key, window, columns, matrix, times, origins, rejected = 0, samples = NO_SAMPLES, statistics = {} } = rows
    const factored = matrix.rows > 1 ? await open(matrix) : matrix.rows === 1 ? factorRow(matrix) : null
    const [partition = -1, offset = -1, index = 0] = factored ? origins : []
    const first = { partition, offset, index, timeMs: factored ? times[0] : window }
    const lastOffset = factored ? origins[(matrix.rows - 1) * ORIGIN_WIDTH + 1] : -1
    const summary = factored?.summary ?? null
    parts.push({ key, window, first, lastOffset, columns, summary, rejected, samples, statistics })
    if (summary) history?.add(key, columns, window, window + (settings.windowMs ?? 0), summary)
    if (factored === null || settings.rOnly) continue
    talls.push(factored.tall)
    for (const piece of latePiecesOf(rows, first, factored.tall, context)) pieces.push(piece)
  }
  const outputs = [
    ...packed('late', parts, (some) => latePartsFormat.write({ parts: some }, schemaIds), maxValueBytes),
    ...packed('late-q', pieces, (some) => lateQFormat.write({ pieces: some }, schemaIds), maxValueBytes),
    ...(history?.records() ?? []),
  ]
  releaseAll(talls)
  return outputs
}

/** A single matrix's rows, described one by one as a device's are. */
export function rowsOfSources(partition: number, sources: readonly RowSource[], rows: number): RowLabels {
  const [times, origins] = [zeroedDoubles(rows), zeroedDoubles(rows * ORIGIN_WIDTH)]
  const rowKeys: (Buffer | null)[] = []
  for (const { offset, index, count, key, timeMs, times: ownTimes, row } of sources) {
    for (let i = 0; i < count; i++) {
      times[rowKeys.length] = ownTimes.at(i) ?? timeMs
      origins.set([partition, offset, index + i, row && row + i], rowKeys.length * ORIGIN_WIDTH)
      rowKeys.push(key)
    }
  }
  return { times, origins, rowKeys }
}

/** A single row is its own mean, so it needs no kernel. */
function factorRow({ columns, data }: Matrix): OpenedBlock {
  const mean = copyOfDoubles(data)
  const summary = { rows: 1, weight: 1, mean, min: mean, max: mean, matrix: identity(1, columns + 1) }
  return { tall: identity(1), summary }
}

function latePiecesOf(rows: LateRows, first: LatePart['first'], tall: Matrix, context: StageContext): LateQRows[] {
  const { key, rowKeys = [] } = rows
  const longestKey = rowKeys.reduce((most, rowKey) => Math.max(most, 4 + (rowKey?.length ?? 0)), 0)
  const bytes = context.maxValueBytes - FRAMING_BYTES - 3 * key.length
  return piecesOf(qRowsOf({ ...rows, firstRow: 0 }, tall, context), bytes, longestKey).map((piece) => {
    const { firstRow, matrix } = piece
    return { ...piece, first, rowKeys: rowKeys.slice(firstRow, firstRow + matrix.rows) }
  })
}

/** In order, with as many in each record as an even cut lets fit one message. */
function packed<T extends PartName>(
  channel: Channel,
  items: T[],
  write: (some: T[]) => Buffer,
  maxBytes: number,
): OutputRecord[] {
  if (items.length === 0) return []
  const [{ key, first }] = items
  const value = write(items)
  if (items.length === 1 || value.length <= maxBytes)
    return [{ channel, partition: 0, key: `${first.partition}/${first.offset}/${first.index}/${key}`, value }]
  const fitting = Math.max(1, Math.floor((items.length * maxBytes) / value.length))
  release(value)
  return chunks(items, fitting).flatMap((some) => packed(channel, some, write, maxBytes))
}
