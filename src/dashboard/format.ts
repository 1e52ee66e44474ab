// Numbers and times as the dashboard writes them, on the server and in the page alike.
const SHORT = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 })
const LONG = new Intl.NumberFormat('en', { maximumSignificantDigits: 5 })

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

/** In UTC, like every time that tsqr prints. Empty for no time. */
export function dateTime(time: number | string | null | undefined): string {
  const date = new Date(time ?? NaN)
  return isNaN(date.getTime()) ? '' : date.toISOString().replace(/T(.*?)(\.000)?Z$/, ' $1')
}

export function toTheSecond(timeMs: number | null | undefined): string {
  return dateTime(timeMs).slice(0, 19)
}

export function ifAny(count = 0): string | undefined {
  return count > 0 ? count.toLocaleString('en') : undefined
}
