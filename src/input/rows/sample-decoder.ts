import assert from 'node:assert'
import { isSingleObject } from '../../serde/binary/record-format'
import { TOMBSTONE, undecodable } from '../fields/body-decoder'
import type { RowLayout } from '../fields/decoder'
import type { RowFault } from '../../serde/records/faults'
import { type LogRecord, recordsIn, tableOf } from '../../serde/records/log-record'
import { ReadingBuilder } from '../fields/reading-builder'
import type { SampleDecoder } from '../fields/samples'
import type { SampleSink } from '../../serde/records/readings'
import type { SchemaSource } from '../fields/schema-source'
import { isRuledOut, whereTests } from '../fields/where'
import { FlatRecords } from '../formats/json/flat-records'
import { producerNamed } from '../formats/producers'
import { readingsFormat, ReadingsBuilder } from '../../serde/records/readings'
import { KnownLines } from './known-lines'
import { readingsReader } from './readings-input'
import { RecordReader } from './record-reader'

/** Reads a fleet's records. With a registry, it is sure to know only the schemas that it was last prepared for. */
export function createSampleDecoder(layout: RowLayout, schemas: SchemaSource | null): SampleDecoder {
  const { sampling } = layout
  assert(sampling, "Only a fleet's layout has samples")
  const producer = sampling.source === null ? null : producerNamed(sampling.source)
  const builder = new ReadingBuilder(
    layout,
    sampling,
    producer?.unpacker(sampling.by, sampling.scoped ?? []) ?? null,
    new ReadingsBuilder(),
  )
  const reader = new RecordReader<null>(layout, schemas, (encoding) => encoding.readingDecoder(layout, builder))
  const flat = layout.format === 'json' ? FlatRecords.for(builder) : null
  const readReadings = readingsReader(sampling)
  const where = whereTests(layout.where)
  const reject = (record: LogRecord, fault: RowFault, sink: SampleSink): void => {
    if (isRuledOut(where, record)) sink.skip(1)
    else sink.reject(fault, null, NaN, 0)
  }
  const lines = KnownLines.for(layout, builder.fields)
  function decode(record: LogRecord, sink: SampleSink): void {
    const { value } = record
    if (lines && value) {
      if (lines.read(value, sink)) return
      if (lines.learn(value, (learner) => parse(record, learner)) && lines.read(value, sink)) return
    }
    parse(record, sink)
  }
  function parse(record: LogRecord, sink: SampleSink): void {
    builder.sink = sink
    const { value } = record
    if (value === null) {
      if (producer?.skipsTombstones) sink.skip(1)
      else reject(record, TOMBSTONE, sink)
      return
    }
    const isReadings = isSingleObject(value) && readingsFormat.matches(value)
    const problem = isReadings ? readReadings(value, sink) : reader.read(record, value)
    if (problem !== null) reject(record, undecodable(problem), sink)
  }
  let table = tableOf([])
  return {
    prepare: (records) => reader.prepare(records),
    decode,
    open(records) {
      table = records
      flat?.open(records)
      return reader.prepare(schemas ? recordsIn(records) : [])
    },
    decodeAt(place, sink) {
      builder.sink = sink
      if (!flat?.read(place)) decode(table.at(place), sink)
    },
    addAlike: (place, group) => flat?.addAlike(place, group) ?? place,
  }
}
