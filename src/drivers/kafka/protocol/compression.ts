import { createRequire } from 'node:module'
import { gunzipSync } from 'node:zlib'
import { AvroCursor } from '../../../input/fields/cursor'
import { tooLarge, unzip, unzstd } from '../../../serde/binary/decompression'
import { decode, unsigned, view } from './wire'

/** The most that one batch may hold once decompressed. Producers fill batches to about 1 MiB. */
export const MAX_DECOMPRESSED_BYTES = 64 * 1024 * 1024

/** Each library is loaded at its first use: most topics need none, and lz4 is an addon that a platform may lack. */
const load = createRequire(__filename)

const CODECS: ((bytes: Buffer) => Buffer)[] = [
  (bytes) => bytes,
  (bytes) => unzip(gunzipSync, bytes, MAX_DECOMPRESSED_BYTES),
  snappy,
  lz4,
  (bytes) => unzstd(bytes, MAX_DECOMPRESSED_BYTES),
]

export function decompress(codec: number, bytes: Buffer): Buffer {
  if (codec >= CODECS.length) throw new Error(`compression codec ${codec} is unknown`)
  return CODECS[codec](bytes)
}

const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1')
const XERIAL_HEADER_BYTES = 16

/** Java writes chunks in the xerial framing, and librdkafka one raw block. */
function snappy(bytes: Buffer): Buffer {
  const { uncompress } = load('snappyjs') as { uncompress: (block: Buffer) => Buffer }
  const blocks = bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC) ? xerialChunks(bytes) : [bytes]
  // A block begins with its decompressed size.
  const size = blocks.reduce((sum, block) => sum + decode(unsigned, block), 0)
  if (size > MAX_DECOMPRESSED_BYTES) throw tooLarge(MAX_DECOMPRESSED_BYTES)
  return Buffer.concat(blocks.map((block) => uncompress(block)))
}

function xerialChunks(bytes: Buffer): Buffer[] {
  const [cursor, chunks] = [new AvroCursor(), new Array<Buffer>()]
  cursor.open(bytes, XERIAL_HEADER_BYTES)
  while (cursor.remaining > 0) chunks.push(view.read(cursor))
  return chunks
}

const LZ4_MAGIC = 0x184d2204
const LZ4_MAX_RATIO = 255

/** The library takes no limit, so the frame's block headers are first summed to a bound. */
function lz4(bytes: Buffer): Buffer {
  if (bytes.readUInt32LE(0) !== LZ4_MAGIC) throw new Error('the batch is not an lz4 frame')
  const flags = bytes.readUInt8(4)
  const maxBlockBytes = 2 ** (8 + 2 * ((bytes.readUInt8(5) >> 4) & 7))
  const blockChecksumBytes = flags & 0x10 ? 4 : 0
  let at = 7 + (flags & 0x08 ? 8 : 0) + (flags & 0x01 ? 4 : 0)
  let bound = 0
  for (let header = bytes.readUInt32LE(at); header !== 0; header = bytes.readUInt32LE(at)) {
    const stored = header & 0x7fffffff
    bound += Math.min(stored * LZ4_MAX_RATIO, maxBlockBytes)
    at += 4 + stored + blockChecksumBytes
  }
  if (bound > MAX_DECOMPRESSED_BYTES) throw tooLarge(MAX_DECOMPRESSED_BYTES)
  const frame = bytes.subarray(0, at + 4 + (flags & 0x04 ? 4 : 0))
  return (load('lz4-napi') as typeof import('lz4-napi')).decompressFrameSync(frame)
}
