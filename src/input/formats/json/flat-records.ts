// The hottest path of all: a fetch of flat JSON objects, which the addon takes apart in one call. native/flat_json.h has the tokens.
import { nativeHelpers } from '../../../kernels/variants'
import { LazyRecord, type LogRecord } from '../../../serde/records/log-record'
import { MAX_JSON_BYTES } from '../../fields/limits'
import type { ReadingBuilder } from '../../fields/reading-builder'
import type { SampleField } from '../../fields/sample-fields'
import { textAt } from './scanner'

const NO_BYTES = Buffer.alloc(0)
const NUMBER = -1
/** By the negative of their token. */
const LITERALS = [undefined, undefined, true, false, null]
/** Few enough that a scan's bytes and tokens are still in the cache when they are read. */
const MOST_RECORDS = 1024
const MOST_SCANNED_BYTES = 128 << 10
const MOST_TOKENS = 1 << 15
const MOST_TEXTS = 4096

export class FlatRecords {
  private readonly spans = new Int32Array(2 * MOST_RECORDS)
  private readonly tokens = new Int32Array(2 * MOST_TOKENS)
  private readonly numbers = new Float64Array(MOST_TOKENS)
  private readonly textSpans = new Int32Array(2 * MOST_TEXTS)
  private readonly texts: string[] = []
  /** By their keys' texts. */
  private readonly fields: (SampleField | undefined)[] = []
  private records: readonly LogRecord[] = []
  /** The records from `first` up to `end` have been scanned. */
  private first = 0
  private end = 0
  private next = 0
  private nextToken = 0

  /** The slots of the device, the sensor, the value and the time, if those four are all that a record needs. */
  private readonly plain: readonly number[] | null
  /** By slot, the token that last had it. */
  private readonly tokenOf: Int32Array

  constructor(private readonly builder: ReadingBuilder) {
    const { by, pivot, value, time, where, names } = builder.fields
    const isPlain = by.length === 1 && pivot.length === 1 && time >= 0 && where.length === 0
    this.plain = isPlain ? [by[0], pivot[0], value, time] : null
    this.tokenOf = new Int32Array(names.length)
  }

  /** These are about to be read, in order. */
  expect(records: readonly LogRecord[]): void {
    this.records = nativeHelpers().scanJson ? records : []
    this.end = this.next = 0
  }

  /** Hands the record's reading to the builder. False leaves it to the general parser. */
  read(record: LogRecord): boolean {
    if (this.next >= this.records.length || this.records[this.next] !== record) return false
    if (this.next === this.end) this.scan()
    const count = this.spans[2 * (this.next++ - this.first)]
    if (this.next === this.records.length) this.records = []
    if (count < 0) return false
    const from = this.nextToken
    this.nextToken += count
    if (this.plain !== null && this.readPlain(this.plain, from)) return true
    const { builder, tokens, texts } = this
    builder.begin()
    for (let at = from; at < this.nextToken; at++) {
      const value = tokens[2 * at + 1]
      builder.set(this.fieldAt(at), value === NUMBER ? this.numbers[at] : value >= 0 ? texts[value] : LITERALS[-value])
    }
    builder.end(record)
    return true
  }

  private readPlain(slots: readonly number[], from: number): boolean {
    const { tokens, texts, numbers, tokenOf } = this
    for (let at = from; at < this.nextToken; at++) {
      const { slot } = this.fieldAt(at)
      if (slot >= 0) tokenOf[slot] = at
    }
    const device = tokenOf[slots[0]]
    const name = tokenOf[slots[1]]
    const value = tokenOf[slots[2]]
    const time = tokenOf[slots[3]]
    if (Math.min(device, name, value, time) < from || tokens[2 * value + 1] !== NUMBER) return false
    if (tokens[2 * device + 1] < 0 || tokens[2 * name + 1] < 0 || tokens[2 * time + 1] < NUMBER) return false
    const found = tokens[2 * time + 1] === NUMBER ? numbers[time] : texts[tokens[2 * time + 1]]
    return this.builder.addPlainSample(
      texts[tokens[2 * device + 1]],
      texts[tokens[2 * name + 1]],
      numbers[value],
      found,
    )
  }

  private fieldAt(token: number): SampleField {
    const key = this.tokens[2 * token]
    const { fields } = this.builder
    return (this.fields[key] ??= fields.child(fields.root, this.texts[key]))
  }

  /** Takes the next records, as far as they lie in the same memory. */
  private scan(): void {
    const { records, spans, textSpans, next } = this
    const { memory } = placeOf(records[next]).batch
    let count = 0
    for (let bytes = 0; count < MOST_RECORDS && bytes < MOST_SCANNED_BYTES && next + count < records.length; count++) {
      const { batch, valueAt, valueLength } = placeOf(records[next + count])
      if (batch.memory !== memory) break
      spans[2 * count] = valueAt
      spans[2 * count + 1] = valueAt + (valueLength <= MAX_JSON_BYTES ? valueLength : 0)
      bytes += valueLength
    }
    const bytes = Buffer.from(memory)
    const texts =
      nativeHelpers().scanJson?.(bytes, spans.subarray(0, 2 * count), this.tokens, this.numbers, textSpans) ?? 0
    this.texts.length = texts
    for (let i = 0; i < texts; i++) this.texts[i] = textAt(bytes, textSpans[2 * i], textSpans[2 * i] + textSpans[2 * i + 1])
    this.fields.length = texts
    this.fields.fill(undefined)
    this.tokenOf.fill(-1)
    ;[this.first, this.end, this.nextToken] = [next, next + count, 0]
  }
}

function placeOf(
  record: LogRecord,
): Pick<LazyRecord, 'valueAt' | 'valueLength'> & { batch: { memory: ArrayBufferLike } } {
  if (record instanceof LazyRecord) return record
  const { buffer, byteOffset, length } = record.value ?? NO_BYTES
  return { batch: { memory: buffer }, valueAt: byteOffset, valueLength: length }
}
