export function groupBy<T, Key>(items: readonly T[], groupOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>()
  for (const item of items) {
    const key = groupOf(item)
    const group = groups.get(key)
    if (group) group.push(item)
    else groups.set(key, [item])
  }
  return groups
}

/** The largest first, and on a tie the one that was met first. */
export function groupsBySize<T, Key>(items: readonly T[], groupOf: (item: T) => Key): [Key, T[]][] {
  return [...groupBy(items, groupOf)].sort(([, a], [, b]) => b.length - a.length)
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}
