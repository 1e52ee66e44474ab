// A file of Protobuf messages. A message does not show its own end, so writers put its length before it.
import { UsageError } from '../../../support/errors'
import { MAX_JSON_BYTES as MAX_MESSAGE_BYTES, mebibytes } from '../../fields/limits'
import { protobuf } from '../../formats/protobuf/schema'
import { ByteReader } from '../io/byte-reader'
import type { Input } from '../io/input'
import { type FileRecord, type RecordFile, sampleOf } from './records'

/** The tag of the one field of an OpenTelemetry request. */
const RESOURCE_METRICS = 0x0a

/** The ways to cut a file, by what they say of it. Each gives null if the file does not go on in that way. */
const CUTS = {
  'Protobuf messages, each after its length in four bytes': async (reader: ByteReader) => {
    const length = await reader.read(4)
    return length.length < 4 ? null : reader.exactly(length.readUInt32BE(), MAX_MESSAGE_BYTES)
  },
  'Protobuf messages, each after its length as a varint': async (reader: ByteReader) =>
    reader.exactly(await reader.varint(), MAX_MESSAGE_BYTES),
  'one Protobuf message': async (reader: ByteReader) => {
    const bytes = await reader.read(MAX_MESSAGE_BYTES)
    return (await reader.atEnd()) ? bytes : null
  },
  // Requests that follow each other are one long request, and each resource in it is a request too.
  "OpenTelemetry's Protobuf": async (reader: ByteReader) => {
    const body =
      (await reader.varint()) === RESOURCE_METRICS
        ? await reader.exactly(await reader.varint(), MAX_MESSAGE_BYTES)
        : null
    return body && Buffer.from(protobuf().Writer.create().uint32(RESOURCE_METRICS).bytes(body).finish())
  },
}
const [AFTER_FOUR_BYTES, AFTER_VARINT, WHOLE, BY_RESOURCE] = Object.entries(CUTS)

/** Its metrics come in the field 2 of a resource, whose tag is a byte that text does not have. */
export function isOtlp(head: Buffer): boolean {
  return head[head[0] === 0 ? 4 : 0] === RESOURCE_METRICS && head.includes(0x12)
}

/** `isOwn` is for the user's own schema; otherwise the messages are OpenTelemetry's. */
export async function protobufRecords(input: Input, isOwn: boolean): Promise<RecordFile> {
  const cuts = [...(input.head[0] === 0 ? [AFTER_FOUR_BYTES] : []), ...(isOwn ? [AFTER_VARINT, WHOLE] : [BY_RESOURCE])]
  for (let at = 0; ; at++) {
    const [description, cut] = cuts[at]
    async function* messages(chunks: AsyncIterable<Buffer>): AsyncIterable<FileRecord[]> {
      const reader = new ByteReader(chunks)
      try {
        for (let count = 1; !(await reader.atEnd()); count++) {
          const value = await cut(reader)
          const problem = `is cut short, or over ${mebibytes(MAX_MESSAGE_BYTES)}. Each must follow its length.`
          if (value === null) throw new UsageError(`${input.name}: message ${count} ${problem}`)
          yield [{ value, place: `message ${count}` }]
        }
      } finally {
        await reader.close()
      }
    }
    try {
      const sample = await sampleOf(messages(input.lookAhead()))
      return { schema: null, sample, notes: [`The file holds ${description}.`], read: () => messages(input.read()) }
    } catch (error) {
      if (!(error instanceof UsageError) || at === cuts.length - 1) throw error
    }
  }
}
