// The records that a fleet's run publishes.
import type * as Avro from '#records'
import { compileSchema } from '../binary/block-codec'
import { type Mutable, RecordFormat, type SchemaIds } from '../binary/record-format'
import type { Outcome } from './published'

export type { DeviceQRows } from '#records'
export type DeviceResult = Omit<Avro.DeviceResult, keyof Outcome> & Outcome
/** What became of the samples that reached a window. */
export type SampleCounts = Mutable<Avro.SampleCounts>

export const NO_SAMPLES: Readonly<SampleCounts> = { used: 0, superseded: 0, skipped: 0, rejected: 0 }

export function addSamples(sum: SampleCounts, term: Readonly<SampleCounts>): void {
  sum.used += term.used
  sum.superseded += term.superseded
  sum.skipped += term.skipped
  sum.rejected += term.rejected
}

/** The numbers that `origins` holds for each row: partition, offset, index in the record, and row in the file. */
export const ORIGIN_WIDTH = 4

export const deviceResultFormat = new RecordFormat<DeviceResult>('DeviceResult')
export const deviceQRowsFormat = new RecordFormat<Avro.DeviceQRows>('DeviceQRows')

let resultHead: ReturnType<typeof compileSchema> | undefined

/** The first fields of a `DeviceResult`, at a small share of the cost of it all. */
export function nameOfDeviceResult(bytes: Buffer, schemaIds: SchemaIds): Pick<DeviceResult, 'key' | 'window'> {
  if (resultHead === undefined) {
    const schema = JSON.parse(deviceResultFormat.schemaText) as { fields: unknown[] }
    resultHead = compileSchema({ ...schema, fields: schema.fields.slice(1, 3) })
  }
  return resultHead.decode(bytes, deviceResultFormat.startOf(bytes, schemaIds)).value as DeviceResult
}
