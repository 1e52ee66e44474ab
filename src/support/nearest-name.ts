import { closest, distance } from 'fastest-levenshtein'

/** The name that a mistyped one most likely stands for, or null if none is near. */
export function nearestName(typed: string, names: readonly string[]): string | null {
  if (names.length === 0) return null
  const near = closest(typed, names)
  return distance(typed, near) <= 1 + typed.length / 3 ? near : null
}

/** The nearest first, however far that is. */
export function nearestNames(typed: string, names: readonly string[], most: number): string[] {
  const ranked = names.map((name) => ({ name, edits: distance(typed, name) })).sort((a, b) => a.edits - b.edits)
  return ranked.slice(0, most).map(({ name }) => name)
}
