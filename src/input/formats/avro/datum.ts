// Avro as plain values, decoded by avsc. It generates code from a schema's names, and refuses some that registries
// hold, so it is given an equivalent schema of our making. It also trusts counts, so it sees only checked bytes.
import type * as Avsc from 'avsc'
import { asFields, type Fields, isList } from '../../fields/datum'
import type { DatumReader } from '../../fields/input-format'
import { MAX_RECORD_SAMPLES } from '../../fields/limits'
import { decimalIn } from '../../numbers/decimal'
import { CorruptData } from './cursor'
import type { AvroRecord, AvroScalar, AvroType } from './schema'
import { instantOf, isVariableDecimal, kindOf, problemWithDatum } from './values'

// eslint-disable-next-line @typescript-eslint/no-require-imports -- its files and services would be a tenth of a short run
const { Type, types } = require('avsc/etc/browser/avsc-types') as typeof Avsc

const PLAIN_NAME = /^(?!__proto__$)[A-Za-z_]\w*$/
export const TOO_MANY_VALUES = `it has more than ${MAX_RECORD_SAMPLES} values`

const unused = (): void => {}
const LONG = types.LongType.__with({
  ...{ toBuffer: unused, fromJSON: unused, toJSON: unused, isValid: unused, compare: unused },
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
})

export interface DatumOptions {
  readonly timezone?: string | null
  /** A renamed field keeps its former name, from `aliases`, if one of these uses that name. */
  readonly paths?: readonly string[]
  /** Makes each value show its kind: every long a number, however large, and a time of day text. */
  readonly showsKinds?: boolean
}

export function avroDatumReader(type: AvroType, options: DatumOptions): DatumReader {
  const translation = new Translation(options)
  let decoder: Avsc.Type | undefined
  return (bytes, position) => {
    const problem = problemWithDatum(type, bytes, position)
    if (problem !== null) return problem
    translation.values = 0
    try {
      decoder ??= Type.forSchema(translation.schemaOf(type) as Avsc.Schema, { typeHook, omitRecordMethods: true })
      const value: unknown = decoder.decode(bytes, position).value
      return isList(value) ? value : asFields(value)
    } catch (error) {
      return error instanceof CorruptData ? error.message : 'it is too large to unfold into values'
    }
  }
}

/** In a schema: a type whose values pass through a function. */
class Conversion<T> {
  constructor(
    readonly schema: unknown,
    readonly convert: (value: T) => unknown,
  ) {}
}

function typeHook(schema: unknown, options: object): Avsc.Type | undefined {
  if (!(schema instanceof Conversion)) return undefined
  return Object.assign(new types.LogicalType(schema.schema as Avsc.Schema, options), { _fromValue: schema.convert })
}

class Translation {
  /** Of the present datum. Nulls and empty records take no bytes, so a short one can claim any number of them. */
  values = 0
  private readonly names = new Map<AvroRecord, string>()
  private readonly usedNames: ReadonlySet<string>
  private branches = 0

  constructor(private readonly options: DatumOptions) {
    this.usedNames = new Set(options.paths?.flatMap((path) => path.split('.')))
  }

  schemaOf(type: AvroType): unknown {
    if (type.kind === 'record') return this.names.get(type) ?? this.record(type)
    if (type.kind === 'union') return this.union(type.branches)
    if (!('items' in type)) return this.scalar(type)
    const item = this.schemaOf(type.items)
    const items = type.items.kind === 'record' ? item : new Conversion(item, (value) => this.counted(value, 1))
    return type.kind === 'map' ? { type: 'map', values: items } : { type: 'array', items }
  }

  private counted(value: unknown, count: number): unknown {
    if ((this.values += count) > MAX_RECORD_SAMPLES) throw new CorruptData(TOO_MANY_VALUES)
    return value
  }

  /** avsc would wrap the values of branches that it cannot tell apart, so each becomes a type of its own. */
  private union(branches: readonly AvroType[]): unknown {
    const schemas = branches.map((branch) => this.schemaOf(branch))
    if (schemas.length === 2 && schemas.filter((schema) => schema === 'null').length === 1) return schemas
    return schemas.map((type) => {
      const record = { type: 'record', name: `Branch${this.branches++}`, fields: [{ name: 'value', type }] }
      return new Conversion(record, ({ value }: Fields) => value)
    })
  }

  private record(record: AvroRecord): unknown {
    const name = `Record${this.names.size}`
    this.names.set(record, name)
    if (isVariableDecimal(record)) {
      const fields = [
        { name: 'scale', type: 'int' },
        { name: 'value', type: 'bytes' },
      ]
      return new Conversion({ type: 'record', name, fields }, (d: { scale: number; value: Buffer }) =>
        decimalIn(d.value, d.scale),
      )
    }
    const taken = new Set(record.fields.map((field) => field.name))
    const isUsed = (key: string, index: number): boolean => this.usedNames.has(key) && (index === 0 || !taken.has(key))
    const keys = record.fields.map((field) => [field.name, ...field.aliases].find(isUsed) ?? field.name)
    const isPlain = keys.every((key) => PLAIN_NAME.test(key)) && new Set(keys).size === keys.length
    const fields = record.fields.map(({ type }, i) => ({
      name: isPlain ? keys[i] : `f${i}`,
      type: this.schemaOf(type),
    }))
    return new Conversion({ type: 'record', name, fields }, (value: Fields) => {
      this.counted(value, keys.length + 1)
      return isPlain ? value : Object.fromEntries(Object.values(value).map((item, i) => [keys[i], item]))
    })
  }

  private scalar(type: AvroScalar): unknown {
    const { kind, size, symbols, scale } = type
    const binary = kind === 'fixed' ? { type: kind, size } : 'bytes'
    if (type.logicalType === 'decimal') return new Conversion(binary, (bytes: Buffer) => decimalIn(bytes, scale))
    if (kind === 'fixed') return new Conversion(binary, String)
    if (kind === 'enum') return new Conversion('int', (index: number) => symbols[index])
    if (kindOf(type) === 'time') {
      const toMs = instantOf(type, this.options.timezone ?? null)
      return new Conversion(LONG, (count: bigint) => new Date(toMs(count)))
    }
    if (this.options.showsKinds && (kind === 'int' || kind === 'long'))
      return new Conversion(LONG, kindOf(type) === 'text' ? String : Number)
    if (kind !== 'long') return kind === 'bytes' ? 'string' : kind
    return new Conversion(LONG, (value: bigint) =>
      Number.isSafeInteger(Number(value)) ? Number(value) : String(value),
    )
  }
}
