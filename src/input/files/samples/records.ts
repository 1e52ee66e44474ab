// A file cut into the records that a topic would hold.
import { isUtf8 } from 'node:buffer'
import { decodeText, type TextInput } from '../io/encoding'
import { LookAheadSpent } from '../io/input'
import { linesIn } from '../io/text-cursor'
import { isBlank, isComment } from '../table/cells'

const [SAMPLED_RECORDS, SAMPLED_BYTES] = [2000, 4 << 20]
const LEFT_BRACE = 123

export interface FileRecord {
  /** It holds only until the next records are asked for. */
  readonly value: Buffer
  /** For people, such as "line 7". */
  readonly place: string
}

export interface RecordFile {
  /** The Avro schema's text, for a container. */
  readonly schema: string | null
  /** The values of the first records. */
  readonly sample: readonly Buffer[]
  readonly notes: readonly string[]
  /** All the records, a few at a time. It is read once. */
  read(): AsyncIterable<Iterable<FileRecord>>
}

export async function textRecords(text: TextInput): Promise<RecordFile> {
  const sample = await sampleOf(lineRecords(text.lookAhead(), text.name))
  const notes = [...text.notes, 'Each line of the file is a record.']
  return { schema: null, sample, notes, read: () => lineRecords(text.read(), text.name) }
}

export async function sampleOf(
  records: AsyncIterable<Iterable<FileRecord>>,
  most = SAMPLED_RECORDS,
): Promise<Buffer[]> {
  const sample: Buffer[] = []
  let bytes = 0
  try {
    for await (const some of records) {
      for (const { value } of some)
        if (sample.push(Buffer.from(value)) === most || (bytes += value.length) > SAMPLED_BYTES) return sample
    }
  } catch (error) {
    if (!(error instanceof LookAheadSpent)) throw error
  }
  return sample
}

/** Each line that is neither blank nor a comment, in UTF-8. */
export async function* lineRecords(chunks: AsyncIterable<Buffer>, name: string): AsyncIterable<Iterable<FileRecord>> {
  for await (const cursor of linesIn(chunks, name)) {
    const isPlain = isUtf8(cursor.bytes)
    yield (function* () {
      while (cursor.hasLine) {
        const { bytes, at, line } = cursor
        const end = cursor.lineEnd()
        cursor.passLineEnd(end)
        const text = isPlain && bytes[at] === LEFT_BRACE ? null : decodeText(bytes, at, end).trim()
        if (text === null || !isAside(text))
          yield { value: text === null ? bytes.subarray(at, end) : Buffer.from(text), place: `line ${line}` }
      }
    })()
  }
}

export function isAside(line: string): boolean {
  return isBlank([line]) || isComment(line)
}
