// What each field of a run's records is for. Fields are not known ahead, so their roles are worked out as they appear.
import { MissingMarkers, numberInText } from './cells'
import { nameIn } from './datum'
import type { FieldSelection, Sampling } from './decoder'
import { envelopeReader } from './envelope'
import { MAX_FIELDS, MAX_NAME_LENGTH } from './limits'
import { firstMatch, withoutLabels } from './patterns'
import { timeParser, type TimeSpelling } from './time-parser'

/** Past this many, the roles are forgotten and worked out again, so that ever new names take no more memory. */
const MAX_REMEMBERED = 4 * MAX_FIELDS

export interface SampleColumn {
  readonly name: string
  /** Its place among the layout's columns, or -1. */
  readonly place: number
  readonly missing: MissingMarkers
  /** Whether it is sure to be a column, so that text in it is a fault. */
  readonly isKnown: boolean
  /** Whether true and false in it are 1 and 0, and whether `--gauge` names it. */
  readonly isBoolean: boolean
  readonly isGauge: boolean
}

export class SampleField {
  /** A field that plays no part, and holds none that does. */
  static readonly UNUSED = new SampleField('', -1, null)
  readonly children = new Map<string, SampleField>()
  /** For a scanner that must notice a field that comes twice. */
  lastParse = 0

  constructor(
    readonly path: string,
    /** Its place among the fields that flags name, or -1. */
    readonly slot: number,
    /** The column that its numbers go to, if any. */
    readonly column: SampleColumn | null,
  ) {}
}

/** Whether `--columns` and `--exclude` keep a column. */
export function columnFilter({ include, exclude }: Pick<Sampling, 'include' | 'exclude'>): (name: string) => boolean {
  const [included, excluded] = [firstMatch(include ?? ['*']), firstMatch(exclude)]
  return (name) => included(name) >= 0 && excluded(name) < 0
}

/** One `--where FIELD=VALUE`. */
type WhereTest = { readonly field: string; readonly holds: (found: unknown) => boolean }

export function whereTests(where: FieldSelection['where'] = null, spelling: TimeSpelling = {}): WhereTest[] {
  return (where ?? []).map(({ field, value }) => {
    // 7 is 7.0, but 007 is a name. A fraction may have been stored as a float, which would make neighbouring ids one.
    const number = /^0\d+$/.test(value) ? NaN : numberInText(value)
    const float = Number.isInteger(number) ? number : Math.fround(number)
    const timeMs = timeParser(spelling).ofText(value)
    const holds = (found: unknown): boolean => {
      if (typeof found === 'number') return found === number || found === float
      if (found instanceof Date) return +found === number || +found === timeMs
      return found === value || (found === null ? 'null' : nameIn(found)) === value
    }
    return { field, holds }
  })
}

export class SampleFields {
  readonly root = new SampleField('', -1, null)
  /** The fields that flags name. A slot is a place in this list. */
  readonly names: string[] = []
  readonly by = this.sampling.by.map((name) => this.slotOf(name))
  readonly pivot = this.sampling.pivot.map((name) => this.slotOf(name))
  readonly where = whereTests(this.layout.where, this.layout).map((one) => ({ ...one, slot: this.slotOf(one.field) }))
  /** A slot, or -1. */
  readonly time = this.layout.time === null ? -1 : this.slotOf(this.layout.time)
  readonly value = this.pivot.length === 0 ? -1 : this.slotOf(this.sampling.value ?? 'value')
  /** By slot: how to read the field from a record's key or headers, if it is such a one. */
  readonly outside = this.names.map(envelopeReader)
  /** How many fields it has met. */
  remembered = 0
  private readonly keeps = columnFilter(this.sampling)
  private readonly placeInGauge = firstMatch(this.sampling.gauge ?? [])
  private readonly booleans = (this.pivot.length > 0 ? this.sampling.include : this.layout.booleans) ?? []
  private readonly places = new Map(this.layout.columns.map((name, place) => [name, place]))
  /** The paths that lead to a field that is named. */
  private readonly used = new Set([...this.names, ...(this.isFixed ? this.layout.columns : [])].flatMap(pathsTo))
  private readonly pivotedColumns = new Map<string, SampleColumn | null>()

  /** With `isFixed`, the columns are the layout's and no others. */
  constructor(
    private readonly layout: FieldSelection,
    private readonly sampling: Omit<Sampling, 'source' | 'each'>,
    private readonly isFixed = false,
  ) {}

  child(parent: SampleField, key: string): SampleField {
    return parent.children.get(key) ?? this.addChild(parent, key)
  }

  /** The column that `--pivot` names, or null if it is left out. */
  pivoted(name: string): SampleColumn | null {
    let column = this.pivotedColumns.get(name)
    if (column !== undefined) return column
    if (this.pivotedColumns.size >= MAX_REMEMBERED) this.pivotedColumns.clear()
    this.pivotedColumns.set(name, (column = this.columnNamed(name, true)))
    return column
  }

  private slotOf(name: string): number {
    return this.names.includes(name) ? this.names.indexOf(name) : this.names.push(name) - 1
  }

  private addChild(parent: SampleField, key: string): SampleField {
    if (parent === SampleField.UNUSED || key === '' || parent.path.length + key.length >= MAX_NAME_LENGTH)
      return SampleField.UNUSED
    if (++this.remembered > MAX_REMEMBERED) {
      this.remembered = 0
      this.root.children.clear()
      parent.children.clear()
    }
    const field = this.fieldAt(parent === this.root ? key : `${parent.path}.${key}`)
    parent.children.set(key, field)
    return field
  }

  private fieldAt(path: string): SampleField {
    if ((this.isFixed || this.pivot.length > 0) && !this.used.has(path)) return SampleField.UNUSED
    const slot = this.names.indexOf(path)
    const isLabel = slot >= 0 && (slot === this.time || this.by.includes(slot))
    const isColumn = this.isFixed ? this.places.has(path) : this.pivot.length === 0 && !isLabel
    const isKnown = this.places.has(path) || this.sampling.include?.includes(path) === true
    return new SampleField(path, slot, isColumn ? this.columnNamed(path, isKnown) : null)
  }

  private columnNamed(name: string, isKnown: boolean): SampleColumn | null {
    if (!this.keeps(name)) return null
    const isGauge = [name, withoutLabels(name)].some((spelling) => this.placeInGauge(spelling) >= 0)
    const [place, missing] = [this.places.get(name) ?? -1, new MissingMarkers(this.layout, name)]
    return { name, place, missing, isKnown, isBoolean: this.booleans.includes(name), isGauge }
  }
}

function pathsTo(path: string): string[] {
  return path.split('.').map((_, depth, parts) => parts.slice(0, depth + 1).join('.'))
}
