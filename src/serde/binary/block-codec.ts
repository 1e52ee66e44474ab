// avsc for records that hold blocks. Its own way with bytes would copy each block, into a buffer that is never reused.
import type * as Avsc from 'avsc'
import { POOLED_BYTES, concatenate, isPooledSize } from '../../kernels/buffer-pool'
import { zeroedDoubles } from '../../kernels/small-arrays'
import { bytesOf, doublesOf } from './doubles'

// eslint-disable-next-line @typescript-eslint/no-require-imports -- its files and services would be a tenth of a short run
const { Type, types } = require('avsc/etc/browser/avsc-types') as typeof Avsc
type Type = Avsc.Type

/** avsc's cursor. */
interface Tap {
  readonly buf: Buffer
  pos: number
  readLong(): number
  writeLong(value: number): void
  writeBytes(bytes: Buffer): void
  writeFixed(bytes: Buffer): void
  writeString(text: string): void
}

/** Up to this many numbers are copied one by one, which is quicker than making views of both sides. */
const FEW_DOUBLES = 256
/** Writing needs a view of one side only, which pays sooner. */
const FEW_WRITTEN_DOUBLES = 32
const FEW_NAMES = 3

/** The small fields of the record that is being encoded, and where its large ones go between them. */
let scratch = Buffer.allocUnsafeSlow(POOLED_BYTES)
let scratchView = viewOf(scratch)
const gaps: { readonly at: number; readonly bytes: Buffer }[] = []

/** Of the record that is being decoded, once it is needed. */
let decodedView: DataView | null = null
/** Whether its large fields become handles to pooled memory. */
let decodesPooled = false

function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
}

function writeBytes(tap: Tap, bytes: Buffer): void {
  if (!isPooledSize(bytes.length)) {
    tap.writeBytes(bytes)
    return
  }
  tap.writeLong(bytes.length)
  gaps.push({ at: tap.pos, bytes })
}

class BytesType extends types.BytesType {
  _write(tap: Tap, bytes: Buffer): void {
    writeBytes(tap, bytes)
  }

  _read(tap: Tap): Buffer {
    const length = tap.readLong()
    const bytes = tap.buf.subarray(tap.pos, (tap.pos += length))
    return decodesPooled ? concatenate([bytes]) : Buffer.from(bytes)
  }
}

/** The logical type `doubles`: bytes on the wire, a Float64Array to us. */
class DoublesType extends types.LogicalType {
  protected override _toValue = bytesOf

  _write(tap: Tap, values: Float64Array): void {
    const { length } = values
    if (!isFew(8 * length)) {
      writeBytes(tap, bytesOf(values))
      return
    }
    tap.writeLong(8 * length)
    const start = tap.pos
    // Past the end, avsc only counts the bytes that are lacking.
    if ((tap.pos += 8 * length) > tap.buf.length) return
    if (length > FEW_WRITTEN_DOUBLES) tap.buf.set(new Uint8Array(values.buffer, values.byteOffset, 8 * length), start)
    else for (let i = 0; i < length; i++) scratchView.setFloat64(start + 8 * i, values[i], true)
  }

  _read(tap: Tap): Float64Array {
    const length = tap.readLong()
    const start = tap.pos
    tap.pos += length
    if (!isFew(length) || tap.pos > tap.buf.length) return doublesOf(tap.buf.subarray(start, tap.pos), decodesPooled)
    const [values, view] = [zeroedDoubles(length / 8), (decodedView ??= viewOf(tap.buf))]
    for (let i = 0; i < values.length; i++) values[i] = view.getFloat64(start + 8 * i, true)
    return values
  }
}

/** Lists of plain values, without a call of avsc's for each item. */
function listTypeOf(schema: Avsc.Schema, options: Avsc.ForSchemaOptions): Type | undefined {
  if (typeof schema !== 'object' || !('items' in schema) || 'logicalType' in schema) return undefined
  if (schema.items === 'double') return new NumberListType(schema, options)
  if (schema.items === 'float') return new FloatListType(schema, options)
  return schema.items === 'string' ? new NameListType(schema, options) : undefined
}

class NumberListType extends types.ArrayType {
  _write(tap: Tap, values: readonly number[]): void {
    if (values.length > 0) tap.writeLong(values.length)
    const start = tap.pos
    if ((tap.pos += 8 * values.length) <= tap.buf.length)
      for (let i = 0; i < values.length; i++) scratchView.setFloat64(start + 8 * i, values[i], true)
    tap.writeLong(0)
  }

