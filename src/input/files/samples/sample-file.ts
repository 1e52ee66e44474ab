import assert from 'node:assert'
import type { RowLayout, Sampling } from '../../fields/decoder'
import type { SampleSink } from '../../../serde/records/readings'
import type { Table, TableBatch } from '../../fields/table'

/** A fleet's file. Its samples are read as rows of numbers and labels, which can be sorted, and then become readings. */
export interface SampleFile extends Pick<Table, 'sourceColumns' | 'notes' | 'skipped' | 'close'> {
  /** The columns that its batches hold, if it is a table. */
  readonly columns: readonly string[]
  /** It is read once. */
  read(layout: RowLayout): SampleRows
}

export interface SampleRows {
  /** The numbers in a row. */
  readonly width: number
  /** In the file's order. */
  batches(rowsPerBatch: number): AsyncIterable<TableBatch>
  /** Hands a batch's readings to a sink. */
  emit(batch: TableBatch, sink: SampleSink): void
}

/** Every column is handed on, so that a replay can choose others. The names stay, since they say which booleans are read. */
export function withAllColumns({ sampling }: RowLayout): Sampling {
  assert(sampling, "Only a fleet's layout has samples")
  return { ...sampling, include: sampling.include && ['*', ...sampling.include], exclude: [] }
}
