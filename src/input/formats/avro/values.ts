import { decimalIn } from '../../numbers/decimal'
import { DAY_MS, toUtc } from '../../fields/zones'
import { AvroCursor, problemOf } from './cursor'
import type { AvroCollection, AvroRecord, AvroScalar, AvroType } from './schema'

/** What a value of this type is to a matrix. */
export function kindOf({ kind, logicalType }: AvroScalar): 'number' | 'time' | 'text' | 'boolean' | 'empty' {
  if (kind === 'null') return 'empty'
  if (kind === 'boolean') return 'boolean'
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
export function readDecimal(cursor: AvroCursor, { size, scale }: Pick<AvroScalar, 'size' | 'scale'>): number {
  const start = size === null ? cursor.sized() : cursor.take(size)
  return decimalIn(cursor.bytes, scale, start, cursor.position)
}

/** Debezium's record for a NUMERIC column that declares no scale. */
export function isVariableDecimal({ name, encoded }: AvroRecord): boolean {
  return name === 'io.debezium.data.VariableScaleDecimal' && encoded.map(({ kind }) => kind).join() === 'int,bytes'
}

/** For a type of the kind `time`: turns its integer into whole milliseconds since the epoch. */
export function instantOf({ logicalType }: AvroScalar, timezone: string | null): (count: number | bigint) => number {
  const [, unit] = /(\w+)$/.exec(logicalType ?? '') ?? []
  const [factor, divisor] = [unit === 'date' ? DAY_MS : 1, unit === 'micros' ? 1000 : 1]
  const zone = logicalType?.startsWith('timestamp') ? null : timezone
  return (count) => {
    // As a double, the last nanoseconds of a window would round into the next.
    const ms =
      unit === 'nanos'
        ? Number((BigInt(count) - (count < 0 ? 999_999n : 0n)) / 1_000_000n)
        : Math.floor((Number(count) * factor) / divisor)
    return zone === null ? ms : toUtc(ms, '', zone)
  }
}

const checker = new AvroCursor()

/** Why the bytes from `position` on are not exactly one datum, or null if they are. */
export function problemWithDatum(type: AvroType, bytes: Buffer, position: number): string | null {
  try {
    checker.open(bytes, position)
    skip(checker, type)
    checker.finish()
    return null
  } catch (error) {
    return problemOf(error)
  }
}
