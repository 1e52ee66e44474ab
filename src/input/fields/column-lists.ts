// Lists of columns as users write them: names, numbers, ranges such as 2-40 and `*` patterns, separated by commas.
import { UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'
import { findColumn, folded } from './columns'
import { patternMatcher } from './patterns'
import type { SourceColumn } from './table'

const RANGE = /^(\d+)\s*-\s*(\d+)$/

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
    if (suitable.length === 0)
      throw new UsageError(`${flag}: ${excerpt(item)} matches no column that it can use. tsqr inspect lists them.`)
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
  if (first < 1 || first > last || last > highest)
    throw new UsageError(`${flag}: the range ${item} must rise, and lie within 1-${highest}.`)
  return columns.filter(({ position }) => position >= first && position <= last)
}
