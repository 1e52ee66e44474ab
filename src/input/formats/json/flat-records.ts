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
  /** By their names' texts. */
  private readonly columns: (SampleColumn | null | undefined)[] = []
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

  /** These are about to be read, in order. */
  open(records: RecordTable): void {
    this.records = records
    this.end = 0
    this.lastPlain = -1
  }

  /** Hands the record's reading to the builder. False leaves it to the general parser. */
  read(place: number): boolean {
    if (place >= this.end) this.scan(place)
    const count = this.spans[2 * (place - this.first)]
    if (count < 0) return false
    const from = this.nextToken
    this.nextToken += count
    if (this.plain !== null && this.readPlain(this.plain, from)) {
      this.lastPlain = place
      return true
    }
    const { builder, tokens, texts } = this
    builder.begin()
    for (let at = from; at < this.nextToken; at++) {
      const value = tokens[2 * at + 1]
      builder.set(this.fieldAt(at), value === NUMBER ? this.numbers[at] : value >= 0 ? texts[value] : LITERALS[-value])
    }
    builder.end(this.records.at(place))
    return true
  }

  /** As `SampleDecoder.addAlike`. */
  addAlike(place: number, group: RoutedBuilder): number {
    const { plain, spans, tokens, numbers, tokenOf, records } = this
    if (plain === null || this.lastPlain !== place) return place
    const count = spans[2 * (place - this.first)]
    const model = this.nextToken - count
    const name = tokenOf[plain[1]] - model
    const value = tokenOf[plain[2]] - model
    for (; place + 1 < this.end && spans[2 * (place + 1 - this.first)] === count; this.nextToken += count) {
      const from = this.nextToken
      for (let k = 0; k < count; k++) {
        if (tokens[2 * (from + k)] !== tokens[2 * (model + k)]) return place
        if (k === name) continue
        const token = tokens[2 * (from + k) + 1]
        if (token !== tokens[2 * (model + k) + 1]) return place
        if (token === NUMBER && k !== value && numbers[from + k] !== numbers[model + k]) return place
      }
      const column = this.columnAt(from + name)
      const number = numbers[from + value]
      if (column === null || !Number.isFinite(number) || column.missing.hasNumber(number)) return place
      group.sample(group.codeOf(column.name, Kind.gauge), number, records.offsetOf(++place), 0)
    }
    return place
  }

  private columnAt(token: number): SampleColumn | null {
    const text = this.tokens[2 * token + 1]
    if (text < 0) return null
    const name = this.texts[text]
    return (this.columns[text] ??= nameIn(name) === null ? null : this.builder.fields.pivoted(name))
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
  private scan(first: number): void {
    const { records, spans, textSpans } = this
    const memory = records.memoryOf(first)
    let count = 0
    for (let bytes = 0, place = first; count < MOST_RECORDS && bytes < MOST_SCANNED_BYTES; count++, place++) {
      if (place === records.length || records.memoryOf(place) !== memory) break
      const start = (spans[2 * count] = records.valueStart(place))
      const length = records.valueEnd(place) - start
      spans[2 * count + 1] = length <= MAX_JSON_BYTES ? start + length : start
      bytes += length
    }
    const bytes = Buffer.from(memory)
    const texts =
      nativeHelpers().scanJson?.(bytes, spans.subarray(0, 2 * count), this.tokens, this.numbers, textSpans) ?? 0
    this.texts.length = texts
    for (let i = 0; i < texts; i++)
      this.texts[i] = bytes.toString('utf8', textSpans[2 * i], textSpans[2 * i] + textSpans[2 * i + 1])
    this.fields.length = this.columns.length = texts
    this.fields.fill(undefined)
    this.columns.fill(undefined)
    this.tokenOf.fill(-1)
    ;[this.first, this.end, this.nextToken] = [first, first + count, 0]
  }
}
