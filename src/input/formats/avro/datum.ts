// Avro as plain values, or as a row's fields. avsc would generate code from a schema's names, and believe any count.
import { AvroCursor, CorruptData, problemIn, problemOf } from '../../fields/cursor'
import { asFields, type Datum, isList } from '../../fields/datum'
import { MAX_FIELDS, MAX_NAME_LENGTH, MAX_NESTING, MAX_RECORD_SAMPLES } from '../../fields/limits'
import type { RowBuilder } from '../../fields/row-builder'
import { SampleField } from '../../fields/sample-fields'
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

/** Reads one value at the cursor, and hands what is wanted of it to the row. */
type Step = () => void

/** The hot path: closures read only the chosen fields, about three times as fast as whole datums are read. */
export class AvroFieldReader extends AvroValues {
  /** Why the last `readRow` returned -1. */
  problem = ''
  private readonly steps = new WeakMap<SampleField, Map<AvroType, Step>>()
  private readonly readDatum = this.compile(this.schema, this.row.fields.root, 0)

  constructor(
    schema: AvroType,
    private readonly row: RowBuilder,
  ) {
    super(schema, row.layout.timezone)
  }

  /** Begins a row and sets its fields. @returns where the datum ends, or -1 if the bytes do not fit the schema. */
  readRow(bytes: Buffer, position: number): number {
    this.cursor.open(bytes, position)
    this.row.begin()
    try {
      this.readDatum()
      return this.cursor.position
    } catch (error) {
      this.problem = problemOf(error)
      return -1
    }
  }

  scan(bytes: Buffer, position: number): boolean {
    return this.readRow(bytes, position) === bytes.length
  }

  // Steps are shared, or a recursive union would compile to exponentially many.
  private compile(type: AvroType, field: SampleField, depth: number): Step {
    const { fields } = this.row
    // A bare number or array is the field `value`.
    if (field === fields.root && (type.holds || type.kind === 'array')) field = fields.child(field, 'value')
    if (field === SampleField.UNUSED) return () => skip(this.cursor, type, depth)
    const known = this.steps.get(field) ?? new Map<AvroType, Step>()
    this.steps.set(field, known)
    const step = known.get(type) ?? this.compileWanted(type, field, depth)
    known.set(type, step)
    return step
  }

  private compileWanted(type: AvroType, field: SampleField, depth: number): Step {
    const { cursor, row } = this
    if (type.kind === 'union') {
      const branches = type.parts.map((branch) => this.compile(branch, field, depth))
      return () => branches[cursor.choice(branches.length)]()
    }
    if (type.holds) {
      const { time, where } = row.fields
      const isOnlyTime = time >= 0 && field.slot === time && !field.column && where.every(({ slot }) => slot !== time)
      if (isOnlyTime && type.holds === 'time') return () => void (row.timeMs = this.instant(type))
      if (isOnlyTime && type.kind === 'long') return () => row.set(field, cursor.long())
      return () => row.set(field, this.scalar(type))
    }
    const [isRecord, inner] = [type.kind === 'record', depth + 1]
    const readItems = isRecord ? this.compileRecord(type, field, inner) : this.compileCollection(type, field, inner)
    const standIn = type.kind === 'array' ? [] : {}
    return () => {
      if (field.column !== null || field.slot >= 0) row.set(field, standIn)
      readItems()
    }
  }

