// JSON that is not yet a record to a line: one array of them, or documents that are indented for people.
import { release } from '../../kernels/buffer-pool'
import { MAX_JSON_BYTES as MAX_LINE_BYTES } from '../fields/limits'
import { parseJsonDatum } from '../formats/json/parse'
import { type Source, transformed } from './io/input'

const LINES_TO_TELL = 5
const [LF, CR, SPACE, QUOTE, COMMA, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] =
  Buffer.from('\n\r ",\\[]{}')

/** Such JSON as JSON Lines, and any other text as it is. With `keepsArrays`, an array is one record. */
export async function oneRecordToALine(text: Source, keepsArrays = false): Promise<Source> {
  const lines = await firstJsonLines(text)
  const isWhole = lines.map((line) => parseJsonDatum(line) !== null)
  const isBroken = !isWhole[0] && 2 * isWhole.filter(Boolean).length <= lines.length
  const start = lines.join('').trimStart()
  const isArray = /^\[\s*[[{]/.test(start) && (lines.length === 1 || isBroken)
  if (!isArray && !(isBroken && /^\{\s*"/.test(start))) return text
  const splits = isArray && !keepsArrays
  const note = `Each ${splits ? 'item of the JSON array' : 'JSON document'} counts as a line.`
  return transformed(text, [note], (chunks) => asLines(chunks, splits))
}

/** None, unless the text starts with a bracket. */
async function firstJsonLines(text: Source): Promise<string[]> {
  let [head, lines] = ['', [] as string[]]
  for await (const chunk of text.chunks('look')) {
    if (head === '' && /^\s*[^\s[{]/.test(chunk.toString('latin1', 0, 256))) break
    head += chunk.toString()
    lines = head.match(/\S.*/g) ?? []
    if (lines.length > LINES_TO_TELL || head.length > MAX_LINE_BYTES) break
  }
  return lines.slice(0, LINES_TO_TELL)
}

/** Moves the line ends, and parses nothing, so that a damaged record costs what it would in JSON Lines. */
async function* asLines(chunks: AsyncIterable<Buffer>, splitsArrays: boolean): AsyncIterable<Buffer> {
  const outside = splitsArrays ? 1 : 0
  let [depth, last, inString, isEscaped] = [0, LF, false, false]
  for await (const chunk of chunks) {
    const lines = Buffer.allocUnsafe(2 * chunk.length)
    let length = 0
    for (let at = 0; at < chunk.length; at++) {
      let byte = chunk[at]
      if (byte === LF || byte === CR) {
        inString = isEscaped = false
        continue
      }
      if (isEscaped) isEscaped = false
      else if (byte === QUOTE) inString = !inString
      else if (inString) isEscaped = byte === BACKSLASH
      else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
        if (depth++ < outside) continue
      } else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
        if (--depth < outside) continue
        if (depth === outside) [lines[length++], byte] = [byte, LF]
      } else if (depth <= outside && byte <= SPACE) continue
      else if (depth <= outside && byte === COMMA) {
        // Only an item that is no object or array has not ended its line yet.
        if (last === LF) continue
        byte = LF
      }
      lines[length++] = last = byte
    }
    release(chunk)
    if (length > 0) yield lines.subarray(0, length)
  }
}
