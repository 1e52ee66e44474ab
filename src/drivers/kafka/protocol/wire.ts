// Kafka's types. A message is laid out in these once, which gives its encoding, its decoding and its TypeScript type.
import { AvroCursor } from '../../../input/fields/cursor'
import { retain } from '../../../kernels/buffer-pool'
import { groupBy } from '../../../support/groups'

export interface Codec<T> {
  write(value: T): readonly Buffer[]
  readonly read: (cursor: AvroCursor) => T
}

/** Fields by name, in their order on the wire. */
export type Layout = Readonly<Record<string, Codec<unknown>>>

/** The values of a layout's fields, but for those that are `fixed`. */
export type Fields<L extends Layout> = {
  readonly [Name in keyof L as L[Name] extends Codec<undefined> ? never : Name]: ReturnType<L[Name]['read']>
}

type List<L extends Layout> = Codec<readonly Fields<L>[]>

export function decode<T>(codec: Codec<T>, bytes: Buffer, from = 0): T {
  const cursor = new AvroCursor()
  cursor.open(bytes, from)
  return codec.read(cursor)
}

function ofSize<T>(size: number, put: (to: Buffer, value: T) => void, get: (from: Buffer, at: number) => T): Codec<T> {
  return {
    write(value) {
      const target = Buffer.allocUnsafe(size)
      put(target, value)
      return [target]
    },
    read: (cursor) => get(cursor.bytes, cursor.take(size)),
  }
}

/** Exact below 2^53, which holds every offset and time. */
export const readInt64 = (from: Buffer, at: number): number =>
  from.readInt32BE(at) * 2 ** 32 + from.readUInt32BE(at + 4)
const readBigInt = (from: Buffer, at: number): bigint => from.readBigInt64BE(at)
const readId = (from: Buffer, at: number): string => from.toString('base64url', at, at + 16)

function integer(size: number): Codec<number> {
  const read = (from: Buffer, at: number): number => from.readIntBE(at, size)
  return ofSize(size, (to, value) => to.writeIntBE(value, 0, size), read)
}

/** Bytes after their length, which is -1 for null. They are read as a view, which `make` must not keep. */
function sized<T>(length: Codec<number>, make: (view: Buffer | null) => T): Codec<T> {
  return {
    write(value) {
      const own = typeof value === 'string' ? Buffer.from(value) : value
      return own instanceof Buffer ? [...length.write(own.length), own] : length.write(-1)
    },
    read(cursor) {
      const size = length.read(cursor)
      return make(size < 0 ? null : cursor.bytes.subarray(cursor.take(size), cursor.position))
    },
  }
}

export const [int8, int16, int32] = [1, 2, 4].map(integer)
export const int64 = ofSize(8, (to, value: number) => to.writeBigInt64BE(BigInt(value)), readInt64)
export const bigInt64 = ofSize(8, (to, value: bigint) => to.writeBigInt64BE(value), readBigInt)
/** In the form that Kafka's tools show. */
export const uuid = ofSize(16, (to, id: string) => to.write(id, 'base64url'), readId)

export const nullableString = sized(int16, (view) => view && view.toString())
/** Like `bytes` and `array`, it reads null as empty. */
export const string = sized(int16, (view) => view?.toString() ?? '')
export const bytes = sized<Buffer>(int32, (view) => Buffer.from(view ?? []))
export const view = sized(int32, (view) => view ?? Buffer.alloc(0))
/** Read as a handle to the response's own memory. */
export const heldBytes = sized(int32, (view) => retain(view ?? Buffer.alloc(0)))
/** Bytes that go to the socket in pieces, with no copy. */
export const pieces: Codec<readonly Buffer[]> = {
  write: (all) => [...int32.write(all.reduce((size, piece) => size + piece.length, 0)), ...all],
  read: (cursor) => [bytes.read(cursor)],
}

/** A field that we always send with one value. */
export function fixed<T>(codec: Codec<T>, value: T): Codec<undefined> {
  const written = codec.write(value)
  return { write: () => written, read: (cursor) => void codec.read(cursor) }
}

export function struct<L extends Layout>(layout: L): Codec<Fields<L>> {
  const fields = Object.entries(layout)
  return {
    write(value) {
      const written: Buffer[] = []
      for (const [name, codec] of fields)
        for (const piece of codec.write((value as Record<string, unknown>)[name])) written.push(piece)
      return written
    },
    read(cursor) {
      const value: Record<string, unknown> = {}
      for (const [name, codec] of fields) value[name] = codec.read(cursor)
      return value as Fields<L>
    },
  }
}

export function array<T>(item: Codec<T>, length = int32): Codec<readonly T[]> {
  return {
    write: (items) => [...length.write(items.length), ...items.flatMap((each) => item.write(each))],
    read(cursor) {
      const items: T[] = []
      for (let left = length.read(cursor); left > 0; left--) items.push(item.read(cursor))
      return items
    },
  }
}

export const list = <L extends Layout>(layout: L): List<L> => array(struct(layout))

/** A structure inside a field of bytes. Null if the field is empty. */
export function nested<L extends Layout>(layout: L): Codec<Fields<L> | null> {
  const inner = struct(layout)
  const { read } = sized(int32, (view) => (view?.length ? decode(inner, view) : null))
  return { write: (value) => pieces.write(value ? inner.write(value) : []), read }
}

/** Partitions, which Kafka nests in their topics, and we keep in one flat list. */
export function byTopic<L extends Layout>(layout: L): Codec<readonly (Fields<L> & { readonly topic: string })[]> {
  const topics = list({ topic: string, partitions: list(layout) })
  return {
    write(all) {
      const groups = groupBy(all, ({ topic }) => topic)
      return topics.write(Array.from(groups, ([topic, partitions]) => ({ topic, partitions })))
    },
    read: (cursor) =>
      topics.read(cursor).flatMap(({ topic, partitions }) => partitions.map((one) => ({ ...one, topic }))),
  }
}

// In a flexible version, a length is an unsigned varint that counts from 1, and each structure ends in tagged fields.
export const unsigned: Codec<number> = {
  write: (value) => (value < 0x80 ? [Buffer.of(value)] : [Buffer.of(value | 0x80), ...unsigned.write(value >>> 7)]),
  read(cursor) {
    // Avro's varint is the same, but for its zigzag.
    const signed = cursor.long()
    return signed < 0 ? -2 * signed - 1 : 2 * signed
  },
}
const compactLength: Codec<number> = {
  write: (length) => unsigned.write(length + 1),
  read: (cursor) => unsigned.read(cursor) - 1,
}
export const compactString = sized(compactLength, (view) => view?.toString() ?? '')
export const compactList = <L extends Layout>(layout: L): List<L> => array(struct(layout), compactLength)
export const tags = fixed(array(struct({ tag: unsigned, value: sized(unsigned, () => null) }), unsigned), [])
