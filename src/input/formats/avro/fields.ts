// The hot path of Avro records: only the chosen fields are read, about three times as fast as whole datums are.
import { problemOf } from '../../fields/cursor'
import { MAX_FIELDS, MAX_NAME_LENGTH } from '../../fields/limits'
import type { RowBuilder } from '../../fields/row-builder'
import { SampleField } from '../../fields/sample-fields'
import { AvroValues, leastItemBytes, skip, skipItems } from './datum'
import type { AvroType } from './schema'

/** Reads one value at the cursor, and hands what is wanted of it to the row. */
type Step = () => void

/** The schema is compiled to closures, never to source text. */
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
