import { UsageError } from '../../../support/errors'
import { FieldTree } from '../../fields/field-tree'
import { MAX_FIELDS, MAX_LISTED_ITEMS, MAX_NESTING } from '../../fields/limits'
import type { SourceColumn } from '../../fields/table'
import { AvroCursor, CorruptData } from './cursor'
import type { AvroCollection, AvroType } from './schema'
import { kindOf, leastItemBytes, skip, skipItems, withNamedValues } from './values'

/** A schema can name exponentially many fields, and a few bytes can claim any number of empty items. */
const MAX_VISITS = 16 * MAX_FIELDS

/** `count` datums, one after another: a Kafka record's one, or a block of a container file. */
export interface AvroSample {
  readonly bytes: Buffer
  readonly position: number
  readonly count: number
}

/**
 * The fields of a schema by dotted path. The items of arrays and maps, and the depth of a recursive record, are
 * those of the sample, which is read as far as it is sound.
 * @throws UsageError if the schema alone has too many fields.
 */
export function listAvroFields(schema: AvroType, samples: readonly AvroSample[]): SourceColumn[] {
  const type = withNamedValues(schema)
  const tree = new FieldTree()
  declareFields(type, tree)
  const walker = new SampleWalker()
  let datums = 0
  for (const { bytes, position, count } of samples) {
    walker.cursor.open(bytes, position)
    try {
      for (let i = 0; i < count && walker.hasRoom; i++, datums++) walker.walkDatum(type, tree)
    } catch (error) {
      if (!(error instanceof CorruptData)) throw error
    }
  }
  return tree.list(datums)
}

/** Whether sample data could show numbers that the schema alone does not. */
export function hasNumericCollection(root: AvroType): boolean {
  // A set's loop also visits what is added to it on the way.
  const outside = new Set([root])
  const inside = new Set<AvroType>()
  for (const type of outside) for (const part of partsOf(type)) ('items' in type ? inside : outside).add(part)
  for (const type of inside) for (const part of partsOf(type)) inside.add(part)
  return [...inside].some((type) => 'logicalType' in type && kindOf(type) === 'number')
}

function partsOf(type: AvroType): readonly AvroType[] {
  if (type.kind === 'union') return type.branches
  if (type.kind === 'record') return type.encoded
  return 'items' in type ? [type.items] : []
}

function declareFields(root: AvroType, rootTree: FieldTree): void {
  const enclosing = new Set<AvroType>()
  let visits = 0
  const declare = (type: AvroType, tree: FieldTree | null): void => {
    if (rootTree.isFull || ++visits > MAX_VISITS) throw new UsageError(`it has ${MAX_FIELDS} fields or more`)
    if (tree === null || 'items' in type || enclosing.has(type)) return
    if (type.kind === 'union') {
      for (const branch of type.branches) declare(branch, tree)
    } else if (type.kind === 'record') {
      if (enclosing.add(type).size > MAX_NESTING) throw new UsageError(`it nests more than ${MAX_NESTING} deep`)
      for (const field of type.fields) declare(field.type, tree.field(field.name))
      enclosing.delete(type)
    } else if (type.kind !== 'null') {
      tree.declare(kindOf(type))
    }
  }
  declare(root, rootTree)
}

class SampleWalker {
  readonly cursor = new AvroCursor()
  private visits = 0
  private visitsBeforeDatum = 0

  get hasRoom(): boolean {
    return this.visits < 8 * MAX_VISITS
  }

  walkDatum(type: AvroType, tree: FieldTree): void {
    this.visitsBeforeDatum = this.visits
    this.walk(type, tree)
  }

  private walk(type: AvroType, tree: FieldTree | null): void {
    const { cursor } = this
    if (++this.visits - this.visitsBeforeDatum > MAX_VISITS || tree === null) {
      skip(cursor, type)
    } else if (type.kind === 'union') {
      const branch = type.branches[cursor.choice(type.branches.length)]
      // A record, array or map that is null is no field.
      if (branch.kind !== 'null' || type.branches.every((other) => 'logicalType' in other)) this.walk(branch, tree)
    } else if ('logicalType' in type) {
      skip(cursor, type)
      tree.see(kindOf(type))
    } else {
      cursor.enter()
      if (type.kind === 'record') for (const field of type.fields) this.walk(field.type, tree.field(field.name))
      else this.walkItems(type, tree)
      cursor.leave()
    }
  }

  private walkItems(type: AvroCollection, tree: FieldTree): void {
    const { cursor } = this
    let index = 0
    for (let count; (count = cursor.block(leastItemBytes(type))) > 0;) {
      for (; count > 0 && index < MAX_LISTED_ITEMS; count--, index++) {
        this.walk(type.items, tree.item(type.kind === 'map' ? cursor.string() : String(index)))
      }
      skipItems(cursor, type, count)
    }
  }
}
