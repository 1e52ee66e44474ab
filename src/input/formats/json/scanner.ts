// The hot path of JSON: a small object goes from bytes to a row or a reading, with no text or object made on the way.
// A record nearly always differs from the one before only in its values, so the bytes between those are just compared.
import { AvroCursor } from '../../fields/cursor'
import type { FieldReader } from '../../fields/field-reader'
import { MAX_JSON_BYTES } from '../../fields/limits'
import { RowBuilder } from '../../fields/row-builder'
import { SampleField } from '../../fields/sample-fields'
import * as scanning from '../../numbers/scan-number'

// A local copy, which the engine folds into the hot loop as it cannot fold another module's exports.
const { scanNumber } = scanning
const [QUOTE, COMMA, MINUS, POINT, ZERO, COLON, BACKSLASH] = [34, 44, 45, 46, 48, 58, 92]
const [OPEN, CLOSE, OPEN_ARRAY, CLOSE_ARRAY] = [123, 125, 91, 93]
const MAX_DEPTH = 8
const MAX_KEPT_LENGTH = 64
const LONGEST_TEMPLATE = 1 << 16
/** A power of two. It holds the names of tens of thousands of devices with few collisions. */
const KEPT_TEXTS = 1 << 17
const [AN_OBJECT, AN_ARRAY] = [{}, []]
const LITERALS = [true, false, null].map((value) => ({ value, text: String(value) }))

/** Texts that were met before, by their hash. All scanners share it, since it only saves work. */
let keptTexts: string[] | undefined
let parses = 0

export class JsonScanner {
  private bytes: Buffer = Buffer.alloc(0)
  /** For its view of the bytes' memory. */
  private readonly cursor = new AvroCursor()
  private at = 0
  private end = 0
  private readonly scanned = new Float64Array(1)
  /** The last record that was parsed, with each value's field, start and end. A bracket counts as a value. */
  private readonly template = Buffer.allocUnsafeSlow(LONGEST_TEMPLATE)
  private readonly words = new DataView(this.template.buffer)
  private readonly fields: SampleField[] = []
  private readonly spans: number[] = []
  /** For a value that is a column of a row and nothing else, its place there. Otherwise -1. */
  private readonly places: number[] = []
  private readonly row = this.builder instanceof RowBuilder ? this.builder : null
  private length = 0
  private values = 0

  constructor(private readonly builder: FieldReader) {}

  /**
   * Begins a record and sets its fields. False leaves the record to `JSON.parse`: it is not sound, or it has an escape,
   * bytes that are not UTF-8, a key that comes twice, or an integer that a double cannot hold.
   */
  scan(bytes: Buffer, start: number, end = bytes.length): boolean {
    // `scanNumber` does not look for the end, so the last byte must be no part of a number.
    if (end - start > MAX_JSON_BYTES || !(bytes[end - 1] === CLOSE || bytes[end - 1] <= 0x20)) return false
    return this.followTemplate(bytes, start, end) === end || this.parse(start)
  }

  /** The same for a record that is like the last, and ends by `end`. @returns where it ends, or else -1. */
  followTemplate(bytes: Buffer, at: number, end: number): number {
    const { template, fields, spans, places, values, builder, row } = this
    if (bytes !== this.bytes) this.cursor.open((this.bytes = bytes), 0)
    this.end = end
    if (this.length === 0) return -1
    const { view, base } = this.cursor
    const { words } = this
    const numbers = row?.values ?? this.scanned
    const offset = row?.offset ?? 0
    builder.begin()
    for (let index = 0, from = 0; ; from = spans[2 * index++ + 1]) {
      const to = index < values ? spans[2 * index] : this.length
      if (at + to - from > end) return -1
      if (to - from < 4) {
        while (from < to) if (bytes[at++] !== template[from++]) return -1
      } else {
        // Four bytes at a time, of which the last four may overlap those before.
        for (; from + 4 < to; from += 4, at += 4)
          if (view.getInt32(base + at, true) !== words.getInt32(from, true)) return -1
        if (view.getInt32(base + (at += to - from) - 4, true) !== words.getInt32(to - 4, true)) return -1
      }
      if (index === values) return at
      if (places[index] >= 0 && startsNumber(bytes[at])) {
        if ((at = scanStrictNumber(bytes, at, numbers, offset + places[index])) < 0) return -1
        continue
      }
      // An object or an array must be just where it was.
      if ((isBracket(template[to]) || isBracket(bytes[at])) && bytes[at] !== template[to]) return -1
      if ((at = this.value(fields[index], at)) < 0) return -1
    }
  }

  private parse(start: number): boolean {
    parses++
    this.at = start
    this.length = this.values = 0
    this.builder.begin()
    if (this.next() !== OPEN || !this.items(this.builder.fields.root, OPEN, 1, start) || this.next() >= 0) return false
    if (this.end - start <= LONGEST_TEMPLATE) this.length = this.bytes.copy(this.template, 0, start, this.end)
    return true
  }

