// A run's input records, as a single matrix's rows or a fleet's readings.
import assert from 'node:assert'
import { isSingleObject } from '../../serde/binary/record-format'
import type { RowFault } from '../../serde/records/faults'
import { type LogRecord, recordsIn, tableOf } from '../../serde/records/log-record'
import { readingsFormat, type SampleSink } from '../../serde/records/readings'
import type { RowDecoder, RowLayout, SampleDecoder } from '../fields/decoder'
import type { FieldReader } from '../fields/field-reader'
import { ReadingBuilder } from '../fields/reading-builder'
import { oneRow, RowBuilder } from '../fields/row-builder'
import { formatNamed } from '../formats'
import type { Frame, SchemaSource } from '../formats/encoding'
import { FlatRecords } from '../formats/json/flat-records'
import { ownFramer, OwnRecord, refuseLaterSingleObject } from '../formats/own/record'
import { addReadings, rowsReader } from '../formats/own/rows'
import { producerNamed } from '../formats/producers'
import { withKnownLines } from './known-lines'
import { readingsReader } from './readings-input'

const TOMBSTONE: RowFault = { reason: 'tombstone', column: null, detail: 'the record has no value' }

export function createRowDecoder(layout: RowLayout, schemas: SchemaSource | null): RowDecoder {
  const builder = new RowBuilder(layout)
  const reader = recordReader(layout, schemas, builder)
  let own: { columns: readonly string[]; rowsOf: RowDecoder['decode'] } | undefined
  return {
    prepare: reader.prepare,
    decode(record) {
      const found = reader.read(record)
      if (found === null) return builder.result
      if (found instanceof OwnRecord) {
        if (own?.columns !== found.columns) own = { columns: found.columns, rowsOf: rowsReader(builder, found, layout) }
        return own.rowsOf(record)
      }
      // It gets no time: its timestamp may be far ahead of the times that its neighbours hold, and would seal their windows.
      return { ...oneRow(layout.columns.length), skipped: builder.isRuledOut(record), faults: new Map([[0, found]]) }
    },
  }
}

export function createSampleDecoder(layout: RowLayout, schemas: SchemaSource | null): SampleDecoder {
  const sampling = layout.sampling ?? assert.fail("Only a fleet's layout has samples")
  const producer = sampling.source === null ? null : producerNamed(sampling.source)
  const builder = new ReadingBuilder(layout, sampling, producer?.unpacker(sampling.by, sampling.scoped ?? []) ?? null)
  const reader = recordReader(layout, schemas, builder)
  /** Made with the first fetch, since it takes megabytes. */
  let flat: FlatRecords | null = null
  const readReadings = readingsReader(sampling)

  function parse(record: LogRecord, sink: SampleSink): void {
    builder.sink = sink
    const { value } = record
    const isReadings = value !== null && isSingleObject(value) && readingsFormat.matches(value)
    const found = isReadings ? undecodable(readReadings(value, sink)) : reader.read(record)
    if (found === null) return
    if (found instanceof OwnRecord) addReadings(builder, record, found, layout)
    else if ((found === TOMBSTONE && producer?.skipsTombstones) || builder.isRuledOut(record)) sink.skip(1)
    else sink.reject(found, null, NaN, 0)
  }

  const decode = withKnownLines(layout, builder, parse)
  let table = tableOf([])
  return {
    prepare: reader.prepare,
    decode,
    async open(records, first) {
      table = records
      if (schemas && first === 0) await reader.prepare(recordsIn(records))
      if (layout.format === 'json') flat ??= FlatRecords.for(builder)
      return flat?.scan(records, first) ?? records.length
    },
    decodeAt(place, sink) {
      builder.sink = sink
      if (!flat?.read(place)) decode(table.at(place), sink)
    },
    addAlike: (place, group) => flat?.addAlike(place, group) ?? place,
  }
}

/** `read` gives null if the builder has taken the record. Records of ours are read in a run of any format. */
function recordReader(layout: RowLayout, registry: SchemaSource | null, builder: FieldReader) {
  const [framing, ownFrameOf] = [formatNamed(layout.format).open({ ...layout, registry, builder }), ownFramer()]

  function read(record: LogRecord): OwnRecord | RowFault | null {
    const { value } = record
    if (value === null) return TOMBSTONE
    const own = ownFrameOf(value)
    const frame: Frame | string = own ?? framing.frame(record, value)
    if (typeof frame !== 'string' && frame.encoding.scanner?.scan(value, frame.position)) {
      builder.end(record)
      return null
    }
    const body = typeof frame === 'string' ? frame : frame.encoding.read(value, frame.position)
    if (body instanceof OwnRecord) return body
    if (typeof body !== 'string') return undecodable(builder.addDatum(record, body))
    if (own === null && framing.isOurs) refuseLaterSingleObject(value)
    return undecodable(body)
  }

  return { read, prepare: async (records: readonly LogRecord[]) => framing.prepare?.(records) }
}

function undecodable(problem: string | null): RowFault | null {
  if (problem === null) return null
  return { reason: 'undecodable', column: null, detail: `the record cannot be read: ${problem}` }
}
