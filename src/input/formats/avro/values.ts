import { decimalIn } from '../../numbers/decimal'
import { parseInstant } from '../../fields/time'
import type { AvroCursor } from './cursor'
import type { AvroCollection, AvroScalar, AvroType } from './schema'

const DAY_MS = 86_400_000

/** What a value of this type is to a matrix. */
export function kindOf({ kind, logicalType }: AvroScalar): 'number' | 'time' | 'text' | 'empty' {
  if (kind === 'null') return 'empty'
  if (logicalType === 'decimal' || kind === 'float' || kind === 'double') return 'number'
  if (kind !== 'int' && kind !== 'long') return 'text'
  if (/^(date|(local-)?timestamp-(millis|micros|nanos))$/.test(logicalType ?? '')) return 'time'
  return /^time-(millis|micros)$/.test(logicalType ?? '') ? 'text' : 'number'
}

/** A datum whose values would have no name, a bare number or array, becomes the field `value` of a record. */
export function withNamedValues(type: AvroType): AvroType {
  if (type.kind === 'union') return { ...type, branches: type.branches.map(withNamedValues) }
  if (type.kind === 'record' || type.kind === 'map' || type.kind === 'null') return type
  return { kind: 'record', name: '', size: type.size, fields: [{ name: 'value', aliases: [], type }], encoded: [type] }
}

export function leastItemBytes({ kind, items }: AvroCollection): number {
  return (items.size ?? 1) + (kind === 'map' ? 1 : 0)
}

/** Takes time in proportion to the bytes passed over, however many empty items they claim to hold. */
export function skip(cursor: AvroCursor, type: AvroType): void {
  if (type.size !== null) {
    cursor.take(type.size)
  } else if (type.kind === 'string' || type.kind === 'bytes') {
    cursor.sized()
  } else if (type.kind === 'union') {
    skip(cursor, type.branches[cursor.choice(type.branches.length)])
  } else if (type.kind === 'enum') {
    cursor.choice(type.symbols.length)
  } else if (type.kind === 'record') {
    cursor.enter()
    for (const field of type.encoded) skip(cursor, field)
    cursor.leave()
  } else if ('items' in type) {
    cursor.enter()
    for (let count; (count = cursor.block(leastItemBytes(type))) > 0;) skipItems(cursor, type, count)
    cursor.leave()
  } else {
    cursor.long()
  }
}

export function skipItems(cursor: AvroCursor, { kind, items }: AvroCollection, count: number): void {
  if (kind === 'array' && items.size !== null) {
    cursor.take(count * items.size)
    return
  }
  for (let i = 0; i < count; i++) {
    if (kind === 'map') cursor.sized()
    skip(cursor, items)
  }
}

/** The nearest double to a decimal. NaN if it has no digits, or more than the limit. */
export function readDecimal(cursor: AvroCursor, { size, scale }: AvroScalar): number {
  const start = size === null ? cursor.sized() : cursor.take(size)
  return decimalIn(cursor.bytes, scale, start, cursor.position)
}

/** For a type of the kind `time`: a function that reads one as whole milliseconds since the epoch. */
export function instantReader(cursor: AvroCursor, type: AvroScalar, timezone: string | null): () => number {
  const name = type.logicalType ?? ''
  const unit = name.slice(name.lastIndexOf('-') + 1)
  const [factor, divisor] = [unit === 'date' ? DAY_MS : 1, unit === 'micros' ? 1000 : 1]
  const readNanos = (): number => {
    const start = cursor.position
    cursor.long()
    // As a double, the last nanoseconds of a window would round into the next.
    const nanos = cursor.exactLong(start)
    return Number((nanos < 0n ? nanos - 999_999n : nanos) / 1_000_000n)
  }
  const read = unit === 'nanos' ? readNanos : (): number => Math.floor((cursor.long() * factor) / divisor)
  if (timezone === null || name.startsWith('timestamp')) return read
  return () => {
    const clock = new Date(read())
    return Number.isNaN(clock.getTime()) ? NaN : parseInstant(clock.toISOString().slice(0, -1), timezone)
  }
}
