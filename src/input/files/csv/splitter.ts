import { MAX_FIELDS, MAX_QUOTED_BYTES } from '../../fields/limits'
import { decodeText } from '../io/encoding'
import { CR, LF, type TextCursor } from '../io/text-cursor'

export const TAB = 9
/** As a delimiter, any run of spaces and tabs. */
export const SPACE = 32
export const [QUOTE, COMMA, SEMICOLON, PIPE] = [34, 44, 59, 124]
/** The delimiter of a file with one column. */
export const NO_DELIMITER = -2

/** Finds the cells of one row at a time, and makes a string only of those that are asked for. */
export class Splitter {
  /** Where each cell lies, with its quotes and padding. Cells beyond the limit are only counted. */
  readonly starts = new Int32Array(MAX_FIELDS + 1)
  readonly ends = new Int32Array(MAX_FIELDS + 1)
  count = 0
  /** True if the row ends inside a quoted cell. */
  unclosed = false
  bytes: Buffer = Buffer.alloc(0)
  private breaks = 0

  constructor(readonly delimiter: number) {}

  /**
   * Splits the next row and moves past it. A quoted cell may go on to later lines only if that makes a whole row, so
   * a row that is cut short inside quotes does not swallow the next.
   */
  split(lines: TextCursor, isWhole: (count: number) => boolean): void {
    this.bytes = lines.bytes
    let end = this.splitAt(lines.at, Math.min(lines.at + MAX_QUOTED_BYTES, lines.bytes.length))
    if (this.breaks > 0 && (this.unclosed || !isWhole(this.count))) end = this.splitAt(lines.at, 0)
    lines.line += this.breaks
    lines.passLineEnd(end)
  }

  /** A cell's text, without its quotes and padding. */
  text(field: number): string {
    if (field < 0 || field >= this.count) return ''
    return this.textAt(this.starts[field], this.ends[field])
  }

  texts(): string[] {
    return Array.from({ length: Math.min(this.count, MAX_FIELDS + 1) }, (_, field) => this.text(field))
  }

  textAt(start: number, end: number): string {
    if (start === end) return ''
    const text = decodeText(this.bytes, start, end).trim()
    const first = text[0]
    if ((first !== '"' && first !== "'") || text.length < 2 || !text.endsWith(first)) return text
    return text.slice(1, -1).replaceAll('""', '"').trim()
  }

  /** Where the cell at `at` ends. Quotes may hold line breaks that lie before `breakLimit`. */
  cellEnd(at: number, breakLimit: number): number {
    const { bytes, delimiter } = this
    while (bytes[at] === SPACE) at++
    if (bytes[at] === QUOTE) at = this.afterQuotes(at + 1, breakLimit)
    const other = delimiter === SPACE ? TAB : delimiter
    for (let byte = bytes[at]; byte !== delimiter && byte !== other && byte !== LF && byte !== CR;) byte = bytes[++at]
    return at
  }

  private splitAt(at: number, breakLimit: number): number {
    const { bytes, starts, ends } = this
    const spaced = this.delimiter === SPACE
    this.unclosed = false
    this.breaks = this.count = 0
    for (;;) {
      if (spaced) while (bytes[at] === SPACE || bytes[at] === TAB) at++
      if (spaced && (bytes[at] === LF || bytes[at] === CR)) return at
      const field = Math.min(this.count++, MAX_FIELDS)
      starts[field] = at
      ends[field] = at = this.cellEnd(at, breakLimit)
      if (bytes[at] === LF || bytes[at] === CR) return at
      at++
    }
  }

  private afterQuotes(at: number, breakLimit: number): number {
    const { bytes } = this
    const breaksBefore = this.breaks
    for (; bytes[at] !== QUOTE || bytes[++at] === QUOTE; at++) {
      if (bytes[at] !== LF && bytes[at] !== CR) continue
      if (at + 1 >= breakLimit) {
        this.unclosed = true
        return at
      }
      if (bytes[at] === LF || bytes[at + 1] !== LF) this.breaks++
    }
    // A quote that closes in mid-cell on a later line is that line's opening quote.
    const next = bytes[at]
    if (this.breaks > breaksBefore && next !== this.delimiter && next !== LF && next !== CR) this.unclosed = true
    return at
  }
}
