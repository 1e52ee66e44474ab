import { UsageError } from '../../../support/errors'
import { asFields } from '../../fields/datum'
import { FieldTree } from '../../fields/field-tree'
import { MAX_FIELDS, MAX_NESTING, MAX_RECORD_SAMPLES } from '../../fields/limits'
import type { SourceColumn } from '../../fields/table'
import { avroDatumReader, TOO_MANY_VALUES } from './datum'
import type { AvroType } from './schema'
import { isVariableDecimal, kindOf, withNamedValues } from './values'

/** A schema can name exponentially many fields. */
const MAX_VISITS = 16 * MAX_FIELDS

/**
 * The fields of a schema by dotted path. The items of arrays and maps, and the depth of a recursive record, are
 * those of the sample's sound datums.
 * @throws UsageError if the schema alone has too many fields.
 */
export function listAvroFields(schema: AvroType, sample: readonly Buffer[]): SourceColumn[] {
  const root = new FieldTree()
  declareFields(withNamedValues(schema), root)
  let visits = 0
  const see = (value: unknown, tree: FieldTree | null): void => {
    visits++
    if (tree === null || value === null) return
    if (value instanceof Date) tree.see('time')
    else if (typeof value === 'object') for (const [key, item] of Object.entries(value)) see(item, tree.item(key))
    else if (typeof value === 'number') tree.see('number', value)
    else tree.see(typeof value === 'boolean' ? 'boolean' : 'text')
  }
  const read = avroDatumReader(schema, { showsKinds: true })
  let datums = 0
  for (; datums < sample.length && visits < 8 * MAX_VISITS; datums++) {
    const datum = read(sample[datums], 0)
    if (typeof datum === 'string') visits += datum === TOO_MANY_VALUES ? MAX_RECORD_SAMPLES : 0
    else see(asFields(datum), root)
  }
  return root.list(datums)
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
    } else if (type.kind === 'record' && isVariableDecimal(type)) {
      tree.declare('number')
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
