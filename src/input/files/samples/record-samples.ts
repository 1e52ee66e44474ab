// A file of records, each of which is decoded as a topic's would be.
import { withRoom } from '../../../serde/binary/doubles'
import type { RowFault } from '../../../serde/records/faults'
import type { SampleKind, SampleSink } from '../../../serde/records/readings'
import type { RowLayout } from '../../fields/decoder'
import { rowNumberOf, type TableBatch } from '../../fields/table'
import { createSampleDecoder } from '../../rows'
import type { Records } from './records'
import { type SampleRows, withAllColumns } from './table-samples'

// A row is an event, then a sample's kind and value, or NaN for none. Its labels are the device, and the column or the fault.
const [EVENT, KIND, VALUE, WIDTH] = [0, 1, 2, 3]
const [STARTS, GOES_ON, REJECTED, HAS_NO_DEVICE] = [0, 1, 2, 3]

/** Makes a row of each sample. The sort is stable, so the rows of one reading stay together. */
export class RecordSamples implements SampleRows, SampleSink {
  readonly width = WIDTH
  readonly columns = []
  /** The present record: its number, and where it lies. */
  private row = 0
  private place = ''
  private rows = 0
  private values: Float64Array = new Float64Array(0)
  private times = this.values
  private rowNumbers = this.values
  private readonly labels: string[] = []

  /** `layout` says how the records are read; without `timed`, their readings have no times. */
  constructor(
    private readonly records: Records,
    private readonly layout: RowLayout,
    private readonly timed: boolean,
    readonly skip: (samples: number) => void,
  ) {}

  async *batches(leastRows: number): AsyncIterable<TableBatch> {
    const decoder = createSampleDecoder({ ...this.layout, sampling: withAllColumns(this.layout) }, null)
    for await (const some of this.records) {
      for (const { value, place } of some) {
        this.place = place
        // A file's record has no timestamp to fall back on; where times are not wanted, any will do.
        decoder.decode({ offset: ++this.row, timeMs: this.timed ? -1 : 0, key: null, value }, this)
        if (this.rows >= leastRows) yield this.take()
      }
    }
    if (this.rows > 0) yield this.take()
  }

  emit(batch: TableBatch, sink: SampleSink): void {
    const { values, times, labels = [] } = batch
    for (let index = 0, at = 0; index < batch.rows; index++, at += WIDTH) {
      const [event, device, label] = [values[at + EVENT], labels[2 * index], labels[2 * index + 1]]
      const [timeMs, row] = [times?.[index] ?? NaN, rowNumberOf(batch, index)]
      if (event >= REJECTED) sink.reject(JSON.parse(label) as RowFault, event === REJECTED ? device : null, timeMs, row)
      if (event === STARTS) sink.reading(device, timeMs, row)
      if (!Number.isNaN(values[at + VALUE])) sink.sample(label, values[at + VALUE], values[at + KIND] as SampleKind)
    }
  }

  reading(device: string, timeMs: number): void {
    this.add(STARTS, device, timeMs)
  }

  /** A reading's first sample shares its row. */
  sample(column: string, value: number, kind: SampleKind): void {
    const last = this.rows - 1
    if (!Number.isNaN(this.values[last * WIDTH + VALUE])) this.add(GOES_ON, this.labels[2 * last], this.times[last])
    const row = this.rows - 1
    this.values[row * WIDTH + KIND] = kind
    this.values[row * WIDTH + VALUE] = value
    this.labels[2 * row + 1] = column
  }

  reject(fault: RowFault, device: string | null, timeMs: number): void {
    const placed = JSON.stringify({ ...fault, detail: `${this.place}: ${fault.detail}` })
    this.add(device === null ? HAS_NO_DEVICE : REJECTED, device ?? '', timeMs, placed)
  }

  private add(event: number, device: string, timeMs: number, label = ''): void {
    const row = this.rows++
    if (row === this.times.length) {
      this.times = withRoom(this.times, this.rows)
      this.rowNumbers = withRoom(this.rowNumbers, this.rows)
      this.values = withRoom(this.values, this.rows * WIDTH)
    }
    this.values[row * WIDTH + EVENT] = event
    this.values[row * WIDTH + VALUE] = NaN
    this.times[row] = this.timed ? timeMs : NaN
    this.rowNumbers[row] = this.row
    this.labels.push(device, label)
  }

  private take(): TableBatch {
    const { rows } = this
    const [times, rowNumbers] = [this.times.slice(0, rows), this.rowNumbers.slice(0, rows)]
    this.rows = 0
    return {
      rows,
      values: this.values.slice(0, rows * WIDTH),
      times,
      rowNumbers,
      faults: [],
      labels: this.labels.splice(0),
    }
  }
}
