import { isUtf8 } from 'node:buffer'
import { createRequire } from 'node:module'
import { refuse } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import type { Input, Source } from './input'

// Most files are UTF-8, and open sooner without these.
const iconv = () => createRequire(__filename)('iconv-lite') as typeof import('iconv-lite')
const chardet = () => createRequire(__filename)('chardet') as typeof import('chardet')

const WESTERN = 'Windows-1252'
/** In percent. A table has few letters, and a weaker guess takes "T °C" for Chinese. */
const LEAST_CONFIDENCE = 50
/** What looks like one character of UTF-8, or else any byte beyond ASCII. */
const NOT_ASCII = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g

/** Text whose digits, separators and line ends are ASCII bytes. */
export function asText(input: Input, requested: string | undefined, warn?: (message: string) => void): Source {
  const [{ name, head: start }, head] = [input, Buffer.from(input.head, 'latin1')]
  const isKnown = requested === undefined || iconv().encodingExists(requested)
  refuse(!isKnown, `--encoding: ${excerpt(requested ?? '')} is unknown. Try utf-8, utf-16le or windows-1252.`)
  const isMarked = /^(?:\xef\xbb\xbf|\xff\xfe|\0*\xfe\xff)/.test(start)
  const encoding = requested === undefined || isMarked ? encodingOf(head) : requested
  const isGuess = encoding !== requested && !/^UTF-(?:16|32)/.test(encoding)
  // A logger that loses power leaves a run of zeros among good lines, so those count only at the very start.
  const controls = head.filter((byte) => byte > 0 && byte < 8).length
  const looksBinary = head.subarray(0, 4).includes(0) || (controls > Math.max(4, head.length / 100) && head.includes(0))
  const remedy = 'If it is text, name its --encoding; if not, export it as CSV.'
  refuse(isGuess && looksBinary, `${name} is not delimited text, JSON, Parquet, Avro, .xlsx or .npy. ${remedy}`)
  // Western languages seldom have three letters beyond ASCII in a row, and other scripts have little else.
  if (isGuess && encoding !== 'UTF-8' && /[\x80-\xff]{3}/.test(start))
    warn?.(`${name} is not UTF-8, and is read as ${encoding}. If its names come out garbled, give --encoding.`)
  const notes = encoding === 'UTF-8' ? input.notes : [...input.notes, `The text is ${encoding}.`]
  const isReadInPlace = encoding === 'UTF-8' || (isGuess && encoding === WESTERN)
  return { name, notes, chunks: isReadInPlace ? input.chunks : (pass) => recoded(input.chunks(pass), encoding) }
}

function encodingOf(head: Buffer): string {
  // chardet knows UTF-16 only by its mark, and iconv-lite finds the byte order without one.
  if (/^.{0,64}?(?:[\t-~]\0){3}/s.test(head.toString('latin1'))) return 'UTF-16'
  // The head may end within a character.
  if (head[0] > 0 && head[0] < 0xfe && isUtf8(head.subarray(0, head.findLastIndex((byte) => byte < 0x80) + 1)))
    return 'UTF-8'
  const guess = chardet().analyse(head).at(0)
  const isSure = guess && guess.confidence >= LEAST_CONFIDENCE && iconv().encodingExists(guess.name)
  return isSure && !/^(?:ISO-8859-1|ASCII|windows-1252)$/.test(guess.name) ? guess.name : WESTERN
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
  const encoding = encodingOf(bytes)
  const text = ['UTF-8', WESTERN].includes(encoding)
    ? decodeText(bytes, 0, bytes.length)
    : iconv().decode(bytes, encoding)
  return text.replace(/^\ufeff/, '').replace(/\r+\n|\r/g, '\n')
}

async function* recoded(chunks: AsyncIterable<Buffer>, encoding: string): AsyncIterable<Buffer> {
  const [decoder, encoder] = [iconv().getDecoder(encoding), iconv().getEncoder('utf8')]
  for await (const chunk of chunks) yield encoder.write(decoder.write(chunk))
  yield encoder.write(decoder.end() ?? '')
}
