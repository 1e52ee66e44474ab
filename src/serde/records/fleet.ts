// The records that a fleet's run publishes. The files in schemas/ say what each field means.
import type { Matrix } from '../../kernels/matrix'
import { compileSchema } from '../binary/block-codec'
import { SINGLE_OBJECT_HEADER_BYTES, isSingleObject } from '../binary/record-format'
import { CONFLUENT_HEADER_BYTES } from '../binary/confluent'
import { type Outcome, PublishedFormat, type SchemaIds } from './published'

/** What became of the samples that reached a window. */
export interface SampleCounts {
  used: number
  superseded: number
  skipped: number
  rejected: number
}

export const NO_SAMPLES: Readonly<SampleCounts> = { used: 0, superseded: 0, skipped: 0, rejected: 0 }

export function addSamples(sum: SampleCounts, term: Readonly<SampleCounts>): void {
  sum.used += term.used
  sum.superseded += term.superseded
  sum.skipped += term.skipped
  sum.rejected += term.rejected
}

export interface DeviceResult extends Outcome {
  readonly key: string
  readonly shard: number
  readonly blocks: number
  readonly samples: Readonly<SampleCounts>
  readonly absent: readonly string[]
  readonly statistics: Readonly<Record<string, number>>
}

export interface DeviceQRows {
  readonly key: string
  readonly window: number
  readonly firstRow: number
  readonly matrix: Matrix
  readonly times: Float64Array
  readonly origins: Float64Array
  readonly input: Matrix | null
}

/** The numbers that `origins` holds for each row: partition, offset, index in the record, and row in the file. */
export const ORIGIN_WIDTH = 4

export const deviceResultFormat = new PublishedFormat<DeviceResult>('DeviceResult')
export const deviceQRowsFormat = new PublishedFormat<DeviceQRows>('DeviceQRows')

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
