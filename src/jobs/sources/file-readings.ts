// A fleet's file as `Readings` records.
import type { SampleRows } from '../../input/files/samples/table-samples'
import { sortByTime } from '../../input/files/sort/sort-by-time'
import type { RowLayout } from '../../input/rows'
import { release } from '../../kernels/buffer-pool'
import type { RowFault } from '../../serde/records/faults'
import { ReadingsBuilder, type SampleKind, type SampleSink } from '../../serde/records/readings'
import { refuse } from '../../support/errors'
import { rowsPerRecord, watched } from './file-rows'
import type { InputContext } from './job-spec'

const RECORD_BYTES = 256 << 10
const MOST_BATCH_ROWS = 8192

/** Cuts readings into records. Where it cuts depends on the readings alone. */
export class RecordCutter implements SampleSink {
  readonly full: Buffer[] = []
  private builder = new ReadingsBuilder()
  private readonly fullBytes: number

  constructor(private readonly maxValueBytes: number) {
    this.fullBytes = Math.min(RECORD_BYTES, maxValueBytes / 3)
  }

  reading(device: string, timeMs: number, row: number): void {
    if (this.builder.bytes >= this.fullBytes) this.cut()
    this.builder.reading(device, timeMs, row)
  }

  sample(column: string, value: number, kind: SampleKind): void {
    this.builder.sample(column, value, kind)
  }

  reject(fault: RowFault, device: string | null, timeMs: number, row: number): void {
    if (this.builder.bytes >= this.fullBytes) this.cut()
    this.builder.reject(fault, device, timeMs, row)
  }

  skip(): void {
    // The file counts these as it is read.
  }

  cut(): void {
    if (this.builder.bytes === 0) return
    const value = this.builder.encode()
    refuse(
      value.length > this.maxValueBytes,
      'One row of the file, with the column names, is too large for a message. Shorten the names.',
    )
    this.full.push(value)
    this.builder = new ReadingsBuilder()
  }
}

/** In order of time if the file is `timed`, and else in its own order. */
export async function* readingRecords(
  rows: SampleRows,
  layout: RowLayout,
  timed: boolean,
  context: InputContext,
  maxValueBytes: number,
): AsyncIterable<Buffer> {
  const size = Math.min(MOST_BATCH_ROWS, rowsPerRecord(rows.width, true))
  const read = watched(rows.batches(size), rows.columns, layout, context)
  const cutter = new RecordCutter(maxValueBytes)
  for await (const batch of timed ? sortByTime(read, rows.width, size) : read) {
    if (context.signal.aborted) return
    rows.emit(batch, cutter)
    release(batch.values)
    yield* cutter.full.splice(0)
  }
  cutter.cut()
  yield* cutter.full
}
