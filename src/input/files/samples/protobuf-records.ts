// A file of Protobuf messages. A message does not show its own end, so writers put its length before it.
import assert from 'node:assert'
import { UsageError } from '../../../support/errors'
import { MAX_JSON_BYTES as MAX_MESSAGE_BYTES } from '../../fields/limits'
import { ByteReader } from '../io/byte-reader'
import type { Input } from '../io/input'
import { mebibytes } from '../io/limits'
import { type FileRecord, type RecordFile, sampleOf } from './records'

/** The tag of the one field of an OpenTelemetry request. */
const RESOURCE_METRICS = 0x0a

interface Cut {
  readonly description: string
  /** Null if the file does not go on in this way. */
  next(reader: ByteReader): Promise<Buffer | null>
}

const AFTER_FOUR_BYTES: Cut = {
  description: 'Protobuf messages, each after its length in four bytes',
  async next(reader) {
    const length = await reader.read(4)
    return length.length < 4 ? null : exactly(reader, length.readUInt32BE())
  },
}
const AFTER_VARINT: Cut = {
  description: 'Protobuf messages, each after its length as a varint',
  next: async (reader) => exactly(reader, (await varint(reader)).value),
}
/** Requests that follow each other are one long request, and each resource in it is a request too. */
const BY_RESOURCE: Cut = {
  description: "OpenTelemetry's Protobuf",
  async next(reader) {
    const [tag, length] = [await reader.read(1), await varint(reader)]
    const body = tag[0] === RESOURCE_METRICS ? await exactly(reader, length.value) : null
    return body && Buffer.concat([tag, length.bytes, body])
  },
}
const WHOLE: Cut = {
  description: 'one Protobuf message',
  async next(reader) {
    const bytes = await reader.read(MAX_MESSAGE_BYTES)
    return (await reader.atEnd()) ? bytes : null
  },
}

/** Its metrics come in the field 2 of a resource, whose tag is a byte that text does not have. */
export function isOtlp(head: Buffer): boolean {
  return head[head[0] === 0 ? 4 : 0] === RESOURCE_METRICS && head.includes(0x12)
}

/** `isOwn` is for the user's own schema; otherwise the messages are OpenTelemetry's. */
export async function protobufRecords(input: Input, isOwn: boolean): Promise<RecordFile> {
  const cuts = [...(input.head[0] === 0 ? [AFTER_FOUR_BYTES] : []), ...(isOwn ? [AFTER_VARINT, WHOLE] : [BY_RESOURCE])]
  for (const cut of cuts) {
    const sample = await sampleOf(messages(input.lookAhead(), cut, input.name)).catch((error: unknown) => {
      if (error instanceof UsageError && cut !== cuts.at(-1)) return null
      throw error
    })
    if (sample === null) continue
    const notes = [`The file holds ${cut.description}.`]
    return { schema: null, sample, notes, read: () => messages(input.read(), cut, input.name) }
  }
  assert.fail('The last way to cut the file gives a sample or throws')
}

async function* messages(chunks: AsyncIterable<Buffer>, cut: Cut, name: string): AsyncIterable<FileRecord[]> {
  const reader = new ByteReader(chunks)
  try {
    for (let count = 1; !(await reader.atEnd()); count++) {
      const value = await cut.next(reader)
      if (value === null) {
        throw new UsageError(
          `${name}: message ${count} is cut short, or over ${mebibytes(MAX_MESSAGE_BYTES)}. Each must follow its length.`,
        )
      }
      yield [{ value, place: `message ${count}` }]
    }
  } finally {
    await reader.close()
  }
}

async function exactly(reader: ByteReader, length: number): Promise<Buffer | null> {
  const bytes = length <= MAX_MESSAGE_BYTES ? await reader.read(length) : null
  return bytes?.length === length ? bytes : null
}

/** Its value is infinite if it is cut short, or longer than any length. */
async function varint(reader: ByteReader): Promise<{ value: number; bytes: Buffer }> {
  const bytes: number[] = []
  do bytes.push((await reader.read(1)).at(0) ?? 0xff)
  while (bytes[bytes.length - 1] >= 0x80 && bytes.length < 5)
  const value = bytes.length < 5 ? bytes.reduceRight((sum, byte) => 128 * sum + (byte & 0x7f), 0) : Infinity
  return { value, bytes: Buffer.from(bytes) }
}
