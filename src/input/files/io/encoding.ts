import { isUtf8 } from 'node:buffer'
import type * as Iconv from 'iconv-lite'
import { exchange } from '../../../kernels/buffer-pool'
import { UsageError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { transformed, type Input, type Rereadable } from './input'

const BYTE_ORDER_MARKS = [
  ['fffe0000', 'UTF-32LE'],
  ['0000feff', 'UTF-32BE'],
  ['fffe', 'UTF-16LE'],
  ['feff', 'UTF-16BE'],
  ['efbbbf', 'UTF-8'],
]

/** What looks like one character of UTF-8, or else any byte beyond ASCII. */
const NOT_ASCII = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g

/** Text whose digits, separators and line ends are ASCII bytes, with no byte-order mark. */
export interface TextInput extends Rereadable {
  readonly name: string
  readonly notes: readonly string[]
}

export function asText(input: Input, requested: string | undefined, warn?: (message: string) => void): TextInput {
  const { name, head } = input
  if (requested !== undefined && !iconv().encodingExists(requested)) {
    throw new UsageError(`--encoding: ${excerpt(requested)} is unknown. Try utf-8, utf-16le or windows-1252.`)
  }
  const encoding = markedEncoding(head) ?? requested ?? unmarkedUtf16(head)
  if (encoding === 'UTF-8') return { name, notes: [], ...transformed(input, (chunks) => skipping(chunks, 3)) }
  if (encoding) {
    return { name, notes: [`The text is ${encoding}.`], ...transformed(input, (chunks) => recoded(chunks, encoding)) }
  }
  if (looksBinary(head)) {
    throw new UsageError(
      `${name} is not delimited text, JSON Lines, Avro or .npy. If it is text, name its --encoding; if not, export it as CSV.`,
    )
  }
  const legacy = !isUtf8(head.subarray(0, head.findLastIndex((byte) => byte < 0x80) + 1))
  // Western languages seldom have three letters beyond ASCII in a row, and other scripts have little else.
  if (legacy && /[\x80-\xff]{3}/.test(decodeText(head, 0, head.length).replace(/[\u0100-\uffff]/g, '\x80'))) {
    warn?.(`${name} is not UTF-8, and does not look like Windows-1252. If its names come out garbled, give --encoding.`)
  }
  const notes = legacy ? ['The text is not UTF-8, and is read as Windows-1252; --encoding names another.'] : []
  return { name, notes, lookAhead: () => input.lookAhead(), read: () => input.read() }
}

/** UTF-8 where the bytes are that, else Windows-1252: a file may show which only in its last line, or mix them. */
export function decodeText(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString('utf8', start, end)
  if (!text.includes('\ufffd') || isUtf8(bytes.subarray(start, end))) return text
  return bytes.toString('latin1', start, end).replace(NOT_ASCII, (run) => {
    const own = Buffer.from(run, 'latin1')
    return run.length > 1 && isUtf8(own) ? own.toString() : iconv().decode(own, 'windows-1252')
  })
}

/** A small file that a person wrote, in whichever encoding, with every line ending made a line feed. */
export function decodeDocument(bytes: Buffer): string {
  const encoding = markedEncoding(bytes) ?? unmarkedUtf16(bytes)
  // Line by line, so that one stray byte does not change how the rest is read.
  const decodeLine = (line: string): string => decodeText(Buffer.from(line, 'latin1'), 0, line.length)
  const text = encoding ? iconv().decode(bytes, encoding) : bytes.toString('latin1').replace(/[^\r\n]+/g, decodeLine)
  return text.replace(/\r+\n|\r/g, '\n')
}

function markedEncoding(head: Buffer): string | undefined {
  return BYTE_ORDER_MARKS.find(([hex]) => head.toString('hex', 0, 4).startsWith(hex))?.[1]
}

/** Digits and separators in UTF-16 have a zero in every other byte. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const zeros = [0, 0]
  head.forEach((byte, at) => (zeros[at % 2] += Number(byte === 0)))
  if (zeros[1] > head.length / 4 && zeros[0] < zeros[1] / 8) return 'UTF-16LE'
  if (zeros[0] > head.length / 4 && zeros[1] < zeros[0] / 8) return 'UTF-16BE'
  return undefined
}

/** A logger that loses power leaves a run of zeros among good lines, so those count only at the very start. */
function looksBinary(head: Buffer): boolean {
  const controls = head.filter((byte) => byte > 0 && byte < 8).length
  return head.subarray(0, 4).includes(0) || (controls > 4 && controls > head.length / 100 && head.includes(0))
}

async function* skipping(chunks: AsyncIterable<Buffer>, count: number): AsyncIterable<Buffer> {
  for await (const chunk of chunks) {
    const rest = chunk.subarray(count)
    count = Math.max(0, count - chunk.length)
    yield exchange(chunk, rest)
  }
}

async function* recoded(chunks: AsyncIterable<Buffer>, encoding: string): AsyncIterable<Buffer> {
  const decoder = iconv().getDecoder(encoding)
  let halfPair = ''
  for await (const chunk of chunks) {
    const text = halfPair + decoder.write(chunk)
    halfPair = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : ''
    yield Buffer.from(text.slice(0, text.length - halfPair.length))
  }
  yield Buffer.from(halfPair + (decoder.end() ?? ''))
}

function iconv(): typeof Iconv {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- most files are UTF-8, and open sooner without it
  return require('iconv-lite') as typeof Iconv
}
