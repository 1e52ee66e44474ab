import { deflateRawSync } from 'node:zlib'
import { crc32 } from '@node-rs/crc32'
import { Type } from 'avsc'
import { compress } from 'snappyjs'

export const SYNC = Buffer.from('0123456789abcdef')
export const long = (value) => Type.forSchema('long').toBuffer(value)

const uint = (value, bytes) => Buffer.from(Array.from({ length: bytes }, (_, i) => (value >>> (8 * i)) & 255))

const CODECS = {
  null: (bytes) => bytes,
  deflate: deflateRawSync,
  snappy: (bytes) => Buffer.concat([compress(bytes), uint(crc32(bytes), 4).reverse()]),
  // Node 20 cannot compress zstd, so this is a frame of one stored block.
  zstandard: (bytes) => Buffer.concat([Buffer.from('28b52ffd0058', 'hex'), uint(bytes.length * 8 + 1, 3), bytes]),
}

export function avroHeader(schema, codec) {
  const entries = { 'avro.schema': JSON.stringify(schema), 'avro.codec': codec }
  return Buffer.concat([
    Buffer.from('Obj\x01'),
    Type.forSchema({ type: 'map', values: 'string' }).toBuffer(entries),
    SYNC,
  ])
}

export const avroBlock = (count, stored) => Buffer.concat([long(count), long(stored.length), stored, SYNC])

export function avroFile(schema, records, codec = 'null') {
  const type = Type.forSchema(schema)
  const parts = [avroHeader(schema, codec)]
  for (let i = 0; i < records.length; i += 4) {
    const datums = records.slice(i, i + 4).map((record) => type.toBuffer(record))
    parts.push(avroBlock(datums.length, CODECS[codec](Buffer.concat(datums))))
  }
  return Buffer.concat(parts)
}

export const READING = {
  type: 'record',
  name: 'Reading',
  fields: [
    { name: 'at', type: { type: 'long', logicalType: 'timestamp-millis' } },
    { name: 'device', type: 'string' },
    { name: 'flow', type: ['null', 'double'] },
    { name: 'axes', type: { type: 'array', items: 'float' } },
  ],
}

export const READINGS = Array.from({ length: 10 }, (_, i) => ({
  at: 1_700_000_000_000 + i,
  device: i % 2 ? 'b' : 'a',
  flow: i === 3 ? null : i / 10,
  axes: [i, -i / 2 - 1],
}))
