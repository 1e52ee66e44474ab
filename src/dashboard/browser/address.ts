// All that the reader has chosen is in the address, so that it outlasts a reload, goes Back, and can be shared.

/** `from` and `to` are times, or row numbers where rows have no times. `window` is the time at which one ends. */
export type Address = Partial<Record<'key' | 'view' | 'find' | 'rows' | 'from' | 'to' | 'window' | 'theme', string>>

export let address: Address = {}
let onChange = (): void => undefined

export function hrefOf(change: Address): string {
  const entries = Object.entries<string | undefined>({ ...address, ...change })
  return `?${new URLSearchParams(entries.flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])))}`
}

/** Changes the view in place. */
export function choose(change: Address): void {
  address = { ...address, ...change }
  onChange()
  history.replaceState(history.state, '', hrefOf({}))
}

/** Goes to another page, from which Back returns. */
export function visit(change: Address): void {
  keepScroll()
  history.pushState(null, '', hrefOf(change))
  arrive()
}

export function watchAddress(listener: () => void): void {
  onChange = listener
  history.scrollRestoration = 'manual'
  addEventListener('scrollend', keepScroll)
  addEventListener('popstate', arrive)
  arrive()
}

function keepScroll(): void {
  history.replaceState(scrollY, '')
}

function arrive(): void {
  const top = Number(history.state)
  address = Object.fromEntries(new URLSearchParams(location.search))
  // The page is empty until its data comes, so room is kept for the place that it was scrolled to.
  document.body.style.minHeight = `${top + innerHeight}px`
  onChange()
  scrollTo(0, top)
}

/** The ends of the chosen span. One that is not given, or makes no sense, is NaN. */
export function chosenSpan(time: boolean): number[] {
  return [address.from, address.to].map((end = '') => (time ? Date.parse(end) : parseFloat(end)))
}

export function chooseSpan(ends: readonly number[], time: boolean): void {
  const [from, to] = ends.map((end) => (isNaN(end) ? undefined : time ? new Date(end).toJSON() : end.toFixed()))
  choose({ from, to, window: undefined })
}