  /** Takes the next byte that is not white space, or gives -1 at the end. */
  private next(): number {
    while (this.at < this.end) {
      const byte = this.bytes[this.at++]
      if (byte > 0x20 || !(byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09)) return byte
    }
    return -1
  }

  /** Those of an object or an array, from just past its bracket. `start` is the record's. */
  private items(parent: SampleField, bracket: number, depth: number, start: number): boolean {
    for (let index = 0; ; index++) {
      const key = bracket === OPEN_ARRAY ? String(index) : this.next() === QUOTE ? this.text(this.at) : null
      if (key === null || (bracket === OPEN && this.next() !== COLON)) return false
      const field = this.builder.fields.child(parent, key)
      const first = this.next()
      const from = this.at - 1
      if (first < 0 || (field.lastParse === parses && field !== SampleField.UNUSED)) return false
      if ((this.at = this.value(field, from)) < 0) return false
      field.lastParse = parses
      this.fields[this.values] = field
      this.places[this.values] =
        this.row && field.column && field.slot < 0 && !isBracket(first) ? field.column.place : -1
      this.spans[2 * this.values] = from - start
      this.spans[2 * this.values++ + 1] = this.at - start
      if (isBracket(first) && (depth === MAX_DEPTH || !this.items(field, first, depth + 1, start))) return false
      const after = this.next()
      if (after !== COMMA) return after === (bracket === OPEN ? CLOSE : CLOSE_ARRAY)
    }
  }

  /** Sets the field. @returns where the value ends, or just its bracket; -1 if there is none that it can take. */
  private value(field: SampleField, at: number): number {
    const { bytes, builder } = this
    const first = bytes[at]
    if (startsNumber(first)) {
      const end = scanStrictNumber(bytes, at, this.scanned, 0)
      if (field !== SampleField.UNUSED) builder.set(field, this.scanned[0])
      return end
    }
    if (first === QUOTE) {
      const text = this.text(at + 1, field.slot >= 0 || field.column !== null)
      builder.set(field, text)
      return text === null ? -1 : this.at
    }
    const literal = isBracket(first)
      ? null
      : LITERALS.find(({ text }) => at + text.length < this.end && spells(bytes, at, text))
    builder.set(field, literal ? literal.value : first === OPEN ? AN_OBJECT : AN_ARRAY)
    return literal === undefined ? -1 : at + (literal?.text.length ?? 1)
  }

  /** From just past its opening quote, and moves past its closing one. */
  private text(start: number, isWanted = true): string | null {
    const { bytes } = this
    let bits = 0
    for (let end = start; end < this.end && bytes[end] >= 0x20 && bytes[end] !== BACKSLASH; bits |= bytes[end++]) {
      if (bytes[end] !== QUOTE) continue
      this.at = end + 1
      const text = isWanted ? textAt(bytes, start, end) : ''
      return bits >= 0x80 && text.includes('\ufffd') ? null : text
    }
    return null
  }
}

/** Short ASCII is looked up, so that a name is one string however often it comes. */
function textAt(bytes: Buffer, start: number, end: number): string {
  const texts = (keptTexts ??= new Array<string>(KEPT_TEXTS).fill(''))
  let hash = 0
  let bits = end - start > MAX_KEPT_LENGTH ? 0x80 : 0
  for (let at = start; at < end && bits < 0x80; at++) {
    hash = Math.imul(hash ^ bytes[at], 0x01000193)
    bits |= bytes[at]
  }
  if (bits >= 0x80) return bytes.toString('utf8', start, end)
  const place = (hash ^ (hash >>> 15)) & (KEPT_TEXTS - 1)
  const kept = texts[place]
  return kept.length === end - start && spells(bytes, start, kept)
    ? kept
    : (texts[place] = bytes.toString('latin1', start, end))
}

/** Signs come at random, so one test takes them with the digits. */
function startsNumber(byte: number): boolean {
  return (byte - MINUS) >>> 0 < ZERO + 10 - MINUS
}

/** As `scanNumber`, for one that JSON allows, and that is no integer too long for a double. */
function scanStrictNumber(bytes: Buffer, start: number, out: Float64Array, index: number): number {
  const first = start + Number(bytes[start] === MINUS)
  if (!isDigit(bytes[first]) || (bytes[first] === ZERO && isDigit(bytes[first + 1]))) return -1
  const end = scanNumber(bytes, start, POINT, out, index)
  if (end < 0 || bytes[end - 1] === POINT) return -1
  return Math.abs(out[index]) < 1e15 || bytes.subarray(start, end).some((byte) => byte > COLON) ? end : -1
}

function isBracket(byte: number): boolean {
  return byte === OPEN || byte === OPEN_ARRAY
}

function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39
}

/** `text` is ASCII, and no longer than what follows `start`. */
function spells(bytes: Buffer, start: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) if (bytes[start + i] !== text.charCodeAt(i)) return false
  return true
}
