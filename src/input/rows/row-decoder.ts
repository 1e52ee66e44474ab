import { oneRow, TOMBSTONE, undecodable } from '../fields/body-decoder'
import type { DecodedRows, RowDecoder, RowLayout } from '../fields/decoder'
import type { RowFault } from '../../serde/records/faults'
import type { LogRecord } from '../../serde/records/log-record'
import type { SchemaSource } from '../fields/schema-source'
import { isRuledOut, whereTests } from '../fields/where'
import { RecordReader } from './record-reader'

/** With a registry, a decoder is sure to know only the schemas of the records that it was last prepared for. */
export function createRowDecoder(layout: RowLayout, schemas: SchemaSource | null): RowDecoder {
  const reader = new RecordReader<DecodedRows>(layout, schemas, (encoding) => encoding.rowDecoder(layout))
  const where = whereTests(layout.where)
  // It gets no time: the record's timestamp may be far ahead of the times that its neighbours hold, and would seal their windows.
  const reject = (record: LogRecord, fault: RowFault): DecodedRows => {
    const skipped = isRuledOut(where, record)
    return { ...oneRow(layout.columns.length), skipped, times: NaN, faults: new Map([[0, fault]]) }
  }
  return {
    prepare: (records) => reader.prepare(records),
    decode(record) {
      if (record.value === null) return reject(record, TOMBSTONE)
      const rows = reader.read(record, record.value)
      return typeof rows === 'string' ? reject(record, undecodable(rows)) : rows
    },
  }
}
