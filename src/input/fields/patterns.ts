/** Tests names against a pattern in which `*` stands for any text. It never backtracks, so no name can make it slow. */
export function patternMatcher(pattern: string): (name: string) => boolean {
  const [head, ...middle] = pattern.split('*')
  const tail = middle.pop()
  if (tail === undefined) return (name) => name === pattern
  return (name) => {
    if (!name.startsWith(head)) return false
    let at = head.length
    for (const piece of middle) {
      const found = name.indexOf(piece, at)
      if (found < 0) return false
      at = found + piece.length
    }
    return name.length - tail.length >= at && name.endsWith(tail)
  }
}

/** A series' name up to its labels: cpu.idle for cpu.idle{core=0}. */
export function withoutLabels(series: string): string {
  return series.replace(/\{.*/s, '')
}

/** Gives the place of the first pattern that a name matches, or -1. */
export function firstMatch(patterns: readonly string[]): (name: string) => number {
  const matchers = patterns.map(patternMatcher)
  return (name) => matchers.findIndex((matches) => matches(name))
}
