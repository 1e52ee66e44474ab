// The hot path of JSON Lines. A line nearly always differs from an earlier one only in its numbers and strings, so the
// bytes between those are compared, and nothing is parsed.
import { parseJsonRecord } from '../formats/json/fields'
import * as scanning from '../numbers/scan-number'
import { decodeText } from './io/encoding'
import { textAt } from './table/fields'

// A local copy, which the engine folds into the hot loop as it cannot fold another module's exports.
const { scanNumber } = scanning
const [LF, CR, SPACE, QUOTE, POINT, BACKSLASH] = [10, 13, 32, 34, 46, 92]
const LONGEST_LINE = 1 << 16
/** A key with its colon, or a value: a string, a number or null. */
const TOKEN = /"(?:[^"\\]|\\.)*"(\s*:)?|-?\d[\d.eE+-]*|null/g

/** A value of the line, and the bytes that come before it. */
interface Slot {
  readonly before: Buffer
  readonly isString: boolean
  /** Its place among the columns and among the texts, or -1. */
  readonly column: number
  readonly text: number
}

export class LineTemplate {
  /** Those of the last line that was read, as `textAt` gives them. */
  readonly texts: string[]
  private slots: readonly Slot[] | null = null
  private ending: Buffer = Buffer.alloc(0)
  private readonly scratch = new Float64Array(1)

  constructor(
    private readonly columns: readonly string[],
    private readonly textNames: readonly string[],
  ) {
    this.texts = textNames.map(() => '')
  }

  /** Takes this line for the template, if it is sound, has a number in each column, and has each text. */
  learn(line: Buffer): void {
    if (line.length > LONGEST_LINE || !parseJsonRecord(line.toString())) return
    const values: { start: number; end: number }[] = []
    // With each value replaced by its place in the line, a field's path leads to that place.
    const numbered = line.toString('latin1').replace(TOKEN, (token, colon: string | undefined, start: number) => {
      return colon ? token : String(values.push({ start, end: start + token.length }) - 1)
    })
    const record = parseJsonRecord(decodeText(Buffer.from(numbered, 'latin1'), 0, numbered.length))
    const placesOf = (names: readonly string[]): number[] => names.map((name) => parseInt(textAt(record, name)))
    const [columns, texts] = [placesOf(this.columns), placesOf(this.textNames)]
    const isString = (place: number): boolean => line[values[place].start] === QUOTE
    if ([...columns, ...texts].some(Number.isNaN) || columns.some(isString) || new Set(texts).size < texts.length)
      return
    this.slots = values.map(({ start }, place) => ({
      before: Buffer.from(line.subarray(place === 0 ? 0 : values[place - 1].end, start)),
      isString: isString(place),
      column: columns.indexOf(place),
      text: texts.indexOf(place),
    }))
    this.ending = Buffer.from(line.subarray(values.at(-1)?.end))
  }

  /** @returns where the line at `at` ends, or -1 if it is not like the template. */
  read(bytes: Buffer, at: number, values: Float64Array, offset: number): number {
    const { slots, scratch, texts } = this
    if (slots === null) return -1
    for (let place = 0; place < slots.length; place++) {
      const { before, isString, column, text } = slots[place]
      const start = after(before, bytes, at)
      if (start < 0) return -1
      if (isString) at = stringEnd(bytes, start)
      else
        at =
          column < 0
            ? scanNumber(bytes, start, POINT, scratch, 0)
            : scanNumber(bytes, start, POINT, values, offset + column)
      if (at < 0) return -1
      if (text < 0) continue
      if (!isString && Math.abs(scratch[0]) > Number.MAX_SAFE_INTEGER) return -1
      texts[text] = isString ? decodeText(bytes, start + 1, at - 1).trim() : String(scratch[0])
    }
    at = after(this.ending, bytes, at)
    return at >= 0 && (bytes[at] === LF || bytes[at] === CR) ? at : -1
  }
}

/** `expected` holds no line end, so this stops within the line. */
function after(expected: Buffer, bytes: Buffer, at: number): number {
  for (let i = 0; i < expected.length; i++) if (bytes[at++] !== expected[i]) return -1
  return at
}

/** Past the closing quote; -1 for a string with an escape. */
function stringEnd(bytes: Buffer, at: number): number {
  if (bytes[at] !== QUOTE) return -1
  for (let byte = bytes[++at]; byte !== QUOTE; byte = bytes[++at]) if (byte < SPACE || byte === BACKSLASH) return -1
  return at + 1
}
