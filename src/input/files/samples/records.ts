// A file cut into the records that a topic would hold.
import { isUtf8 } from 'node:buffer'
import { decodeText } from '../io/encoding'
import { LookAheadSpent, type Pass, type Source } from '../io/input'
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

/** A few at a time. */
export type Records = AsyncIterable<Iterable<FileRecord>>

export interface RecordFile {
  /** The Avro schema's text, for a container. */
  readonly schema?: string
  /** The values of the first records. */
  readonly sample: readonly Buffer[]
  readonly notes: readonly string[]
  records(pass: Pass): Records
}

export async function recordFile({ notes }: Source, note: string, records: RecordFile['records']): Promise<RecordFile> {
  return { notes: [...notes, note], records, sample: await sampleOf(records('look')) }
}

export async function sampleOf(records: Records, most = SAMPLED_RECORDS): Promise<Buffer[]> {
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
export async function* lineRecords(source: Source, pass: Pass): Records {
  for await (const cursor of linesIn(source, pass)) {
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
