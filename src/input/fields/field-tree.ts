// The fields that a schema declares and that sample data shows, listed by dotted path.
import { EPOCH_UNITS, epochUnitOf, kindOfWord, MissingMarkers, numberInText, USUAL_MARKERS } from './cells'
import { type Fields, isList } from './datum'
import { MAX_FIELDS, MAX_LISTED_ITEMS, MAX_NAME_LENGTH, MAX_NESTING } from './limits'
import type { SourceColumn, TableOptions } from './table'

type Kind = Exclude<SourceColumn['kind'], 'sparse' | 'unchosen'>

/** The first wins a tie. */
const BY_PRECEDENCE: readonly Kind[] = ['number', 'time', 'text', 'boolean', 'broken']

export class FieldTree {
  private readonly children = new Map<string, FieldTree>()
  private readonly votes = { number: 0, time: 0, text: 0, boolean: 0, broken: 0, empty: 0, s: 0, ms: 0, us: 0, ns: 0 }
  private sightings = 0
  private declared = false

  constructor(
    private readonly path = '',
    private readonly room = { leaves: MAX_FIELDS, nodes: 4 * MAX_FIELDS },
  ) {}

  get isFull(): boolean {
    return this.room.leaves <= 0 || this.room.nodes <= 0
  }

  /** The field of this name. Null if it cannot be listed, or would be one more than `most`. */
  field(key: string, most = Infinity): FieldTree | null {
    const known = this.children.get(key)
    if (known) return known
    if (key === '' || this.isFull || this.children.size >= most || this.path.length + key.length >= MAX_NAME_LENGTH)
      return null
    const child = new FieldTree(this.path === '' ? key : `${this.path}.${key}`, this.room)
    this.children.set(key, child)
    this.room.nodes--
    return child
  }

  /** The schema says that every record has this field. */
  declare(kind: Kind): void {
    this.declared = true
    this.see(kind)
  }

  /** One record of the sample has this value here. */
  add(value: unknown, markers = USUAL_MARKERS, depth = 0): void {
    if (value === undefined || depth > MAX_NESTING) return
    if (typeof value === 'number') this.see('number', value)
    else if (typeof value === 'string') this.addText(value, markers)
    else if (value === null) this.see('empty')
    else if (value instanceof Date) this.see('time')
    else if (typeof value !== 'object') this.see('boolean')
    else {
      for (const [key, item] of Object.entries(isList(value) ? value.slice(0, MAX_LISTED_ITEMS) : value))
        this.field(key, MAX_LISTED_ITEMS)?.add(item, markers, depth + 1)
    }
  }

  /** With a `sampleSize` of 0, rows may lack any of their cells, so no field is `sparse` or `broken`. */
  list(sampleSize: number): SourceColumn[] {
    const leaves = new Map<string, FieldTree>()
    const visit = (tree: FieldTree): void => {
      const isLeaf = tree.sightings > (tree.children.size > 0 ? tree.votes.empty : 0)
      if (isLeaf && tree.path !== '' && !leaves.has(tree.path)) leaves.set(tree.path, tree)
      tree.children.forEach(visit)
    }
    visit(this)
    return [...leaves].map(([name, tree], index) => {
      const epochUnit = EPOCH_UNITS.find((unit) => 2 * tree.votes[unit] > tree.sightings)
      return { name, position: index + 1, kind: tree.kind(sampleSize), ...(epochUnit && { epochUnit }) }
    })
  }

  private addText(text: string, markers: MissingMarkers): void {
    const number = numberInText(text)
    if (!Number.isNaN(number)) this.see('number', number)
    else if (markers.hasText(text)) this.see('empty')
    else this.see(/^\d{4}-\d\d-\d\d([T ]\d\d:|$)/.test(text) ? 'time' : kindOfWord(text, this.path))
  }

  private see(kind: Kind, value = NaN): void {
    if (this.sightings++ === 0) this.room.leaves--
    this.votes[kind]++
    const unit = epochUnitOf(value)
    if (unit) this.votes[unit]++
  }

  private kind(sampleSize: number): SourceColumn['kind'] {
    const most = BY_PRECEDENCE.reduce((best, kind) => (this.votes[kind] > this.votes[best] ? kind : best))
    if (this.votes[most] === 0) return 'empty'
    if (most === 'broken' && sampleSize === 0) return 'number'
    return most === 'number' && !this.declared && 2 * this.sightings < sampleSize ? 'sparse' : most
  }
}

/** A field is of the kind that most of its values are. In a fleet, one that is rare or broken counts as a number. */
export function listFields(sample: readonly Fields[], options: TableOptions = {}): SourceColumn[] {
  const [root, markers] = [new FieldTree(), new MissingMarkers(options, null)]
  for (const record of sample) root.add(record, markers)
  return root.list(options.isFleet ? 0 : sample.length)
}

/** Devices that share an input may have different fields. Those of the one that `--where` chooses are the default. */
export function withKindsOf(chosen: readonly SourceColumn[], all: SourceColumn[]): SourceColumn[] {
  const kinds = new Map(chosen.map(({ name, kind }) => [name, kind]))
  return chosen.length === 0 ? all : all.map((column) => ({ ...column, kind: kinds.get(column.name) ?? 'empty' }))
}
