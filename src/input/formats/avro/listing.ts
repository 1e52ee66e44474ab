import { refuse } from '../../../support/errors'
import { asFields } from '../../fields/datum'
import { FieldTree } from '../../fields/field-tree'
import { MAX_FIELDS, MAX_NESTING } from '../../fields/limits'
import type { SourceColumn } from '../../fields/table'
import { AvroValues } from './datum'
import { type AvroType, TOO_DEEP } from './schema'

/** A schema can name exponentially many fields. */
const MAX_VISITS = 16 * MAX_FIELDS

/** Each value is of the kind that its type says: a long is a number however large, and a string is text. */
class KindValues extends AvroValues {
  protected override scalar(type: AvroType): unknown {
    const value = super.scalar(type)
    return type.holds === 'text' ? 'text' : type.holds === 'number' ? Number(value) : (value ?? undefined)
  }
}

/**
 * The fields of a schema by dotted path. The items of arrays and maps, and the depth of a recursive record, are
 * those of the sample's sound datums.
 * @throws UsageError with the reason alone, if the schema has too many fields.
 */
export function listAvroFields(schema: AvroType, sample: readonly Buffer[]): SourceColumn[] {
  const [root, enclosing] = [new FieldTree(), new Set<AvroType>()]
  let [visits, datums] = [0, 0]
  const declare = (type: AvroType, tree: FieldTree | null): void => {
    refuse(root.isFull || ++visits > MAX_VISITS, `it has ${MAX_FIELDS} fields or more`)
    if (tree === null || type.kind === 'null' || enclosing.has(type)) return
    if (type.holds) (tree === root ? root.field('value') : tree)?.declare(type.holds)
    else if (type.kind === 'union') for (const branch of type.parts) declare(branch, tree)
    else if (type.kind === 'record') {
      refuse(enclosing.add(type).size > MAX_NESTING, TOO_DEEP)
      for (const field of type.fields) declare(field.type, tree.field(field.name))
      enclosing.delete(type)
    }
  }
  declare(schema, root)
  for (const values = new KindValues(schema); datums < sample.length && visits < 8 * MAX_VISITS; datums++) {
    const datum = values.read(sample[datums], 0)
    if (typeof datum !== 'string') root.add(asFields(datum))
    visits += values.count
  }
  return root.list(datums)
}

/** Whether sample data could show numbers that the schema alone does not. */
export function hasNumericCollection(root: AvroType): boolean {
  // A set's loop also visits what is added to it on the way.
  const [outside, inside] = [new Set([root]), new Set<AvroType>()]
  for (const { kind, parts } of outside) for (const part of parts) (/array|map/.test(kind) ? inside : outside).add(part)
  for (const { parts } of inside) for (const part of parts) inside.add(part)
  return [...inside].some(({ holds }) => holds === 'number')
}
