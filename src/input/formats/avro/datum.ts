// Avro as plain values, for a fleet: its fields are not known ahead, so no reader can be compiled for them.
import { asFields, type Datum, isList } from '../../fields/datum'
import type { DatumReader } from '../../fields/input-format'
import { MAX_RECORD_SAMPLES } from '../../fields/limits'
import { AvroCursor, CorruptData, problemOf } from './cursor'
import type { AvroCollection, AvroRecord, AvroScalar, AvroType } from './schema'
import { instantReader, kindOf, leastItemBytes, readDecimal } from './values'

/** A renamed field keeps its former name, from `aliases`, if one of `paths` uses that name. */
export function avroDatumReader(type: AvroType, timezone: string | null, paths: readonly string[]): DatumReader {
  const reader = new ValueReader(timezone, new Set(paths.flatMap((path) => path.split('.'))))
  return (value, position) => {
    try {
      return reader.readDatum(type, value, position)
    } catch (error) {
      return problemOf(error)
    }
  }
}

class ValueReader {
  private readonly cursor = new AvroCursor()
  private readonly scalars = new Map<AvroScalar, () => unknown>()
  private readonly names = new Map<AvroRecord, readonly string[]>()
  private values = 0

  constructor(
    private readonly timezone: string | null,
    private readonly usedNames: ReadonlySet<string>,
  ) {}

  readDatum(type: AvroType, bytes: Buffer, position: number): Datum {
    this.cursor.open(bytes, position)
    this.values = 0
    const value = this.read(type)
    this.cursor.finish()
    return isList(value) ? value : asFields(value)
  }

  private read(type: AvroType): unknown {
    const { cursor } = this
    // Nulls and empty records take no bytes, so a short record can claim any number of them.
    if (++this.values > MAX_RECORD_SAMPLES) throw new CorruptData(`it has more than ${MAX_RECORD_SAMPLES} values`)
    if (type.kind === 'union') return this.read(type.branches[cursor.choice(type.branches.length)])
    if ('logicalType' in type) {
      if (!this.scalars.has(type)) this.scalars.set(type, this.scalarReader(type))
      return this.scalars.get(type)?.()
    }
    cursor.enter()
    const value = type.kind === 'record' ? this.readRecord(type) : this.readItems(type)
    cursor.leave()
    return value
  }

  private readRecord(record: AvroRecord): unknown {
    const names = this.names.get(record) ?? this.namesOf(record)
    return Object.fromEntries(record.fields.map(({ type }, index) => [names[index], this.read(type)]))
  }

  private namesOf(record: AvroRecord): readonly string[] {
    const taken = new Set(record.fields.map(({ name }) => name))
    const names = record.fields.map(({ name, aliases }) => {
      return [name, ...aliases.filter((alias) => !taken.has(alias))].find((used) => this.usedNames.has(used)) ?? name
    })
    this.names.set(record, names)
    return names
  }

  private readItems(type: AvroCollection): unknown {
    const { cursor } = this
    const items: unknown[] = []
    for (let count; (count = cursor.block(leastItemBytes(type))) > 0;) {
      while (count-- > 0)
        items.push(type.kind === 'map' ? [cursor.string(), this.read(type.items)] : this.read(type.items))
    }
    return type.kind === 'map' ? Object.fromEntries(items as [string, unknown][]) : items
  }

  private scalarReader(type: AvroScalar): () => unknown {
    const { cursor } = this
    if (type.logicalType === 'decimal') return () => readDecimal(cursor, type)
    if (kindOf(type) === 'time') {
      const readInstant = instantReader(cursor, type, this.timezone)
      return () => new Date(readInstant())
    }
    switch (type.kind) {
      case 'null':
        return () => null
      case 'boolean':
        return () => cursor.boolean()
      case 'enum':
        return () => type.symbols[cursor.choice(type.symbols.length)]
      case 'double':
        return () => cursor.double()
      case 'float':
        return () => cursor.float()
      case 'int':
      case 'long':
        return () => {
          const start = cursor.position
          const value = cursor.long()
          return Number.isSafeInteger(value) ? value : String(cursor.exactLong(start))
        }
      default:
        return () =>
          cursor.bytes.toString('utf8', type.size === null ? cursor.sized() : cursor.take(type.size), cursor.position)
    }
  }
}
