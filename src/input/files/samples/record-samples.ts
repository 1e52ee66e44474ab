// A file of records, each of which is decoded as a topic's would be.
import type { RowLayout } from '../../fields/decoder'
import type { RowFault } from '../../../serde/records/faults'
import type { SampleKind, SampleSink } from '../../../serde/records/readings'
import { rowNumberOf, type TableBatch } from '../../fields/table'
import { createSampleDecoder } from '../../rows'
import { BatchBuilder } from '../table/batch-builder'
import type { FileRecord } from './records'
import { type SampleRows, withAllColumns } from './sample-file'

// A row is the start of a reading, a sample, or both. Its labels are the device, and the column or the fault.
const [VALUE, FLAGS, KIND, WIDTH] = [0, 1, 2, 3]
const [STARTS, HAS_SAMPLE, IS_REJECTED, HAS_NO_DEVICE] = [1, 2, 4, 8]

/** Collects a row for each sample. The sort is stable, so the rows of one reading stay together. */
class RowsSink extends BatchBuilder implements SampleSink {
  readonly full: TableBatch[] = []
  skipped = 0
  /** The present record: its number, and where it lies. */
  row = 0
  place = ''
  private device = ''
  private timeMs = NaN
  private isPending = false

  reading(device: string, timeMs: number): void {
    this.endReading()
    this.device = device
    this.timeMs = timeMs
    this.isPending = true
  }

  sample(column: string, value: number, kind: SampleKind): void {
    this.values[this.offset + KIND] = kind
    this.add((this.isPending ? STARTS : 0) | HAS_SAMPLE, column, value)
  }

  reject(fault: RowFault, device: string | null, timeMs: number): void {
    this.reading(device ?? '', timeMs)
    const placed = JSON.stringify({ ...fault, detail: `${this.place}: ${fault.detail}` })
    this.add(IS_REJECTED | (device === null ? HAS_NO_DEVICE : 0), placed, 0)
  }

  skip(samples: number): void {
    this.skipped += samples
  }

  endReading(): void {
    if (this.isPending) this.add(STARTS, '', 0)
  }

  private add(flags: number, label: string, value: number): void {
    this.isPending = false
    this.values[this.offset + VALUE] = value
    this.values[this.offset + FLAGS] = flags
    this.label(this.device)
    this.label(label)
    this.push(this.row, this.timeMs)
    if (this.isFull) this.full.push(this.take())
  }
}

/** `layout` says how the records are read; without `timed`, their readings have no times. */
export function recordRows(
  records: AsyncIterable<Iterable<FileRecord>>,
  layout: RowLayout,
  timed: boolean,
  onSkipped: (samples: number) => void,
): SampleRows {
  const decoder = createSampleDecoder({ ...layout, sampling: withAllColumns(layout) }, null)
  return {
    width: WIDTH,
    async *batches(rowsPerBatch) {
      const sink = new RowsSink(rowsPerBatch, WIDTH, timed)
      for await (const some of records) {
        for (const { value, place } of some) {
          sink.row++
          sink.place = place
          // A file's record has no timestamp to fall back on; where times are not wanted, any will do.
          decoder.decode({ offset: sink.row, timeMs: timed ? -1 : 0, key: null, value }, sink)
          sink.endReading()
          if (sink.full.length > 0) yield* sink.full.splice(0)
        }
      }
      onSkipped(sink.skipped)
      if (!sink.isEmpty) yield sink.take()
    },
    emit,
  }
}

function emit(batch: TableBatch, sink: SampleSink): void {
  const { values, times, labels = [] } = batch
  for (let index = 0; index < batch.rows; index++) {
    const flags = values[index * WIDTH + FLAGS]
    const [device, label] = [labels[2 * index], labels[2 * index + 1]]
    const [timeMs, row] = [times?.[index] ?? NaN, rowNumberOf(batch, index)]
    if (flags & IS_REJECTED)
      sink.reject(JSON.parse(label) as RowFault, flags & HAS_NO_DEVICE ? null : device, timeMs, row)
    if (flags & STARTS) sink.reading(device, timeMs, row)
    if (flags & HAS_SAMPLE)
      sink.sample(label, values[index * WIDTH + VALUE], values[index * WIDTH + KIND] as SampleKind)
  }
}
