const WHOLE = new Intl.NumberFormat('en', { maximumFractionDigits: 0 })
const SHORT = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 })
const LONG = new Intl.NumberFormat('en', { maximumSignificantDigits: 5 })

export function count(value: number): string {
  return WHOLE.format(value)
}

export function number(value: number | null | undefined): string {
  if (value == null) return '–'
  const size = Math.abs(value)
  if (size === 0 || (size >= 1e-3 && size < 1e5)) return SHORT.format(value)
  return value.toExponential(1).replace('.0e', 'e').replace('+', '')
}

/** A sensor may move only in its fifth digit. */
export function reading(value: number | null): string {
  return value !== null && Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6 ? LONG.format(value) : number(value)
}

/** A window that has a rank but no condition number is singular. */
export function conditionOf({ rank, condition }: { rank: number | null; condition: number | null }): string {
  return condition === null && rank !== null ? '∞' : number(condition)
}

/** In UTC, like every time that tsqr prints. */
export function dateTime(time: number | string): string {
  return new Date(time)
    .toISOString()
    .replace('T', ' ')
    .replace(/(\.000)?Z$/, '')
}

/** As much of a time as tells one tick from the next. */
export function tickTime(timeMs: number, stepMs: number): string {
  const [date, time] = new Date(timeMs).toISOString().split('T')
  if (stepMs >= 86_400_000) return date
  if (stepMs < 60_000) return stepMs < 1000 ? time.slice(3, 12) : time.slice(0, 8)
  return time.startsWith('00:00') ? date.slice(-5) : time.slice(0, 5)
}
