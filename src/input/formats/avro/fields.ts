// The hot path of Avro records: only the chosen fields are read, about three times as fast as whole datums are.
import { MAX_FIELDS, MAX_NAME_LENGTH } from '../../fields/limits'
import type { RowBuilder } from '../../fields/row-builder'
import { SampleField } from '../../fields/sample-fields'
import { endsTooSoon, noSuchChoice, problemOf } from '../../fields/cursor'
import { AvroValues, isVariableDecimal, leastItemBytes, skip, skipItems } from './datum'
import type { AvroCollection, AvroRecord, AvroType } from './schema'

const [DOUBLE, FLOAT, INTEGER] = [0, 1, 2]
const ENCODINGS: Partial<Record<AvroType['kind'], number>> = {
  double: DOUBLE,
  float: FLOAT,
  int: INTEGER,
  long: INTEGER,
}

/** Reads one value at the cursor, and hands what is wanted of it to the row. */
type Step = () => void

/** A number, nullable or not, that is a column and nothing else. Most fields of telemetry are. */
interface PlainField {
  readonly place: number
  readonly encoding: number
  /** The branch of its union that is null, or -1 if it is no union. */
  readonly nullBranch: number
}

/** The schema is compiled to closures, never to source text. */
export class AvroFieldReader extends AvroValues {
  /** Why the last `readRow` returned -1. */
  problem = ''
  private readonly steps = new WeakMap<SampleField, Map<AvroType, Step>>()
  private readonly readDatum: Step

  constructor(
    schema: AvroType,
    private readonly row: RowBuilder,
  ) {
    super(schema, row.layout, row.fields.names)
    this.readDatum = this.compile(schema, row.fields.root)
  }

  /** Begins a row and sets its fields. @returns where the datum ends, or -1 if the bytes do not fit the schema. */
  readRow(bytes: Buffer, position: number): number {
    this.cursor.open(bytes, position)
    this.count = 0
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
  private compile(type: AvroType, field: SampleField): Step {
    const { cursor } = this
    const { fields } = this.row
    // A bare number or array is the field `value`.
    if (field === fields.root && ('holds' in type || type.kind === 'array')) field = fields.child(field, 'value')
    if (field === SampleField.UNUSED) return () => skip(cursor, type)
    const known = this.steps.get(field) ?? new Map<AvroType, Step>()
    this.steps.set(field, known)
    const step = known.get(type) ?? this.compileWanted(type, field)
    known.set(type, step)
    return step
  }

  private compileWanted(type: AvroType, field: SampleField): Step {
    const { cursor, row } = this
    if (type.kind === 'union') {
      const branches = type.branches.map((branch) => this.compile(branch, field))
      return () => branches[cursor.choice(branches.length)]()
    }
    if ('holds' in type) {
      const isOnlyTime =
        field.slot >= 0 && field.slot === row.fields.time && !field.column && !row.fields.where.includes(field.slot)
      if (isOnlyTime && type.holds === 'time') return () => void (row.timeMs = this.instant(type))
      if (isOnlyTime && type.kind === 'long') return () => row.set(field, cursor.long())
      return () => row.set(field, this.scalar(type))
    }
    if (type.kind === 'record' && isVariableDecimal(type)) return () => row.set(field, this.value(type))
    const steps = type.kind === 'record' ? this.compileRecord(type, field) : [this.compileCollection(type, field)]
    const standIn = type.kind === 'array' ? [] : {}
    return () => {
      if (field.column !== null || field.slot >= 0) row.set(field, standIn)
      cursor.enter()
      for (let i = 0; i < steps.length; i++) steps[i]()
      cursor.leave()
    }
  }

  private compileRecord(record: AvroRecord, parent: SampleField): Step[] {
    const runs: (PlainField[] | Step)[] = []
    this.keysOf(record).forEach((key, index) => {
      const [{ type }, field] = [record.fields[index], this.row.fields.child(parent, key)]
      const [plain, last] = [plainField(type, field), runs.at(-1)]
      if (plain && Array.isArray(last)) last.push(plain)
      else if (field !== SampleField.UNUSED || type.size !== 0) runs.push(plain ? [plain] : this.compile(type, field))
    })
    return runs.map((run) => (Array.isArray(run) ? () => this.readPlain(run) : run))
  }

  /** An array is read as far as the last item that is wanted. */
  private compileCollection(type: AvroCollection, parent: SampleField): Step {
    const { cursor } = this
    const stepFor = (key: string): Step => this.compile(type.items, this.row.fields.child(parent, key))
    const within = this.paths.filter((path) => path.startsWith(`${parent.path}.`))
    const ends = within.map((path) => 1 + Number(/^\d{1,6}\b/.exec(path.slice(parent.path.length + 1)) ?? -1))
    const wanted = type.kind === 'map' ? Infinity : Math.max(0, ...ends)
    const known: ({ key: DataView; step: Step } | undefined)[] = []
    // A producer nearly always writes a map's keys in one order. Guessing the last record's saves decoding them.
    const stepAt = (index: number): Step => {
      const [guess, start] = [known[index], cursor.position]
      if (guess && cursor.takeIfNext(guess.key)) return guess.step
      const step = stepFor(type.kind === 'map' ? cursor.string() : String(index))
      const isKept = index < MAX_FIELDS && cursor.position - start < 4 * MAX_NAME_LENGTH
      if (isKept) known[index] = { key: cursor.takenSince(start), step }
      return step
    }
    return () => {
      for (let index = 0, count; (count = cursor.block(leastItemBytes(type))) > 0;) {
        for (; count > 0 && index < wanted; count--) stepAt(index++)()
        skipItems(cursor, type, count)
      }
    }
  }

  /** One loop, with the position in a local variable. */
  private readPlain(fields: readonly PlainField[]): void {
    const { cursor } = this
    const { values, offset } = this.row
    const { bytes, view, base } = cursor
    const end = bytes.length
    let at = cursor.position
    for (let i = 0; i < fields.length; i++) {
      const { place, encoding, nullBranch } = fields[i]
      if (nullBranch >= 0) {
        if (at === end) throw endsTooSoon()
        // Branches 0 and 1 are the bytes 0 and 2.
        const branch = bytes[at++]
        if (branch === 2 * nullBranch) continue
        if (branch !== 2 - 2 * nullBranch) throw noSuchChoice()
      }
      if (encoding === INTEGER) {
        cursor.position = at
        values[offset + place] = cursor.long()
        at = cursor.position
      } else if (encoding === DOUBLE && at + 8 <= end) {
        values[offset + place] = view.getFloat64(base + at, true)
        at += 8
      } else if (encoding === FLOAT && at + 4 <= end) {
        values[offset + place] = view.getFloat32(base + at, true)
        at += 4
      } else throw endsTooSoon()
    }
    cursor.position = at
  }
}

function plainField(type: AvroType, { column, slot }: SampleField): PlainField | null {
  const branches = type.kind === 'union' && type.branches.length === 2 ? type.branches : []
  const nullBranch = branches.findIndex(({ kind }) => kind === 'null')
  const number = nullBranch < 0 ? type : branches[1 - nullBranch]
  const encoding = 'logicalType' in number && number.logicalType === null ? ENCODINGS[number.kind] : undefined
  return column === null || slot >= 0 || encoding === undefined ? null : { place: column.place, encoding, nullBranch }
}
