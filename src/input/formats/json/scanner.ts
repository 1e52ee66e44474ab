// The hot path of JSON records: a small object goes from bytes to a row or a reading, with no text or object made on the way.
import type { FieldReader } from '../../fields/field-reader'
import { MAX_JSON_BYTES } from '../../fields/limits'
import type { SampleField as Field } from '../../fields/sample-fields'
import * as scanning from '../../numbers/scan-number'

// A local copy, which the engine folds into the hot loop as it cannot fold another module's exports.
const { scanNumber } = scanning
const [QUOTE, COMMA, MINUS, POINT, ZERO, COLON, BACKSLASH, OPEN, CLOSE, OPEN_ARRAY, CLOSE_ARRAY] =
  Buffer.from('",-.0:\\{}[]')
const MAX_DEPTH = 8
const MAX_KEPT_LENGTH = 64
/** A power of two. It holds the names of tens of thousands of devices with few collisions. */
const KEPT_TEXTS = 1 << 17
const KEPT_KEYS = 256
const [AN_OBJECT, AN_ARRAY] = [{}, []]
const LITERALS = [true, false, null].map((value) => ({ value, text: String(value) }))

/** Texts that were met before, by their hash. All scanners share it, since it only saves work. */
let keptTexts: string[] | undefined

export class JsonScanner {
  private bytes: Buffer = Buffer.alloc(0)
  private at = 0
  private end = 0
  /** The keys of the last record, in order, each with all that lay before its value. The next one nearly always has the same. */
  private readonly keys: { parent: Field; spelling: Uint8Array; field: Field }[] = []
  private keysMet = 0
  private readonly scanned = new Float64Array(1)

  constructor(private readonly builder: FieldReader) {}

  /**
   * Begins a record and sets its fields. False leaves the record to `JSON.parse`: it is not sound, or it has
   * an escape, bytes that are not UTF-8, a key that comes twice, or an integer that a double cannot hold.
   */
  scan(bytes: Buffer, position: number, end = bytes.length): boolean {
    // `scanNumber` does not look for the end, so the last byte must be no part of a number.
    const last = bytes[end - 1]
    if (end - position > MAX_JSON_BYTES || !(last === CLOSE || last <= 0x20)) return false
    this.bytes = bytes
    this.at = position
    this.end = end
    this.keysMet = 0
    this.builder.begin()
    return (
      this.next() === OPEN && this.object(this.builder.fields.root, 1) && this.next() < 0 && !this.builder.isDoubtful
    )
  }

  /** Takes the next byte that is not white space, or gives -1 at the end. */
  private next(): number {
    const { bytes } = this
    while (this.at < this.end) {
      const byte = bytes[this.at++]
      if (byte > 0x20 || !(byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09)) return byte
    }
    return -1
  }

  private object(parent: Field, depth: number): boolean {
    for (;;) {
      const field = this.expectedKey(parent) ?? this.key(parent)
      this.keysMet++
      if (field === null || !this.value(field, depth)) return false
      const after = this.next()
      if (after !== COMMA) return after === CLOSE
    }
  }

  private array(parent: Field, depth: number): boolean {
    for (let index = 0; this.value(this.builder.fields.child(parent, String(index)), depth); index++) {
      const after = this.next()
      if (after !== COMMA) return after === CLOSE_ARRAY
    }
    return false
  }

  private expectedKey(parent: Field): Field | null {
    const { bytes, at, keys, keysMet } = this
    if (keysMet >= keys.length || keys[keysMet].parent !== parent) return null
    const { spelling, field } = keys[keysMet]
    if (at + spelling.length > this.end) return null
    for (let i = 0; i < spelling.length; i++) if (bytes[at + i] !== spelling[i]) return null
    this.at = at + spelling.length
    return field
  }

  private key(parent: Field): Field | null {
    const { bytes, at: start, keys, keysMet } = this
    const text = this.next() === QUOTE ? this.text() : null
    if (text === null || this.next() !== COLON) return null
    const field = this.builder.fields.child(parent, text)
    if (keysMet <= keys.length && keysMet < KEPT_KEYS && this.at - start <= MAX_KEPT_LENGTH) {
      const spelling = new Uint8Array(this.at - start)
      for (let i = 0; i < spelling.length; i++) spelling[i] = bytes[start + i]
      keys[keysMet] = { parent, spelling, field }
    }
    return field
  }

  private value(field: Field, depth: number): boolean {
    const { builder } = this
    const first = this.next()
    if (isDigit(first) || first === MINUS) return this.number(field, this.at - 1)
    if (first === QUOTE) {
      const text = this.text()
      if (text !== null) builder.set(field, text)
      return text !== null
    }
    if (first === OPEN || first === OPEN_ARRAY) {
      builder.set(field, first === OPEN ? AN_OBJECT : AN_ARRAY)
      return depth < MAX_DEPTH && (first === OPEN ? this.object(field, depth + 1) : this.array(field, depth + 1))
    }
    if (first < 0) return false
    this.at--
    return this.literal(field)
  }

  /** From just past its opening quote. */
  private text(): string | null {
    const { bytes, at: start } = this
    for (let end = start; end < this.end && bytes[end] >= 0x20 && bytes[end] !== BACKSLASH; end++) {
      if (bytes[end] !== QUOTE) continue
      this.at = end + 1
      const text = textAt(bytes, start, end)
      return text.includes('\ufffd') ? null : text
    }
    return null
  }

  private number(field: Field, start: number): boolean {
    const { bytes, scanned } = this
    const end = scanNumber(bytes, start, POINT, scanned, 0)
    if (end < 0 || !isStrict(bytes, start + Number(bytes[start] === MINUS))) return false
    this.at = end
    this.builder.setNumber(field, scanned)
    return true
  }

  private literal(field: Field): boolean {
    const { bytes, at } = this
    for (const { text, value } of LITERALS) {
      if (at + text.length > this.end || !spells(bytes, at, text)) continue
      this.at += text.length
      this.builder.set(field, value)
      return true
    }
    return false
  }
}

/** Short ASCII is looked up, so that a name is one string however often it comes. */
export function textAt(bytes: Buffer, start: number, end: number): string {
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

/** Whether the number whose digits begin here is one that JSON allows, and has no more whole digits than a double holds. */
function isStrict(bytes: Buffer, first: number): boolean {
  let at = first
  while (isDigit(bytes[at])) at++
  if (at === first || (bytes[first] === ZERO && at > first + 1) || at - first > 15) return false
  return bytes[at] !== POINT || isDigit(bytes[at + 1])
}

function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39
}

/** `text` is ASCII, and no longer than what follows `start`. */
function spells(bytes: Buffer, start: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) if (bytes[start + i] !== text.charCodeAt(i)) return false
  return true
}
