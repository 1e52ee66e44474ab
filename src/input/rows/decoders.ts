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
import { type BodyDecoder, bodyDecoder, type Encoding, type Frame, type Framing } from '../formats/encoding'
import { FlatRecords } from '../formats/json/flat-records'
import { ownFrameOf } from '../formats/own/encoding'
import { OwnRecord, refuseLaterSingleObject } from '../formats/own/record'
import { addReadings, OwnRows } from '../formats/own/rows'
import { producerNamed } from '../formats/producers'
import type { SchemaSource } from '../formats/registry'
import { KnownLines } from './known-lines'
import { readingsReader } from './readings-input'

const TOMBSTONE: RowFault = { reason: 'tombstone', column: null, detail: 'the record has no value' }

export function createRowDecoder(layout: RowLayout, schemas: SchemaSource | null): RowDecoder {
  const builder = new RowBuilder(layout)
  const reader = new RecordReader(formatNamed(layout.format).open(layout, schemas), builder)
  let ownRows: OwnRows | undefined
  return {
    prepare: (records) => reader.prepare(records),
    decode(record) {
      const found = reader.read(record)
      if (found === null) return builder.result
      if (found instanceof OwnRecord) {
        if (!ownRows?.fits(found)) ownRows = new OwnRows(layout, found)
        return ownRows.rowsOf(record)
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
  const reader = new RecordReader(formatNamed(layout.format).open(layout, schemas), builder)
  const flat = layout.format === 'json' ? FlatRecords.for(builder) : null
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

  const lines = KnownLines.suits(layout, builder.fields) ? new KnownLines(layout, parse) : null
  const decode: SampleDecoder['decode'] = lines ? (record, sink) => lines.decode(record, sink) : parse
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

/** Tells a record's framing, and passes its body to a decoder that was made for its encoding. */
class RecordReader {
  private readonly decoders = new WeakMap<Encoding, BodyDecoder>()
  private last: { encoding: Encoding; decode: BodyDecoder } | null = null

  constructor(
    private readonly framing: Framing,
    private readonly builder: FieldReader,
  ) {}

  async prepare(records: readonly LogRecord[]): Promise<void> {
    await this.framing.prepare?.(records)
  }

  /** Null if the builder has taken it. Records of ours are read in a run of any format. */
  read(record: LogRecord): OwnRecord | RowFault | null {
    const { value } = record
    if (value === null) return TOMBSTONE
    const own = ownFrameOf(value)
    const frame = own ?? this.framing.frame(record, value)
    const found = typeof frame === 'string' ? frame : this.decoderOf(frame)(record, value, frame.position)
    if (typeof found !== 'string') return found
    if (own === null && this.framing.isOurs) refuseLaterSingleObject(value)
    return undecodable(found)
  }

  private decoderOf({ encoding }: Frame): BodyDecoder {
    if (this.last?.encoding !== encoding) {
      this.last = { encoding, decode: this.decoders.get(encoding) ?? bodyDecoder(encoding, this.builder) }
      this.decoders.set(encoding, this.last.decode)
    }
    return this.last.decode
  }
}

function undecodable(problem: string | null): RowFault | null {
  return problem === null
    ? null
    : { reason: 'undecodable', column: null, detail: `the record cannot be read: ${problem}` }
}
