// The framing of an Avro container file: a header, then compressed blocks of datums. It believes no count.
// avsc's BlockDecoder has no limit on a block's size, and ends without an error where a file is cut short.
import { createRequire } from 'node:module'
import { inflateRawSync } from 'node:zlib'
import { unzip, unzstd } from '../../../serde/binary/decompression'
import { messageOf, UsageError } from '../../../support/errors'
import { excerpt, forTerminal } from '../../../support/text'
import { MAX_SCHEMA_BYTES, mebibytes } from '../../fields/limits'
import { ByteReader } from '../io/byte-reader'

export const AVRO_MAGIC = 'Obj\x01'
/** As stored, and after decompression. */
const MAX_BLOCK_BYTES = 64 << 20
const SYNC_BYTES = 16
const MOST_HEADER_ENTRIES = 10_000

/** By their names in a header. Each throws on damage, and before it makes more than a block may hold. */
const CODECS = new Map<string, (stored: Buffer) => Buffer>([
  ['null', (stored) => stored],
  ['deflate', (stored) => unzip(inflateRawSync, stored, MAX_BLOCK_BYTES)],
  ['snappy', unsnappy],
  ['zstandard', (stored) => unzstd(stored, MAX_BLOCK_BYTES)],
])

export interface AvroBlock {
  readonly schema: string
  readonly codec: string
  readonly bytes: Buffer
  readonly count: number
  /** The error for a problem in this block. */
  readonly damaged: (problem: string) => UsageError
}

/** The header comes first, as a block with no records. */
export async function* avroBlocks(chunks: AsyncIterable<Buffer>, file: string): AsyncIterable<AvroBlock> {
  const reader = new ByteReader(chunks)
  let place = 'the Avro header'
  const damaged = (problem: string): UsageError =>
    new UsageError(`${file}: ${place} cannot be read: ${problem}. Copy or write the file again.`)
  const fail = (problem: string): never => {
    throw damaged(problem)
  }
  const long = async (): Promise<number> => {
    const zigzag = await reader.varint()
    if (Number.isNaN(zigzag)) fail((await reader.atEnd()) ? 'the file ends too soon' : 'a count is impossibly large')
    return zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2
  }
  const take = async (size: number, limit = size): Promise<Buffer> => {
    if (size < 0 || size > limit) fail(`it claims ${size} bytes, and the limit is ${mebibytes(limit)}`)
    return (await reader.exactly(size, limit)) ?? fail('the file ends too soon')
  }
  try {
    await take(AVRO_MAGIC.length)
    const header = { 'avro.schema': '', 'avro.codec': 'null' }
    for (let total = 0, count; (count = await long()) !== 0;) {
      // A negative count is followed by a size in bytes.
      if (count < 0) await long()
      if ((total += Math.abs(count)) > MOST_HEADER_ENTRIES) fail(`it claims ${total} entries`)
      for (let i = 0; i < Math.abs(count); i++) {
        const [key, value] = [
          await take(await long(), MAX_SCHEMA_BYTES),
          await take(await long(), MAX_SCHEMA_BYTES),
        ].map(String)
        if (key === 'avro.schema' || key === 'avro.codec') header[key] = value
      }
    }
    const [schema, codec, sync] = [header['avro.schema'], header['avro.codec'], await take(SYNC_BYTES)]
    const [decompress, known] = [CODECS.get(codec), [...CODECS.keys()].join(', ')]
    if (!decompress)
      throw new UsageError(`${file} uses the Avro codec ${excerpt(codec)}. Write it with one of ${known}.`)
    yield { schema, codec, bytes: Buffer.alloc(0), count: 0, damaged }
    for (let block = 1; !(await reader.atEnd()); block++) {
      place = `Avro block ${block}`
      const count = await long()
      let bytes = await take(await long(), MAX_BLOCK_BYTES)
      if (!sync.equals(await take(SYNC_BYTES))) fail('it does not end in the sync marker')
      try {
        bytes = decompress(bytes)
      } catch (error) {
        fail(`it cannot be decompressed (${forTerminal(messageOf(error))})`)
      }
      if (count < Math.sign(bytes.length) || count > bytes.length)
        fail(`it claims ${count} records in ${bytes.length} bytes`)
      yield { schema, codec, bytes, count, damaged }
    }
  } finally {
    await reader.close()
  }
}

function unsnappy(stored: Buffer): Buffer {
  // Each library is loaded at its first use, since most files need none.
  const load = createRequire(__filename)
  const { uncompress } = load('snappyjs') as { uncompress: (block: Buffer, limit: number) => Buffer }
  const { crc32 } = load('@node-rs/crc32') as { crc32: (bytes: Buffer) => number }
  const plain = uncompress(stored.subarray(0, -4), MAX_BLOCK_BYTES)
  if (crc32(plain) !== stored.readUInt32BE(stored.length - 4)) throw new Error('its checksum is wrong')
  return plain
}
