// Avro as plain values. avsc would generate code from a schema's names, and believe any count.
import { AvroCursor, CorruptData, problemIn, problemOf } from '../../fields/cursor'
import { asFields, type Datum, isList } from '../../fields/datum'
import { MAX_NESTING, MAX_RECORD_SAMPLES } from '../../fields/limits'
import { DAY_MS, toUtc } from '../../fields/zones'
import { decimalIn } from '../../numbers/decimal'
import { type AvroType, TOO_DEEP } from './schema'

export class AvroValues {
  /** In the last datum. Nulls and empty records take no bytes, so a short one can claim any number of them. */
  count = 0
  protected readonly cursor = new AvroCursor()

  constructor(
    protected readonly schema: AvroType,
    private readonly timezone: string | null = null,
  ) {}

  /** As a `BodyReader`. */
  read(bytes: Buffer, position: number): Datum | string {
    this.count = 0
    this.cursor.open(bytes, position)
    try {
      const value = this.value(this.schema, 0)
      this.cursor.finish()
      return isList(value) ? value : asFields(value)
    } catch (error) {
      return problemOf(error)
    }
  }

  private value(type: AvroType, depth: number): unknown {
    if (++this.count > MAX_RECORD_SAMPLES) throw new CorruptData(`it has more than ${MAX_RECORD_SAMPLES} values`)
    if (type.holds !== null) return this.scalar(type)
    if (type.kind === 'union') return this.value(type.parts[this.cursor.choice(type.parts.length)], depth)
    if (depth >= MAX_NESTING) throw new CorruptData(TOO_DEEP)
    return type.kind === 'record' ? this.record(type, depth + 1) : this.collection(type, depth + 1)
  }

  protected scalar(type: AvroType): unknown {
    const { cursor } = this
    const { kind, size, symbols, scale, logicalType } = type
    if (kind === 'double') return cursor.double()
    if (logicalType === 'decimal')
      return decimalIn(cursor.bytes, scale ?? cursor.long(), cursor.sized(size), cursor.position)
    if (type.holds === 'time') return new Date(this.instant(type))
    if (kind === 'int' || kind === 'long') {
      const integer = cursor.integer()
      return typeof integer === 'bigint' ? String(integer) : integer
    }
    if (kind === 'float') return cursor.float()
    if (kind === 'enum') return symbols[cursor.choice(symbols.length)]
    return kind === 'null' ? null : kind === 'boolean' ? cursor.boolean() : cursor.string(size)
  }

  /** In whole milliseconds since the epoch. */
  protected instant({ logicalType }: AvroType): number {
    if (logicalType === 'timestamp-millis') return this.cursor.long()
    const count = this.cursor.integer()
    let ms = logicalType === 'date' ? Number(count) * DAY_MS : Number(count)
    if (logicalType.endsWith('micros')) ms = Math.floor(ms / 1000)
    // As a double, the last nanoseconds of a window would round into the next.
    if (logicalType.endsWith('nanos')) ms = Number((BigInt(count) - (count < 0 ? 999_999n : 0n)) / 1_000_000n)
    return logicalType.startsWith('timestamp') ? ms : toUtc(ms, '', this.timezone)
  }

  private record({ fields }: AvroType, depth: number): unknown {
    const record = (fields.some(({ key }) => key === '__proto__') ? Object.create(null) : {}) as Record<string, unknown>
    for (const { key, type } of fields) record[key] = this.value(type, depth)
    return record
  }

  private collection(type: AvroType, depth: number): unknown {
    const [{ cursor }, items, [item], isMap] = [this, new Array<unknown>(), type.parts, type.kind === 'map']
    for (let count; (count = cursor.block(leastItemBytes(type))) > 0;)
      while (count-- > 0) items.push(isMap ? [cursor.string(), this.value(item, depth)] : this.value(item, depth))
    return isMap ? Object.fromEntries(items as [string, unknown][]) : items
  }
}

export function leastItemBytes({ kind, parts }: AvroType): number {
  return (parts[0].size ?? 1) + (kind === 'map' ? 1 : 0)
}

/** Why the bytes are not one datum, or null if they are. */
export function problemInDatum(type: AvroType, bytes: Buffer): string | null {
  const cursor = new AvroCursor()
  cursor.open(bytes, 0)
  return problemIn(() => skip(cursor, type, 0)) ?? problemIn(() => cursor.finish())
}

/** Takes time in proportion to the bytes passed over, however many empty items they claim to hold. */
export function skip(cursor: AvroCursor, type: AvroType, depth: number): void {
  const { kind, size, parts } = type
  if (size !== null || kind === 'string' || kind === 'bytes') cursor.sized(size)
  else if (kind === 'union') skip(cursor, parts[cursor.choice(parts.length)], depth)
  else if (kind === 'enum') cursor.choice(type.symbols.length)
  else if (kind === 'int' || kind === 'long') cursor.long()
  else if (depth >= MAX_NESTING) throw new CorruptData(TOO_DEEP)
  else if (kind === 'record') for (const part of parts) skip(cursor, part, depth + 1)
  else for (let count; (count = cursor.block(leastItemBytes(type))) > 0;) skipItems(cursor, type, count, depth + 1)
}

export function skipItems(cursor: AvroCursor, { kind, parts }: AvroType, count: number, depth: number): void {
  if (kind === 'array' && parts[0].size !== null) return void cursor.take(count * parts[0].size)
  for (let i = 0; i < count; i++) {
    if (kind === 'map') cursor.sized()
    skip(cursor, parts[0], depth)
  }
}
