import { Type } from 'avsc'
import { createRowDecoder, type DecodedRows, type RowLayout } from '../../../src/input/rows'
import { type LogRecord } from '../../../src/serde/records/log-record'

export const TIMESTAMP = 1_700_000_000_000
export const SEED = 20_130_106

export function record(value: Buffer | string | null, rest: Partial<LogRecord> = {}): LogRecord {
  return {
    offset: 0,
    timeMs: TIMESTAMP,
    key: null,
    value: typeof value === 'string' ? Buffer.from(value) : value,
    ...rest,
  }
}

export function layout(format: RowLayout['format'], columns: string[], rest: Partial<RowLayout> = {}): RowLayout {
  return { format, columns, schema: null, width: null, time: null, timezone: null, missing: [], where: null, ...rest }
}

/** A record schema from field names and types. */
export function recordOf(fields: Record<string, unknown>, name = 'Reading') {
  return { type: 'record', name, fields: Object.entries(fields).map(([name, type]) => ({ name, type })) }
}

export function avro(schema, value): Buffer {
  return Type.forSchema(schema, { wrapUnions: 'auto' }).toBuffer(value)
}

export function long(value: bigint | number): Buffer {
  let rest = BigInt.asUintN(64, (BigInt(value) << 1n) ^ (BigInt(value) >> 63n))
  const bytes: number[] = []
  for (; rest >= 128n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128)
  return Buffer.from([...bytes, Number(rest)])
}

export function double(value: number): Buffer {
  return Buffer.from(new Float64Array([value]).buffer)
}

/** Each row as its values, or as `reason` or `reason column`, or as `skipped`. */
export function rowsOf({ rows, skipped, skippedRows, values, faults }: DecodedRows) {
  const width = values.length / rows
  return Array.from({ length: rows }, (_, row) => {
    if (skipped || skippedRows?.[row]) return 'skipped'
    const fault = faults?.get(row)
    return fault ? `${fault.reason} ${fault.column ?? ''}`.trim() : [...values.subarray(row * width, (row + 1) * width)]
  })
}

export function timesOf({ rows, times }: DecodedRows): number[] {
  return typeof times === 'number' ? Array(rows).fill(times) : [...times]
}

export function decode(rowLayout: RowLayout, value: Buffer | string | null, rest: Partial<LogRecord> = {}) {
  return createRowDecoder(rowLayout, null).decode(record(value, rest))
}

export function kinds(columns): string {
  return columns.map(({ name, kind }) => (kind === 'number' ? name : `${name}:${kind}`)).join(' ')
}
