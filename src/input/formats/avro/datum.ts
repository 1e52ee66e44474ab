// Avro as plain values. avsc would generate code from a schema's names, and believe any count.
import { asFields, type Datum, isList } from '../../fields/datum'
import type { FieldSelection } from '../../fields/decoder'
import { MAX_RECORD_SAMPLES } from '../../fields/limits'
import { DAY_MS, toUtc } from '../../fields/zones'
import { decimalIn } from '../../numbers/decimal'
import { AvroCursor, CorruptData, problemIn, problemOf } from '../../fields/cursor'
import type { AvroCollection, AvroRecord, AvroScalar, AvroType } from './schema'

export class AvroValues {
  /** In the last datum. Nulls and empty records take no bytes, so a short one can claim any number of them. */
  count = 0
  protected readonly cursor = new AvroCursor()
  /** The fields that the run names. */
  protected readonly paths: readonly string[]
  private readonly timezone: string | null
  private readonly keys = new Map<AvroRecord, readonly string[]>()

  constructor(
    protected readonly schema: AvroType,
    layout?: FieldSelection,
    kept: readonly string[] = [],
  ) {
    const { columns, time, where, sampling: fleet, timezone = null } = layout ?? {}
    const named = [fleet?.by, fleet?.pivot, fleet?.value, fleet?.each, fleet?.exclude, where?.map(({ field }) => field)]
    this.paths = [columns, time, kept, ...named].flatMap((paths) => paths ?? [])
    this.timezone = timezone
  }

  /** As a `BodyReader`. */
  read(bytes: Buffer, position: number): Datum | string {
    this.count = 0
    this.cursor.open(bytes, position)
    try {
      const value = this.value(this.schema)
      this.cursor.finish()
      return isList(value) ? value : asFields(value)
    } catch (error) {
      return problemOf(error)
    }
  }

  /** A renamed field keeps its former name, from `aliases`, if the run uses that name. */
  protected keysOf(record: AvroRecord): readonly string[] {
    let keys = this.keys.get(record)
    if (keys) return keys
    const used = new Set(this.paths.flatMap((path) => path.split('.')))
    const taken = new Set(record.fields.map(({ name }) => name))
    const isWanted = (alias: string): boolean => used.has(alias) && !taken.has(alias)
    keys = record.fields.map(({ name, aliases }) => (used.has(name) ? name : (aliases.find(isWanted) ?? name)))
    this.keys.set(record, keys)
    return keys
  }

  protected value(type: AvroType): unknown {
    const { cursor } = this
    if (++this.count > MAX_RECORD_SAMPLES) throw new CorruptData(`it has more than ${MAX_RECORD_SAMPLES} values`)
    if ('holds' in type) return this.scalar(type)
    if (type.kind === 'union') return this.value(type.branches[cursor.choice(type.branches.length)])
    if (type.kind === 'record' && isVariableDecimal(type)) return this.decimal(cursor.long(), null)
    cursor.enter()
    const value = type.kind === 'record' ? this.record(type) : this.collection(type)
    cursor.leave()
    return value
  }

  protected scalar(type: AvroScalar): unknown {
    const { cursor } = this
    const { kind, size, symbols } = type
    if (kind === 'double') return cursor.double()
    if (type.logicalType === 'decimal') return this.decimal(type.scale, size)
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
  protected instant({ logicalType }: AvroScalar): number {
    if (logicalType === 'timestamp-millis') return this.cursor.long()
    const count = this.cursor.integer()
    let ms = logicalType === 'date' ? Number(count) * DAY_MS : Number(count)
    if (logicalType?.endsWith('micros')) ms = Math.floor(ms / 1000)
    // As a double, the last nanoseconds of a window would round into the next.
    if (logicalType?.endsWith('nanos')) ms = Number((BigInt(count) - (count < 0 ? 999_999n : 0n)) / 1_000_000n)
    return logicalType?.startsWith('timestamp') ? ms : toUtc(ms, '', this.timezone)
  }

  private decimal(scale: number, size: number | null): number {
    const { cursor } = this
    return decimalIn(cursor.bytes, scale, size === null ? cursor.sized() : cursor.take(size), cursor.position)
  }

  private record(type: AvroRecord): unknown {
    const keys = this.keysOf(type)
    const record = (keys.includes('__proto__') ? Object.create(null) : {}) as Record<string, unknown>
    for (let i = 0; i < keys.length; i++) record[keys[i]] = this.value(type.fields[i].type)
    return record
  }

  private collection(type: AvroCollection): unknown {
    const items: unknown[] = []
    const isMap = type.kind === 'map'
    for (let count; (count = this.cursor.block(leastItemBytes(type))) > 0;)
      while (count-- > 0) items.push(isMap ? [this.cursor.string(), this.value(type.items)] : this.value(type.items))
    return isMap ? Object.fromEntries(items as [string, unknown][]) : items
  }
}

/** Debezium's record for a NUMERIC column that declares no scale. */
export function isVariableDecimal({ name, encoded }: AvroRecord): boolean {
  return name === 'io.debezium.data.VariableScaleDecimal' && encoded.map(({ kind }) => kind).join() === 'int,bytes'
}

export function leastItemBytes({ kind, items }: AvroCollection): number {
  return (items.size ?? 1) + (kind === 'map' ? 1 : 0)
}

/** Why the bytes are not one datum, or null if they are. */
export function problemInDatum(type: AvroType, bytes: Buffer): string | null {
  const cursor = new AvroCursor()
  cursor.open(bytes, 0)
  return problemIn(() => skip(cursor, type)) ?? problemIn(() => cursor.finish())
}

/** Takes time in proportion to the bytes passed over, however many empty items they claim to hold. */
export function skip(cursor: AvroCursor, type: AvroType): void {
  if (type.size !== null) cursor.take(type.size)
  else if (type.kind === 'string' || type.kind === 'bytes') cursor.sized()
  else if (type.kind === 'union') skip(cursor, type.branches[cursor.choice(type.branches.length)])
  else if (type.kind === 'enum') cursor.choice(type.symbols.length)
  else if ('holds' in type) cursor.long()
  else {
    cursor.enter()
    if (type.kind === 'record') for (const field of type.encoded) skip(cursor, field)
    else for (let count; (count = cursor.block(leastItemBytes(type))) > 0;) skipItems(cursor, type, count)
    cursor.leave()
  }
}

export function skipItems(cursor: AvroCursor, { kind, items }: AvroCollection, count: number): void {
  if (kind === 'array' && items.size !== null) return void cursor.take(count * items.size)
  for (let i = 0; i < count; i++) {
    if (kind === 'map') cursor.sized()
    skip(cursor, items)
  }
}
