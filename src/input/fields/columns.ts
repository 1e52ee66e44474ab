import { distance } from 'fastest-levenshtein'
import { refuse, UsageError } from '../../support/errors'
import { excerpt, excerpts } from '../../support/text'
import type { SourceColumn } from './table'

const NAMES_SHOWN = 12

/**
 * The column that a user means: by its exact name, else by its name in any case, else by its number from 1.
 * @throws UsageError naming `flag`, with the nearest name if one is near.
 */
export function findColumn(columns: readonly SourceColumn[], nameOrNumber: string, flag: string): SourceColumn {
  const exact = columns.find(({ name }) => name === nameOrNumber)
  if (exact) return exact
  const wanted = folded(nameOrNumber)
  const alike = columns.filter(({ name }) => folded(name) === wanted)
  if (alike.length === 1) return alike[0]
  refuse(alike.length > 1, `${flag}: ${excerpt(nameOrNumber)} could be any of ${listed(alike)}. Use the exact name.`)
  if (/^\d+$/.test(wanted)) {
    const numbered = columns.find(({ position }) => position === Number(wanted))
    if (numbered) return numbered
    throw new UsageError(`${flag}: there is no column ${wanted}. Columns count from 1 to ${columns.length}.`)
  }
  const near = nearest(columns, wanted)
  const hint = near ? `Did you mean ${excerpt(near.name)}?` : `The columns are ${listed(columns)}.`
  throw new UsageError(`${flag}: there is no column ${excerpt(nameOrNumber)}. ${hint}`)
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
  let best: SourceColumn | undefined
  let least = Math.max(2, Math.floor(wanted.length / 3) + 1)
  for (const column of columns) {
    const name = folded(column.name)
    const edits = wanted.length > 2 && name.startsWith(wanted) ? 1 : distance(name, wanted)
    if (edits < least) [best, least] = [column, edits]
  }
  return best ?? columns.find(({ name }) => wanted.length > 3 && distance(folded(name), wanted) === 2)
}

function listed(columns: readonly SourceColumn[]): string {
  const names = columns.map(({ name }) => name)
  return excerpts(names, NAMES_SHOWN)
}
