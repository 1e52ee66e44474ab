import { MAX_FIELDS, MAX_LISTED_ITEMS, MAX_NAME_LENGTH } from './limits'
import type { SourceColumn } from './table'

type Kind = SourceColumn['kind']

/** The fields that a schema declares and that sample data shows, gathered to be listed by dotted path. */
export class FieldTree {
  private readonly children = new Map<string, FieldTree>()
  private readonly votes: Record<Kind, number> = { number: 0, time: 0, text: 0, empty: 0 }
  private declared = false

  constructor(
    private readonly path = '',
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
  see(kind: Kind): void {
    if (this.sightings === 0) this.room.leaves--
    this.votes[kind]++
  }

  /** A field that most of the sample lacks is `empty`: as a default column, it would reject most rows. */
  list(sampleSize: number): SourceColumn[] {
    const kinds = new Map<string, Kind>()
    const visit = (tree: FieldTree): void => {
      const isLeaf = tree.sightings > (tree.children.size > 0 ? tree.votes.empty : 0)
      if (isLeaf && tree.path !== '' && !kinds.has(tree.path)) kinds.set(tree.path, tree.kind(sampleSize))
      tree.children.forEach(visit)
    }
    visit(this)
    return [...kinds].map(([name, kind], index) => ({ name, position: index + 1, kind }))
  }

  private get sightings(): number {
    return this.votes.number + this.votes.time + this.votes.text + this.votes.empty
  }

  private kind(sampleSize: number): Kind {
    const { number, time, text } = this.votes
    if (number + time + text === 0 || (!this.declared && 2 * this.sightings < sampleSize)) return 'empty'
    if (number >= Math.max(time, text)) return 'number'
    return time >= text ? 'time' : 'text'
  }
}

/** Adds a column at the end, unless there is one of that name in any case. */
export function withColumn(columns: SourceColumn[], name: string, kind: Kind): SourceColumn[] {
  if (columns.some((column) => column.name.toLowerCase() === name.toLowerCase())) return columns
  return [...columns, { name, position: columns.length + 1, kind }]
}
