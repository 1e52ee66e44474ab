// Puts a window's Q in the order of its input rows.
import { sortRows } from '../input/files/sort'
import { allocateDoubles } from '../kernels/buffer-pool'
import { type Matrix, rowRange } from '../kernels/matrix'
import { buildsRows, rowLabel } from '../runs/published'
import type { Manifest } from '../runs/run'
import { type DeviceQRows, ORIGIN_WIDTH } from '../serde/records/fleet'
import type { LateQRows } from '../serde/records/late'
import type { QRows } from '../serde/records/published'
import { isoTime } from '../support/iso-time'
import { rowsOfSources } from '../topology/late-parts'
import { SORT_MEMORY_BYTES } from './sorter'
import type { WindowResult } from './window-result'

export type QRecord = QRows | DeviceQRows | LateQRows

/** Rows of Q with the identity of each, whether a device's or a single matrix's. */
export type TallRows = Omit<DeviceQRows, 'firstRow'> & Partial<Pick<LateQRows, 'rowKeys'>>

/** A window's Q as it is written. */
export type TallParts = AsyncGenerator<{ matrix: Matrix; labelOf: (row: number) => string }, void>

type NumberedRun = { readonly row: number; readonly matrix: Matrix }
type Readers = readonly AsyncIterable<QRecord>[]

const BATCH_CELLS = 1 << 17

export function asTallRows(record: QRecord): TallRows {
  if ('key' in record) return record
  const { window, partition, matrix, sources } = record
  return { key: '', window, matrix, input: null, ...rowsOfSources(partition, sources, matrix.rows) }
}

/** The input record of a row, or of its first sample. */
export function originOf({ origins }: TallRows, at: number): Parameters<typeof rowLabel>[0] {
  const from = at * ORIGIN_WIDTH
  return { partition: origins[from], offset: origins[from + 1], index: origins[from + 2], row: origins[from + 3] }
}

/** The `count` numbers that a row is sorted by, and the label that is made from them. */
function orderOf({ origin, settings }: Manifest) {
  const built = buildsRows(settings)
  const byNumber = origin === 'file' && !built
  function numbersOf(rows: TallRows, at: number): number[] {
    const { partition, offset, index, row } = originOf(rows, at)
    return byNumber ? [row] : [settings.fleet ? rows.times[at] : 0, partition, offset, index, row]
  }
  const labelOf = ([first, partition, offset, index, row = first]: number[] | Float64Array): string =>
    built ? (isoTime(first) ?? '') : rowLabel({ partition, offset, index, row })
  return { byNumber, count: byNumber ? 1 : 1 + ORIGIN_WIDTH, numbersOf, labelOf }
}

/**
 * A file's own rows go by their numbers, a device's by time, and others by partition and offset.
 * Each reader has one partition's records, or the late ones.
 */
export async function* inInputOrder(readers: Readers, window: WindowResult, manifest: Manifest): TallParts {
  const [{ choices, settings }, { byNumber, numbersOf, labelOf }] = [manifest, orderOf(manifest)]
  // A file with a time column was published in order of time, which need not be its own.
  if (window.late > 0 || (byNumber && choices.time !== undefined)) return yield* sorted(readers, window, manifest)
  if (byNumber && !settings.fleet) return yield* mergedByRowNumber(readers as AsyncIterable<QRows>[])
  for (const records of readers) {
    for await (const record of records) {
      let rows: TallRows | undefined
      yield { matrix: record.matrix, labelOf: (at) => labelOf(numbersOf((rows ??= asTallRows(record)), at)) }
    }
  }
}

async function* runsOf(records: AsyncIterable<QRows>): AsyncGenerator<NumberedRun, undefined> {
  for await (const { matrix, sources } of records) {
    let at = 0
    for (const { row, count } of sources) yield { row, matrix: rowRange(matrix, at, (at += count)) }
  }
}

async function* mergedByRowNumber(partitions: readonly AsyncIterable<QRows>[]): TallParts {
  const readers = partitions.map(runsOf)
  const heads: (NumberedRun | undefined)[] = []
  for (const reader of readers) heads.push((await reader.next()).value)
  for (;;) {
    const rows = heads.map((head) => head?.row ?? Infinity)
    const first = rows.indexOf(Math.min(...rows))
    const head = heads.at(first)
    if (!head) return
    yield { matrix: head.matrix, labelOf: (row) => `${head.row + row}` }
    heads[first] = (await readers[first].next()).value
  }
}

/** A small window gets no more memory than it needs. */
async function* sorted(readers: Readers, window: WindowResult, manifest: Manifest): TallParts {
  const [{ count, numbersOf, labelOf }, width] = [orderOf(manifest), window.r?.length ?? 0]
  const stride = count + width
  async function* joined(): AsyncGenerator<Matrix> {
    for (const records of readers) {
      for await (const record of records) {
        const [rows, { matrix }] = [asTallRows(record), record]
        const data = allocateDoubles(matrix.rows * stride)
        for (let i = 0; i < matrix.rows; i++) {
          data.set(numbersOf(rows, i), i * stride)
          data.set(rowRange(matrix, i, i + 1).data, i * stride + count)
        }
        yield { rows: matrix.rows, columns: stride, data }
      }
    }
  }
  const memoryBytes = Math.min(SORT_MEMORY_BYTES, 32 * window.rows * stride)
  for await (const { rows, data } of sortRows(joined(), count, Math.ceil(BATCH_CELLS / stride), memoryBytes)) {
    const values = allocateDoubles(rows * width)
    for (let i = 0; i < rows; i++) values.set(data.subarray(i * stride + count, (i + 1) * stride), i * width)
    const numbersAt = (row: number): Float64Array => data.subarray(row * stride, row * stride + count)
    yield { matrix: { rows, columns: width, data: values }, labelOf: (row) => labelOf(numbersAt(row)) }
  }
}
