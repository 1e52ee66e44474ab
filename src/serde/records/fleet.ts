// The records that a fleet's run publishes.
import type * as Avro from '#records'
import { compileSchema } from '../binary/block-codec'
import { type Mutable, SINGLE_OBJECT_HEADER_BYTES, isSingleObject } from '../binary/record-format'
import { CONFLUENT_HEADER_BYTES } from '../binary/confluent'
import { type Outcome, PublishedFormat, type SchemaIds } from './published'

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

export const deviceResultFormat = new PublishedFormat<DeviceResult>('DeviceResult')
export const deviceQRowsFormat = new PublishedFormat<Avro.DeviceQRows>('DeviceQRows')

let resultHead: ReturnType<typeof compileSchema> | undefined

/** The first fields of a `DeviceResult`, at a small share of the cost of it all. */
export function nameOfDeviceResult(bytes: Buffer, schemaIds: SchemaIds): Pick<DeviceResult, 'key' | 'window'> {
  // Reading a foreign record in full gives the error that names it.
  if (!deviceResultFormat.holds(bytes, schemaIds)) return deviceResultFormat.read(bytes, schemaIds)
  if (resultHead === undefined) {
    const schema = JSON.parse(deviceResultFormat.schemaText) as { fields: unknown[] }
    resultHead = compileSchema({ ...schema, fields: schema.fields.slice(0, 3) })
  }
  const start = isSingleObject(bytes) ? SINGLE_OBJECT_HEADER_BYTES : CONFLUENT_HEADER_BYTES
  return resultHead.decode(bytes, start).value as DeviceResult
}