  /** Most fields of telemetry are numbers, nullable or not, that are columns and nothing else. They need no step. */
  private compileRecord(record: AvroType, parent: SampleField, depth: number): Step {
    const { cursor, row } = this
    const members = record.fields.flatMap(({ key, type }) => {
      const field = row.fields.child(parent, key)
      if (field === SampleField.UNUSED && type.size === 0) return []
      const branches = type.kind === 'union' && type.parts.length === 2 ? type.parts : []
      const nullBranch = branches.findIndex(({ kind }) => kind === 'null')
      const inner = nullBranch < 0 ? type : branches[1 - nullBranch]
      const isNumber = inner.holds === 'number' && inner.logicalType === ''
      const place = isNumber && field.slot < 0 ? (field.column?.place ?? -1) : -1
      return { place, nullBranch, size: inner.size ?? 0, step: this.compile(type, field, depth) }
    })
    return () => {
      const { values, offset } = row
      for (let i = 0; i < members.length; i++) {
        const { place, nullBranch, size, step } = members[i]
        if (place < 0) step()
        else if (nullBranch < 0 || cursor.choice(2) !== nullBranch)
          values[offset + place] = size === 8 ? cursor.double() : size === 4 ? cursor.float() : cursor.long()
      }
    }
  }

  /** An array is read as far as the last item that is wanted. */
  private compileCollection(type: AvroType, parent: SampleField, depth: number): Step {
    const [{ cursor, row }, isArray] = [this, type.kind === 'array']
    const stepFor = (key: string): Step => this.compile(type.parts[0], row.fields.child(parent, key), depth)
    const within = [...row.layout.columns, ...row.fields.names].filter((path) => path.startsWith(`${parent.path}.`))
    const ends = within.map((path) => 1 + Number(/^\d{1,6}\b/.exec(path.slice(parent.path.length + 1)) ?? -1))
    const wanted = isArray ? Math.max(0, ...ends) : Infinity
    const known: ({ key: DataView; step: Step } | undefined)[] = []
    // A producer nearly always writes a map's keys in one order. Guessing the last record's saves decoding them.
    const stepAt = (index: number): Step => {
      const [guess, start] = [known[index], cursor.position]
      if (guess && (isArray || cursor.takeIfNext(guess.key))) return guess.step
      const step = stepFor(isArray ? String(index) : cursor.string())
      const isKept = index < MAX_FIELDS && cursor.position - start < 4 * MAX_NAME_LENGTH
      if (isKept) known[index] = { key: cursor.takenSince(start), step }
      return step
    }
    return () => {
      for (let index = 0, count; (count = cursor.block(leastItemBytes(type))) > 0;) {
        for (; count > 0 && index < wanted; count--) stepAt(index++)()
        skipItems(cursor, type, count, depth)
      }
    }
  }
}

function leastItemBytes({ kind, parts }: AvroType): number {
  return (parts[0].size ?? 1) + (kind === 'map' ? 1 : 0)
}

/** Why the bytes are not one datum, or null if they are. */
export function problemInDatum(type: AvroType, bytes: Buffer): string | null {
  const cursor = new AvroCursor()
  cursor.open(bytes, 0)
  return problemIn(() => skip(cursor, type, 0)) ?? problemIn(() => cursor.finish())
}

/** Takes time in proportion to the bytes passed over, however many empty items they claim to hold. */
function skip(cursor: AvroCursor, type: AvroType, depth: number): void {
  const { kind, size, parts } = type
  if (size !== null || kind === 'string' || kind === 'bytes') cursor.sized(size)
  else if (kind === 'union') skip(cursor, parts[cursor.choice(parts.length)], depth)
  else if (kind === 'enum') cursor.choice(type.symbols.length)
  else if (kind === 'int' || kind === 'long') cursor.long()
  else if (depth >= MAX_NESTING) throw new CorruptData(TOO_DEEP)
  else if (kind === 'record') for (const part of parts) skip(cursor, part, depth + 1)
  else for (let count; (count = cursor.block(leastItemBytes(type))) > 0;) skipItems(cursor, type, count, depth + 1)
}

function skipItems(cursor: AvroCursor, { kind, parts }: AvroType, count: number, depth: number): void {
  if (kind === 'array' && parts[0].size !== null) return void cursor.take(count * parts[0].size)
  for (let i = 0; i < count; i++) {
    if (kind === 'map') cursor.sized()
    skip(cursor, parts[0], depth)
  }
}
