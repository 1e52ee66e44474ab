import { type EpochUnit, epochUnitOf } from './kinds'
import { MAX_FIELDS, MAX_LISTED_ITEMS, MAX_NAME_LENGTH } from './limits'
import type { SourceColumn } from './table'

type Kind = SourceColumn['kind']

/** The first wins a tie. */
const BY_PRECEDENCE: readonly Kind[] = ['number', 'time', 'text', 'boolean', 'broken']

/** The fields that a schema declares and that sample data shows, gathered to be listed by dotted path. */
export class FieldTree {
  private readonly children = new Map<string, FieldTree>()
  private readonly votes = new Map<Kind, number>()
  private sightings = 0
  private readonly epochs: Partial<Record<EpochUnit, number>> = {}
  private epochUnit: EpochUnit | undefined
  private declared = false

  constructor(
    readonly path = '',
    private readonly room = { leaves: MAX_FIELDS, nodes: 4 * MAX_FIELDS },
  ) {}

  get isFull(): boolean {
    return this.room.leaves <= 0 || this.room.nodes <= 0
  }

  /** The field of this name. Null if it cannot be listed. */
  field(key: string): FieldTree | null {
    const known = this.children.get(key)
    if (known) return known
    if (key === '' || this.isFull || this.path.length + key.length >= MAX_NAME_LENGTH) return null
    const child = new FieldTree(this.path === '' ? key : `${this.path}.${key}`, this.room)
    this.children.set(key, child)
    this.room.nodes--
    return child
  }

  /** As `field`, for an array's index or a map's key. */
  item(key: string): FieldTree | null {
    return this.children.size < MAX_LISTED_ITEMS ? this.field(key) : (this.children.get(key) ?? null)
  }

  /** The schema says that every record has this field. */
  declare(kind: Kind): void {
    this.declared = true
    this.see(kind)
  }

  /** One record of the sample has this field. `empty` stands for a null. */
  see(kind: Kind, value = NaN): void {
    if (this.sightings++ === 0) this.room.leaves--
    this.votes.set(kind, this.votesFor(kind) + 1)
    const unit = epochUnitOf(value)
    if (unit && (this.epochs[unit] = (this.epochs[unit] ?? 0) + 1) > this.sightings / 2) this.epochUnit = unit
  }

  /** With a `sampleSize` of 0, rows may lack any of their cells, so no field is `sparse` or `broken`. */
  list(sampleSize: number): SourceColumn[] {
    const leaves = new Map<string, FieldTree>()
    const visit = (tree: FieldTree): void => {
      const isLeaf = tree.sightings > (tree.children.size > 0 ? tree.votesFor('empty') : 0)
      if (isLeaf && tree.path !== '' && !leaves.has(tree.path)) leaves.set(tree.path, tree)
      tree.children.forEach(visit)
    }
    visit(this)
    return [...leaves].map(([name, tree], index) => {
      const epochUnit =
        tree.epochUnit && 2 * (tree.epochs[tree.epochUnit] ?? 0) > tree.sightings ? tree.epochUnit : null
      return { name, position: index + 1, kind: tree.kind(sampleSize), ...(epochUnit && { epochUnit }) }
    })
  }

  private votesFor(kind: Kind): number {
    return this.votes.get(kind) ?? 0
  }

  private kind(sampleSize: number): Kind {
    const most = BY_PRECEDENCE.reduce((best, kind) => (this.votesFor(kind) > this.votesFor(best) ? kind : best))
    if (this.votesFor(most) === 0) return 'empty'
    if (most === 'broken' && sampleSize === 0) return 'number'
    return most === 'number' && !this.declared && 2 * this.sightings < sampleSize ? 'sparse' : most
  }
}

/** Adds a column at the end, unless there is one of that name in any case. */
export function withColumn(columns: SourceColumn[], name: string, kind: Kind): SourceColumn[] {
  if (columns.some((column) => column.name.toLowerCase() === name.toLowerCase())) return columns
  return [...columns, { name, position: columns.length + 1, kind }]
}
