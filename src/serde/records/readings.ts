// Readings in columns. A file's go to the run's input topic in this form.
import type * as Avro from '#records'
import { withRoom } from '../binary/doubles'
import { refuse } from '../../support/errors'
import { RecordFormat } from '../binary/record-format'
import type { RowFault } from './faults'
import { Dictionary } from './routed'

/**
 * What a producer says of a sample. A counter's value is a running total. A delta's is already a rate a second, and a
 * delta that sends nothing has had nothing to count. Each is what a stored sample adds to twice its column's place.
 */
export const SampleKind = { gauge: 0, delta: 0.5, counter: 1 } as const
export type SampleKind = (typeof SampleKind)[keyof typeof SampleKind]

/** Takes what a decoder finds in a record, in the record's own order. */
export interface SampleSink {
  /**
   * Begins a reading. `timeMs` is in whole milliseconds, and NaN only for a file that has no times.
   * `row` is the row's number in its file, from 1, or 0 for any other input.
   */
  reading(device: string, timeMs: number, row: number): void
  /** Adds a finite value to the present reading; a missing one is simply not added. */
  sample(column: string, value: number, kind: SampleKind): void
  /** A reading that becomes a dead letter. `device` is null and `timeMs` NaN where they are unknown. */
  reject(fault: RowFault, device: string | null, timeMs: number, row: number): void
  /** Samples that the user's choices leave out. */
  skip(samples: number): void
}

export type Readings = Avro.Readings & { readonly faults: readonly RowFault[] }

/** Where each of a reading's numbers lies among its `READING_WIDTH`. The others are 0. */
export const Reading = { device: 0, timeMs: 1, row: 2, samples: 3 } as const
export const READING_WIDTH = 7
/** A sample is its column's place, doubled and plus its `SampleKind`, and then its value. */
export const SAMPLE_WIDTH = 2

export const readingsFormat = new RecordFormat<Readings>('Readings')

const RECORD_BYTES = 256 << 10

/** Collects readings into records. Where it cuts depends on the readings alone. It does not count what is skipped. */
export class ReadingsBuilder implements SampleSink {
  readonly full: Buffer[] = []
  private devices = new Dictionary()
  private columns = new Dictionary()
  private readings: Float64Array = new Float64Array(0)
  private samples: Float64Array = new Float64Array(0)
  private readingsEnd = 0
  private samplesEnd = 0
  private readonly faults: RowFault[] = []
  private faultBytes = 0

  constructor(private readonly maxValueBytes: number) {}

  reading(device: string | null, timeMs: number, row: number): void {
    const bytes = 8 * (this.readingsEnd + this.samplesEnd) + this.devices.bytes + this.columns.bytes + this.faultBytes
    if (bytes >= Math.min(RECORD_BYTES, this.maxValueBytes / 3)) this.cut()
    const at = this.readingsEnd
    const readings = (this.readings = withRoom(this.readings, (this.readingsEnd += READING_WIDTH)))
    readings[at + Reading.device] = device === null ? -1 : this.devices.placeOf(device)
    readings[at + Reading.timeMs] = timeMs
    readings[at + Reading.row] = row
  }

  sample(column: string, value: number, kind: SampleKind): void {
    const at = this.samplesEnd
    const samples = (this.samples = withRoom(this.samples, (this.samplesEnd += SAMPLE_WIDTH)))
    samples[at] = 2 * this.columns.placeOf(column) + kind
    samples[at + 1] = value
    this.readings[this.readingsEnd - READING_WIDTH + Reading.samples]++
  }

  reject(fault: RowFault, device: string | null, timeMs: number, row: number): void {
    this.reading(device, timeMs, row)
    this.readings[this.readingsEnd - READING_WIDTH + Reading.samples] = -this.faults.push(fault)
    this.faultBytes += 32 + Buffer.byteLength(fault.detail + (fault.column ?? ''))
  }

  skip(): void {
    // Whoever reads the input counts these.
  }

  /** Ends the present record. @returns all that are full. */
  cut(): Buffer[] {
    if (this.readingsEnd === 0) return this.full
    const value = readingsFormat.encode({
      devices: this.devices.names,
      columns: this.columns.names,
      readings: this.readings.subarray(0, this.readingsEnd),
      samples: this.samples.subarray(0, this.samplesEnd),
      faults: this.faults.splice(0),
      progress: null,
    })
    refuse(
      value.length > this.maxValueBytes,
      'One row of the file, with the column names, is too large for a message. Shorten the names.',
    )
    this.full.push(value)
    this.devices = new Dictionary()
    this.columns = new Dictionary()
    // A reading's other numbers must be 0.
    this.readings.fill(0, 0, this.readingsEnd)
    this.readingsEnd = this.samplesEnd = this.faultBytes = 0
    return this.full
  }
}
