// A file cut into the records that a topic would hold: its lines, or its Protobuf messages.
import { isUtf8 } from 'node:buffer'
import type { LogRecord } from '../../serde/records/log-record'
import { UsageError } from '../../support/errors'
import { MAX_JSON_BYTES as MAX_MESSAGE_BYTES, mebibytes } from '../fields/limits'
import { protobuf } from '../formats/protobuf/schema'
import { decodeText } from './io/encoding'
import { ByteReader, type Input, LookAheadSpent, type Pass, type Source } from './io/input'
import { linesIn } from './io/text-cursor'
import { isBlank, isComment } from './table/cells'

const [SAMPLED_RECORDS, SAMPLED_BYTES] = [2000, 4 << 20]
const LEFT_BRACE = 123
/** The tag of the one field of an OpenTelemetry request. */
const RESOURCE_METRICS = 0x0a

/** Its value holds only until the next records are asked for. `place` is for people, such as "line 7". */
export type FileRecord = { readonly value: Buffer; readonly place: string }
/** A few at a time. */
export type Records = AsyncIterable<Iterable<FileRecord>>
type Visitor = (value: Buffer, bytes: number, count: number) => boolean

export interface RecordFile {
  /** The Avro schema's text, for a container. */
  readonly schema?: string
  /** The first records. */
  readonly sample: readonly (LogRecord & { value: Buffer })[]
  readonly notes: readonly string[]
  readonly records: Records
}

export async function recordFile({ notes }: Source, note: string, cut: (pass: Pass) => Records): Promise<RecordFile> {
  const values: Buffer[] = []
  const keep = (value: Buffer, bytes: number): boolean =>
    values.push(Buffer.from(value)) < SAMPLED_RECORDS && bytes <= SAMPLED_BYTES
  await lookAhead(cut('look'), keep)
  const sample = values.map((value, offset) => ({ offset, timeMs: 0, key: null, value }))
  return { notes: [...notes, note], sample, records: cut('read') }
}

/** Shows `visit` each record, with the bytes and the records so far, until it returns false. */
export async function lookAhead(records: Records, visit: Visitor): Promise<void> {
  let [bytes, count] = [0, 0]
  try {
    for await (const some of records)
      for (const { value } of some) if (!visit(value, (bytes += value.length + 1), ++count)) return
  } catch (error) {
    if (!(error instanceof LookAheadSpent)) throw error
  }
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

type Cut = (reader: ByteReader) => Promise<Buffer | null>

/** A message does not show its own end. Each way to cut a file gives null if the file does not go on in that way. */
const [AFTER_FOUR_BYTES, AFTER_VARINT, WHOLE, BY_RESOURCE] = Object.entries<Cut>({
  'Protobuf messages, each after its length in four bytes': async (reader) =>
    reader.exactly((await reader.exactly(4, 4))?.readUInt32BE() ?? NaN, MAX_MESSAGE_BYTES),
  'Protobuf messages, each after its length as a varint': afterVarint,
  'one Protobuf message': async (reader) => {
    const bytes = await reader.read(MAX_MESSAGE_BYTES)
    return (await reader.atEnd()) ? bytes : null
  },
  // Requests that follow each other are one long request, and each resource in it is a request too.
  "OpenTelemetry's Protobuf": async (reader) => {
    const body = (await reader.varint()) === RESOURCE_METRICS ? await afterVarint(reader) : null
    return body && Buffer.from(protobuf().Writer.create().uint32(RESOURCE_METRICS).bytes(body).finish())
  },
})

/** Its metrics come in the field 2 of a resource, whose tag is a byte that text does not have. */
export function isOtlp(head: string): boolean {
  return head.charCodeAt(head[0] === '\0' ? 4 : 0) === RESOURCE_METRICS && head.includes('\x12')
}

/** `isOwn` is for the user's own schema; otherwise the messages are OpenTelemetry's. */
export function protobufRecords(input: Input, isOwn: boolean): Promise<RecordFile> {
  const cuts = isOwn ? [AFTER_VARINT, WHOLE] : [BY_RESOURCE]
  if (input.head[0] === '\0') cuts.unshift(AFTER_FOUR_BYTES)
  const [first, ...fallbacks] = cuts.map(([description, cut]) => {
    return () => recordFile(input, `The file holds ${description}.`, (pass) => messages(input, pass, cut))
  })
  return fallbacks.reduce((attempt, fallback) => attempt.catch(fallback), first())
}

async function* messages(input: Input, pass: Pass, cut: Cut): Records {
  const reader = new ByteReader(input.chunks(pass))
  const problem = `is cut short, or over ${mebibytes(MAX_MESSAGE_BYTES)}. Each must follow its length.`
  try {
    for (let count = 1; !(await reader.atEnd()); count++) {
      const value = await cut(reader)
      if (value === null) throw new UsageError(`${input.name}: message ${count} ${problem}`)
      yield [{ value, place: `message ${count}` }]
    }
  } finally {
    await reader.close()
  }
}

async function afterVarint(reader: ByteReader): Promise<Buffer | null> {
  return reader.exactly(await reader.varint(), MAX_MESSAGE_BYTES)
}
