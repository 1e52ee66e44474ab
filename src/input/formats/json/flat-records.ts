// The hottest path of all: a fetch of flat JSON objects, which the addon takes apart in one call. native/flat_json.h has the tokens.
import { nativeHelpers } from '../../../kernels/variants'
import { type RecordTable, tableOf } from '../../../serde/records/log-record'
import { Kind, type RoutedBuilder } from '../../../serde/records/routed'
import { nameIn } from '../../fields/datum'
import { MAX_JSON_BYTES } from '../../fields/limits'
import type { ReadingBuilder } from '../../fields/reading-builder'
import type { SampleColumn, SampleField } from '../../fields/sample-fields'

const NUMBER = -1
/** By the negative of their token. */
const LITERALS = [undefined, undefined, true, false, null]
/** Bounds on one scan. The addon makes a large one on another thread. */
const MOST_RECORDS = 8192
const MOST_SCANNED_BYTES = 512 << 10
const MOST_TOKENS = 1 << 17
const MOST_TEXTS = 1 << 14

export class FlatRecords {
  private readonly spans = new Int32Array(2 * MOST_RECORDS)
  private readonly tokens = new Int32Array(2 * MOST_TOKENS)
  private readonly numbers = new Float64Array(MOST_TOKENS)
  private readonly textSpans = new Int32Array(2 * MOST_TEXTS)
  private bytes: Buffer = Buffer.alloc(0)
  private texts: (string | undefined)[] = []
  /** By their keys' texts. */
  private fields: (SampleField | undefined)[] = []
  /** By their names' texts. */
  private columns: (SampleColumn | null | undefined)[] = []
  private records = tableOf([])
  /** The records from `first` up to `end` have been scanned. */
  private first = 0
  private end = 0
  private nextToken = 0
  /** The last record that was read as one plain sample. */
  private lastPlain = -1

  /** The slots of the device, the sensor, the value and the time, if those four are all that a record needs. */
  private readonly plain: readonly number[] | null
  /** By slot, the token that last had it. */
  private readonly tokenOf: Int32Array

  /** Null where there is no addon. */
  static for(builder: ReadingBuilder): FlatRecords | null {
    return builder.takesFields && nativeHelpers().scanJson ? new FlatRecords(builder) : null
  }

  private constructor(private readonly builder: ReadingBuilder) {
    const { by, pivot, value, time, where, names } = builder.fields
    const slots = [...by, ...pivot, value, time]
    const isPlain = by.length === 1 && pivot.length === 1 && new Set(slots).size === 4 && time >= 0
    this.plain = isPlain && where.length === 0 ? slots : null
    this.tokenOf = new Int32Array(names.length)
  }

  /** Takes apart the records from `first` on, as far as they lie in the same memory, and returns where it stopped. */
  async scan(records: RecordTable, first: number): Promise<number> {
    const { spans } = this
    const count = findValues(records, first, spans)
    this.bytes = Buffer.from(records.memoryOf(first))
    await nativeHelpers().scanJson?.(
      this.bytes,
      spans.subarray(0, 2 * count),
      this.tokens,
      this.numbers,
      this.textSpans,
    )
    ;[this.records, this.first, this.nextToken, this.lastPlain] = [records, first, 0, -1]
    ;[this.texts, this.fields, this.columns] = [[], [], []]
    this.tokenOf.fill(-1)
    return (this.end = first + count)
  }

  /** Hands the record's reading to the builder. False leaves it to the general parser. */
  read(place: number): boolean {
    const count = this.spans[2 * (place - this.first)]
    if (count < 0) return false
    const from = this.nextToken
    this.nextToken += count
    if (this.plain !== null && this.readPlain(this.plain, from)) {
      this.lastPlain = place
      return true
    }
    const { builder } = this
    builder.begin()
    for (let at = from; at < this.nextToken; at++) builder.set(this.fieldAt(at), this.valueAt(at))
    builder.end(this.records.at(place))
    return true
  }

  /** As `SampleDecoder.addAlike`. */
  addAlike(place: number, group: RoutedBuilder): number {
    const { plain, spans, tokens, numbers, tokenOf, records, first, end } = this
    if (plain === null || this.lastPlain !== place) return place
    const count = spans[2 * (place - first)]
    let name = tokenOf[plain[1]]
    let value = tokenOf[plain[2]]
    const mustStay = ~((1 << (name + count - this.nextToken)) | (1 << (value + count - this.nextToken)))
    for (; place + 1 < end && (spans[2 * (place + 1 - first) + 1] & mustStay) === 0; this.nextToken += count) {
      const column = this.columnAt((name += count))
      const number = numbers[(value += count)]
      if (column === null || tokens[2 * value + 1] !== NUMBER) break
      if (!Number.isFinite(number) || column.missing.hasNumber(number)) break
      group.sample(group.codeOf(column.name, Kind.gauge), number, records.offsetOf(++place), 0)
    }
    return place
  }

  private columnAt(token: number): SampleColumn | null {
    const text = this.tokens[2 * token + 1]
    if (text < 0) return null
    return (this.columns[text] ??=
      nameIn(this.textAt(text)) === null ? null : this.builder.fields.pivoted(this.textAt(text)))
  }

  private readPlain(slots: readonly number[], from: number): boolean {
    const { tokenOf } = this
    for (let at = from; at < this.nextToken; at++) {
      const { slot } = this.fieldAt(at)
      if (slot >= 0) tokenOf[slot] = at
    }
    if (slots.some((slot) => tokenOf[slot] < from)) return false
    const device = this.valueAt(tokenOf[slots[0]])
    const column = this.columnAt(tokenOf[slots[1]])
    const value = this.valueAt(tokenOf[slots[2]])
    if (typeof device !== 'string' || column === null || typeof value !== 'number') return false
    const time = this.valueAt(tokenOf[slots[3]])
    return (
      (typeof time === 'number' || typeof time === 'string') && this.builder.addPlainSample(device, column, value, time)
    )
  }

  private fieldAt(token: number): SampleField {
    const key = this.tokens[2 * token]
    const { fields } = this.builder
    return (this.fields[key] ??= fields.child(fields.root, this.textAt(key)))
  }

  private valueAt(token: number): unknown {
    const value = this.tokens[2 * token + 1]
    if (value === NUMBER) return this.numbers[token]
    return value >= 0 ? this.textAt(value) : LITERALS[-value]
  }

  private textAt(text: number): string {
    const start = this.textSpans[2 * text]
    return (this.texts[text] ??= this.bytes.toString('utf8', start, start + this.textSpans[2 * text + 1]))
  }
}

/** Writes where each value starts and ends, for as many records as one scan takes. Returns how many. */
function findValues(records: RecordTable, first: number, spans: Int32Array): number {
  const memory = records.memoryOf(first)
  let count = 0
  for (let bytes = 0, place = first; count < MOST_RECORDS && bytes < MOST_SCANNED_BYTES; count++, place++) {
    if (place === records.length || records.memoryOf(place) !== memory) break
    const start = (spans[2 * count] = records.valueStart(place))
    const length = records.valueEnd(place) - start
    spans[2 * count + 1] = length <= MAX_JSON_BYTES ? start + length : start
    bytes += length
  }
  return count
}
