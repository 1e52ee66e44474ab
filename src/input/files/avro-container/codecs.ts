import { createRequire } from 'node:module'
import { inflateRawSync } from 'node:zlib'
import { unzip, unzstd } from '../../../serde/binary/decompression'
import { MAX_BLOCK_BYTES } from '../io/limits'

/** Each library is loaded at its first use, since most files need none. */
const load = createRequire(__filename)

/** By their names in a container's header. Each throws on damage, and before it makes more than a block may hold. */
export const AVRO_CODECS = new Map<string, (stored: Buffer) => Buffer>([
  ['null', (stored) => stored],
  ['deflate', (stored) => unzip(inflateRawSync, stored, MAX_BLOCK_BYTES)],
  ['snappy', unsnappy],
  ['zstandard', (stored) => unzstd(stored, MAX_BLOCK_BYTES)],
])

function unsnappy(stored: Buffer): Buffer {
  const { uncompress } = load('snappyjs') as { uncompress: (block: Buffer, limit: number) => Buffer }
  const { crc32 } = load('@node-rs/crc32') as { crc32: (bytes: Buffer) => number }
  const plain = uncompress(stored.subarray(0, -4), MAX_BLOCK_BYTES)
  if (crc32(plain) !== stored.readUInt32BE(stored.length - 4)) throw new Error('its checksum is wrong')
  return plain
}
