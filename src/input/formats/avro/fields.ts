import { type FieldOutcome, type FieldSelection, RowBuilder, type WantedField } from '../../fields/field-reader'
import { MAX_FIELDS, MAX_NAME_LENGTH } from '../../fields/limits'
import { AvroCursor, CorruptData, hasBytesAt } from './cursor'
import { PlainField, readPlainFields } from './plain-fields'
import type { AvroCollection, AvroRecord, AvroScalar, AvroType } from './schema'
import {
  instantOf,
  isVariableDecimal,
  kindOf,
  leastItemBytes,
  readDecimal,
  skip,
  skipItems,
  withNamedValues,
} from './values'

/** Reads one value at the cursor, and hands what is wanted of it to the row. */
type Step = () => void

/**
 * Reads the chosen fields of one schema's datums, about three times as fast as avsc decodes a record of a dozen numbers.
 * The schema is compiled to closures, never to source text.
 */
export class AvroFieldReader {
  /** Why the last `read` returned -1. */
  problem = ''
  private readonly cursor = new AvroCursor()
  private readonly row: RowBuilder
  private readonly steps = new Map<WantedField, Map<AvroType, Step>>()
  private readonly readDatum: Step

  constructor(schema: AvroType, selection: FieldSelection) {
    this.row = new RowBuilder(selection)
    this.readDatum = this.compile(withNamedValues(schema), this.row.root)
  }

  get outcome(): FieldOutcome {
    return this.row
  }

  /**
   * Decodes the datum at `position` into `values`, from `offset` on, one value for each column of the selection.
   * @returns where the datum ends, or -1 if the bytes do not fit the schema.
   */
  read(bytes: Buffer, position: number, values: Float64Array, offset: number): number {
    this.cursor.open(bytes, position)
    this.row.begin(values, offset)
    try {
      this.readDatum()
    } catch (error) {
      if (!(error instanceof CorruptData)) throw error
      this.problem = error.message
      return -1
    }
    this.row.end()
    return this.cursor.position
  }

  // Steps are shared, or a recursive union would compile to exponentially many.
  private compile(type: AvroType, field: WantedField | undefined): Step {
    const { cursor } = this
    if (!field) return () => skip(cursor, type)
    const known = this.steps.get(field) ?? new Map<AvroType, Step>()
    this.steps.set(field, known)
    const step = known.get(type) ?? this.compileWanted(type, field)
    known.set(type, step)
    return step
  }

  private compileWanted(type: AvroType, field: WantedField): Step {
    const { cursor, row } = this
    if (type.kind === 'union') {
      const branches = type.branches.map((branch) => this.compile(branch, field))
      return () => branches[cursor.choice(branches.length)]()
    }
    if (type.kind !== 'record' && !('items' in type)) return this.compileScalar(type, field)
    if (type.kind === 'record' && isVariableDecimal(type) && field.children.size === 0) {
      return () => row.number(field, readDecimal(cursor, { size: null, scale: cursor.long() }))
    }
    const description = type.kind === 'array' ? 'an array' : `a ${type.kind}`
    const readContent = this.compileContent(type, field)
    return () => {
      row.other(field, description)
      cursor.enter()
      readContent()
      cursor.leave()
    }
  }

  private compileContent(type: AvroRecord | AvroCollection, field: WantedField): Step {
    if (type.kind === 'record') return this.compileRecord(type, field)
    return type.kind === 'array' ? this.compileArray(type, field) : this.compileMap(type, field)
  }

  private compileRecord(record: AvroRecord, parent: WantedField): Step {
    const names = new Set(record.fields.map(({ name }) => name))
    return this.compileSequence(
      record.fields.flatMap(({ name, aliases, type }) => {
        // A renamed field lists its former name as an alias.
        const candidates = [name, ...aliases.filter((alias) => !names.has(alias))]
        const field = candidates.map((candidate) => parent.find(candidate)).find(Boolean)
        return field || type.size !== 0 ? [PlainField.of(type, field) ?? this.compile(type, field)] : []
      }),
    )
  }

