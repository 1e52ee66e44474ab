// Columns as users name them: one by its name or number, and lists with commas, ranges such as 2-40 and `*` patterns.
import { distance } from 'fastest-levenshtein'
import { refuse, UsageError } from '../../support/errors'
import { excerpt, excerpts } from '../../support/text'
import { patternMatcher } from './patterns'
import type { SourceColumn } from './table'

const NAMES_SHOWN = 12
const RANGE = /^(\d+)\s*-\s*(\d+)$/

/**
 * The column that a user means: by its exact name, else by its name in any case, else by its number from 1.
 * @throws UsageError naming `flag`, with the nearest name if one is near.
 */
export function findColumn(columns: readonly SourceColumn[], nameOrNumber: string, flag: string): SourceColumn {
  const exact = columns.find(({ name }) => name === nameOrNumber)
  if (exact) return exact
  const wanted = folded(nameOrNumber)
  const alike = columns.filter(({ name }) => folded(name) === wanted)
  refuse(alike.length > 1, `${flag}: ${excerpt(nameOrNumber)} could be any of ${listed(alike)}. Use the exact name.`)
  const isNumber = /^\d+$/.test(wanted)
  const found = alike.at(0) ?? columns.find(({ position }) => isNumber && position === Number(wanted))
  if (found) return found
  refuse(isNumber, `${flag}: there is no column ${wanted}. Columns count from 1 to ${columns.length}.`)
  const near = nearest(columns, wanted)
  const hint = near ? `Did you mean ${excerpt(near.name)}?` : `The columns are ${listed(columns)}.`
  throw new UsageError(`${flag}: there is no column ${excerpt(nameOrNumber)}. ${hint}`)
}

/** Splits each entry at its commas, except those inside one of `names`. The longest name wins. */
export function splitNames(entries: readonly string[], names: readonly string[]): string[] {
  // The commas of a series' labels, as in cpu{core=0,mode=idle}, part nothing.
  const piecesOf = (text: string): string[] => text.split(/,(?![^{}]*\})/).map((piece) => piece.trim())
  const whole = names
    .filter((name) => name.includes(','))
    .map((name) => ({ name, pieces: piecesOf(folded(name)) }))
    .sort((a, b) => b.pieces.length - a.pieces.length)
  return entries.flatMap((entry) => {
    if (names.includes(entry)) return [entry]
    const pieces = piecesOf(entry)
    const items: string[] = []
    for (let at = 0; at < pieces.length;) {
      const found = whole.find((name) => name.pieces.every((piece, i) => piece === folded(pieces.at(at + i) ?? '\0')))
      items.push(found?.name ?? pieces[at])
      at += found?.pieces.length ?? 1
    }
    return items
  })
}

/**
 * The columns that a list means, in its order. A column's own name wins over reading it as a pattern or a range.
 * Patterns and ranges take only the columns that `suits`, and none that the list has given or names outright.
 * @throws UsageError naming `flag`, for an item that matches nothing.
 */
export function selectColumns(
  columns: readonly SourceColumn[],
  entries: readonly string[],
  flag: string,
  suits: (column: SourceColumn) => boolean = () => true,
): SourceColumn[] {
  const names = columns.map(({ name }) => name)
  const items = splitNames(entries, names).map((item) => {
    if (item === '') throw new UsageError(`${flag} must be a list such as a,b, with no empty name.`)
    return { item, found: severalOf(columns, item, flag) ?? findColumn(columns, item, flag) }
  })
  const taken = new Set(items.map(({ found }) => found))
  return items.flatMap(({ item, found }) => {
    if (!Array.isArray(found)) return [found]
    const suitable = found.filter(suits)
    refuse(!suitable.length, `${flag}: ${excerpt(item)} matches no column that it can use. tsqr inspect lists them.`)
    const fresh = suitable.filter((column) => !taken.has(column))
    for (const column of fresh) taken.add(column)
    return fresh
  })
}

/** Null if the item is neither a range nor a pattern. */
function severalOf(columns: readonly SourceColumn[], item: string, flag: string): SourceColumn[] | null {
  const range = RANGE.exec(item)
  if ((range === null && !item.includes('*')) || columns.some(({ name }) => folded(name) === folded(item))) return null
  if (range === null) {
    const [exactly, loosely] = [patternMatcher(item), patternMatcher(folded(item))]
    const exact = columns.filter(({ name }) => exactly(name))
    return exact.length > 0 ? exact : columns.filter(({ name }) => loosely(folded(name)))
  }
  const [first, last] = [Number(range[1]), Number(range[2])]
  const highest = columns.reduce((most, { position }) => Math.max(most, position), 0)
  refuse(
    first < 1 || first > last || last > highest,
    `${flag}: the range ${item} must rise, and lie within 1-${highest}.`,
  )
  return columns.filter(({ position }) => position >= first && position <= last)
}

/** An empty name becomes c1, c2, … by its position, and a repeated one gains _2, _3, … */
export function uniqueNames(names: readonly string[]): string[] {
  const written = new Set(names)
  const taken = new Set<string>()
  const copies = new Map<string, number>()
  return names.map((given, index) => {
    const base = given || `c${index + 1}`
    let name = base
    while (taken.has(name) || (name !== given && written.has(name))) {
      copies.set(base, (copies.get(base) ?? 1) + 1)
      name = `${base}_${copies.get(base)}`
    }
    taken.add(name)
    return name
  })
}

export function numberedColumns(names: readonly string[], kind: SourceColumn['kind']): SourceColumn[] {
  return names.map((name, index) => ({ name, position: index + 1, kind }))
}

export function numericNames(columns: readonly SourceColumn[]): string[] {
  return columns.filter(({ kind }) => kind === 'number').map(({ name }) => name)
}

export function folded(name: string): string {
  return name.trim().normalize('NFKC').toLowerCase()
}

function nearest(columns: readonly SourceColumn[], wanted: string): SourceColumn | undefined {
  const editsTo = ({ name }: SourceColumn): number =>
    wanted.length > 2 && folded(name).startsWith(wanted) ? 1 : distance(folded(name), wanted)
  const most = Math.max(wanted.length > 3 ? 2 : 1, wanted.length / 3)
  return columns.filter((column) => editsTo(column) <= most).sort((a, b) => editsTo(a) - editsTo(b))[0]
}

function listed(columns: readonly SourceColumn[]): string {
  const names = columns.map(({ name }) => name)
  return excerpts(names, NAMES_SHOWN)
}
