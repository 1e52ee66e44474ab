// The hottest path of all: a fetch of flat JSON objects, which the addon takes apart in one call. native/flat_json.h has the tokens.
import { nativeHelpers } from '../../../kernels/variants'
import { LazyRecord, type LogRecord } from '../../../serde/records/log-record'
import { MAX_JSON_BYTES } from '../../fields/limits'
import { type ScanTarget, textAt } from './scanner'

const NO_BYTES = Buffer.alloc(0)
const NUMBER = -1
/** By the negative of their token. */
const LITERALS = [undefined, undefined, true, false, null]
/** Few enough that a scan's bytes and tokens are still in the cache when they are read. */
const MOST_RECORDS = 1024
const MOST_SCANNED_BYTES = 128 << 10
const MOST_TOKENS = 1 << 15
const MOST_TEXTS = 4096

export class FlatRecords<Field> {
  private readonly spans = new Int32Array(2 * MOST_RECORDS)
  private readonly tokens = new Int32Array(2 * MOST_TOKENS)
  private readonly numbers = new Float64Array(MOST_TOKENS)
  private readonly textSpans = new Int32Array(2 * MOST_TEXTS)
  private texts: string[] = []
  /** By their keys' texts. */
  private fields: (Field | undefined)[] = []
  private records: readonly LogRecord[] = []
  /** The records from `first` up to `end` have been scanned. */
  private first = 0
  private end = 0
  private next = 0
  private nextToken = 0

  constructor(private readonly target: ScanTarget<Field>) {}

  /** These are about to be read, in order. */
  expect(records: readonly LogRecord[]): void {
    this.records = nativeHelpers().scanJson ? records : []
    this.end = this.next = 0
  }

  /** Begins a record and sets its fields. False leaves it to the general parser. */
  read(record: LogRecord): boolean {
    if (this.next >= this.records.length || this.records[this.next] !== record) return false
    if (this.next === this.end) this.scan()
    const { target, tokens, texts, fields } = this
    const count = this.spans[2 * (this.next++ - this.first)]
    if (count < 0) return false
    target.begin()
    for (let at = this.nextToken, end = (this.nextToken += count); at < end; at++) {
      const [key, value] = [tokens[2 * at], tokens[2 * at + 1]]
      const field = (fields[key] ??= target.fields.child(target.fields.root, texts[key]))
      target.set(field, value === NUMBER ? this.numbers[at] : value >= 0 ? texts[value] : LITERALS[-value])
    }
    return true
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
    this.texts = Array.from({ length: texts }, (_, i) =>
      textAt(bytes, textSpans[2 * i], textSpans[2 * i] + textSpans[2 * i + 1]),
    )
    this.fields = this.texts.map(() => undefined)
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