  private compileSequence(parts: readonly (PlainField | Step)[]): Step {
    const { cursor, row } = this
    const runs: (PlainField[] | Step)[] = []
    for (const part of parts) {
      const last = runs.at(-1)
      if (typeof part === 'function') runs.push(part)
      else if (Array.isArray(last)) last.push(part)
      else runs.push([part])
    }
    const steps = runs.map((run) => (Array.isArray(run) ? () => readPlainFields(cursor, run, row) : run))
    return () => {
      for (let i = 0; i < steps.length; i++) steps[i]()
    }
  }

  private compileArray(array: AvroCollection, parent: WantedField): Step {
    const { cursor } = this
    const indices = [...parent.children.keys()].filter((key) => /^\d{1,6}$/.test(key)).map(Number)
    const skipItem = this.compile(array.items, undefined)
    const steps = Array.from({ length: indices.reduce((most, index) => Math.max(most, index + 1), 0) }, (_, index) => {
      const field = parent.children.get(String(index))
      return field ? this.compile(array.items, field) : skipItem
    })
    const itemBytes = leastItemBytes(array)
    return () => {
      let index = 0
      for (let count; (count = cursor.block(itemBytes)) > 0;) {
        for (; count > 0 && index < steps.length; count--) steps[index++]()
        skipItems(cursor, array, count)
      }
    }
  }

  // A producer nearly always writes its keys in one order. Guessing the last record's saves decoding them.
  private compileMap(map: AvroCollection, parent: WantedField): Step {
    const { cursor } = this
    const guesses: { key: Buffer; step: Step }[] = []
    const stepForKey = (index: number): Step => {
      const start = cursor.sized()
      const { bytes, position: end } = cursor
      const guess = guesses[index] as (typeof guesses)[number] | undefined
      if (guess?.key.length === end - start && hasBytesAt(bytes, start, guess.key)) return guess.step
      if (end - start > 3 * MAX_NAME_LENGTH) return this.compile(map.items, undefined)
      const step = this.compile(map.items, parent.find(bytes.toString('utf8', start, end)))
      if (index < MAX_FIELDS) guesses[index] = { key: Buffer.from(bytes.subarray(start, end)), step }
      return step
    }
    const itemBytes = leastItemBytes(map)
    return () => {
      let index = 0
      for (let count; (count = cursor.block(itemBytes)) > 0;) while (count-- > 0) stepForKey(index++)()
    }
  }

  private compileScalar(type: AvroScalar, field: WantedField): Step {
    const { cursor, row } = this
    const { where } = field
    if (type.logicalType === 'decimal') return () => row.number(field, readDecimal(cursor, type))
    if (kindOf(type) === 'time') {
      const toMs = instantOf(type, row.selection.timezone)
      return () => row.instant(field, toMs(cursor.integer()))
    }
    switch (type.kind) {
      case 'null':
        return () => row.null(field)
      case 'boolean':
        return () => row.text(field, cursor.boolean() ? 'true' : 'false')
      case 'enum':
        return () => row.text(field, type.symbols[cursor.choice(type.symbols.length)])
      case 'double':
        return () => row.number(field, cursor.double())
      case 'float':
        return () => {
          const value = cursor.float()
          row.number(field, value)
          for (const test of where) test.holds = test.isFloat(value)
        }
      case 'int':
      case 'long':
        return () => {
          const value = cursor.integer()
          row.number(field, Number(value))
          // Neighbouring 64-bit ids round to one double.
          if (typeof value === 'bigint') for (const test of where) test.holds &&= value === test.integer
        }
      default:
        return this.compileText(type, field)
    }
  }

  private compileText({ size }: AvroScalar, field: WantedField): Step {
    const { cursor, row } = this
    const test = field.where.length === 1 && field.column < 0 && !field.isTime ? field.where[0] : null
    return () => {
      const start = size === null ? cursor.sized() : cursor.take(size)
      const { bytes, position: end } = cursor
      if (test) test.holds = test.bytes.length === end - start && hasBytesAt(bytes, start, test.bytes)
      else row.text(field, bytes.toString('utf8', start, end))
    }
  }
}
