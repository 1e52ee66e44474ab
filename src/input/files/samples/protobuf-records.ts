// A file of Protobuf messages. A message does not show its own end, so writers put its length before it.
import { UsageError } from '../../../support/errors'
import { MAX_JSON_BYTES as MAX_MESSAGE_BYTES, mebibytes } from '../../fields/limits'
import { protobuf } from '../../formats/protobuf/schema'
import { ByteReader } from '../io/byte-reader'
import type { Input, Pass } from '../io/input'
import { type RecordFile, recordFile, type Records } from './records'

type Cut = (reader: ByteReader) => Promise<Buffer | null>

/** The tag of the one field of an OpenTelemetry request. */
const RESOURCE_METRICS = 0x0a

/** The ways to cut a file, by what they say of it. Each gives null if the file does not go on in that way. */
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
export function isOtlp(head: Buffer): boolean {
  return head[head[0] === 0 ? 4 : 0] === RESOURCE_METRICS && head.includes(0x12)
}

/** `isOwn` is for the user's own schema; otherwise the messages are OpenTelemetry's. */
export function protobufRecords(input: Input, isOwn: boolean): Promise<RecordFile> {
  const cuts = [...(input.head[0] === 0 ? [AFTER_FOUR_BYTES] : []), ...(isOwn ? [AFTER_VARINT, WHOLE] : [BY_RESOURCE])]
  const attempt = ([[description, cut], ...others]: typeof cuts): Promise<RecordFile> =>
    recordFile(input, `The file holds ${description}.`, (pass) => messages(input, pass, cut)).catch(
      (error: unknown) => {
        if (error instanceof UsageError && others.length > 0) return attempt(others)
        throw error
      },
    )
  return attempt(cuts)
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