  _read(tap: Tap): number[] {
    const [values, view]: [number[], DataView] = [[], (decodedView ??= viewOf(tap.buf))]
    for (let count = tap.readLong(); count !== 0; count = tap.readLong()) {
      // A negative count is followed by the size of its items.
      if (count < 0) tap.readLong()
      const start = tap.pos
      if ((tap.pos += 8 * Math.abs(count)) > tap.buf.length) break
      for (let at = start; at < tap.pos; at += 8) values.push(view.getFloat64(at, true))
    }
    return values
  }
}

class FloatListType extends types.ArrayType {
  _write(tap: Tap, values: readonly number[]): void {
    if (values.length > 0) tap.writeLong(values.length)
    const start = tap.pos
    if ((tap.pos += 4 * values.length) <= tap.buf.length)
      for (let i = 0; i < values.length; i++) scratchView.setFloat32(start + 4 * i, values[i], true)
    tap.writeLong(0)
  }
}

/** The last lists of more than a few names. A fleet's result mostly has the columns of the one before. */
let lastWritten: { readonly names: readonly string[]; readonly bytes: Buffer } = { names: [], bytes: Buffer.of(0) }
let lastRead = lastWritten

const { _read: readList } = types.ArrayType.prototype as unknown as { _read: (this: Type, tap: Tap) => string[] }

class NameListType extends types.ArrayType {
  _write(tap: Tap, names: readonly string[]): void {
    const start = tap.pos
    let alike = 0
    while (alike < names.length && names[alike] === lastWritten.names[alike]) alike++
    if (alike === names.length && alike === lastWritten.names.length) {
      tap.writeFixed(lastWritten.bytes)
      return
    }
    if (names.length > 0) tap.writeLong(names.length)
    for (const name of names) tap.writeString(name)
    tap.writeLong(0)
    lastWritten = listToKeep(names, tap, start) ?? lastWritten
  }

  _read(tap: Tap): string[] {
    const { buf, pos: start } = tap
    const { bytes } = lastRead
    let alike = 0
    while (alike < bytes.length && buf[start + alike] === bytes[alike]) alike++
    if (alike === bytes.length) {
      tap.pos += alike
      return lastRead.names.slice()
    }
    const names = readList.call(this, tap)
    lastRead = listToKeep(names, tap, start) ?? lastRead
    return names
  }
}

function listToKeep(names: readonly string[], { buf, pos }: Tap, start: number): typeof lastRead | null {
  const isWorthIt = names.length > FEW_NAMES && pos <= buf.length
  return isWorthIt ? { names: [...names], bytes: Buffer.from(buf.subarray(start, pos)) } : null
}

function isFew(bytes: number): boolean {
  return bytes <= 8 * FEW_DOUBLES && !isPooledSize(bytes)
}

/** For `encodeAfter` and `decodeFrom` alone. */
export function compileSchema(schema: object): Type {
  const ourTypes = {
    logicalTypes: { doubles: DoublesType },
    registry: { bytes: new BytesType() },
    typeHook: listTypeOf,
  }
  return Type.forSchema(schema as Avsc.Schema, { ...ourTypes, omitRecordMethods: true })
}

/**
 * The header, a version below 64 as an Avro int, and the record. The result may share a block's memory, so the record's
 * numbers must not change afterward.
 */
export function encodeAfter(header: Buffer, version: number, type: Type, record: object): Buffer {
  gaps.length = 0
  scratch.set(header)
  scratch[header.length] = 2 * version
  const end = type.encode(record, scratch, header.length + 1)
  if (end < 0) {
    // avsc reports how many bytes were lacking.
    scratch = Buffer.allocUnsafeSlow(2 * (scratch.length - end))
    scratchView = viewOf(scratch)
    return encodeAfter(header, version, type, record)
  }
  if (gaps.length === 0 && !isPooledSize(end)) {
    const bytes = Buffer.allocUnsafe(end)
    bytes.set(new Uint8Array(scratchView.buffer, 0, end))
    return bytes
  }
  const pieces: Buffer[] = []
  let start = 0
  for (const { at, bytes } of gaps.splice(0)) pieces.push(scratch.subarray(start, (start = at)), bytes)
  pieces.push(scratch.subarray(start, end))
  return concatenate(pieces)
}

/** The record that fills the bytes from `start` on. */
export function decodeFrom(bytes: Buffer, start: number, type: Type, pooled = false): unknown {
  decodedView = null
  decodesPooled = pooled
  const decoded = type.decode(bytes, start)
  if (decoded.offset !== bytes.length) throw new Error(decoded.offset < 0 ? 'truncated buffer' : 'trailing data')
  return decoded.value
}
