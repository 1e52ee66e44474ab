// Spans of time, as a list of starts and ends in order. They tell which windows have been published.

/** With more, the nearest two are joined. The windows between them then count as published, which loses nothing. */
const MOST_SPANS = 8

export function isInSpans(spans: readonly number[], timeMs: number): boolean {
  for (let at = 0; at < spans.length; at += 2) if (timeMs >= spans[at] && timeMs < spans[at + 1]) return true
  return false
}

export function addSpan(spans: number[], start: number, end: number): void {
  let from = 0
  while (from < spans.length && spans[from + 1] < start) from += 2
  let to = from
  while (to < spans.length && spans[to] <= end) to += 2
  if (to === from) spans.splice(from, 0, start, end)
  else {
    spans[from] = Math.min(start, spans[from])
    spans[from + 1] = Math.max(end, spans[to - 1])
    if (to > from + 2) spans.splice(from + 2, to - from - 2)
  }
  if (spans.length <= 2 * MOST_SPANS) return
  let nearest = 1
  for (let at = 3; at + 1 < spans.length; at += 2) {
    if (spans[at + 1] - spans[at] < spans[nearest + 1] - spans[nearest]) nearest = at
  }
  spans.splice(nearest, 2)
}
