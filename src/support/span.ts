/** From one time in milliseconds up to another. A missing end is open. */
export interface Span {
  readonly from?: number
  readonly to?: number
}

/** A row with no time, null or NaN, is only in the span that has no ends. */
export function isWithin(timeMs: number | null, { from, to }: Span = {}): boolean {
  return (from === undefined || (timeMs ?? NaN) >= from) && (to === undefined || (timeMs ?? NaN) < to)
}
