// What a column's name and values say of it, beyond whether it holds numbers.

const TRUTHS = new Map(Object.entries({ true: 1, false: 0, on: 1, off: 0, yes: 1, no: 0 }))
/** What loggers, historians and spreadsheets write in place of a reading that failed. */
const FAULT_WORD =
  /^(?:#[A-Z/0]+[!?]|(?:[\w/]+[ _-])?(?:err(?:or)?|fault|fail(?:ed|ure)?|time ?out)[ _-]?\d*|bad(?: input)?|invalid|ov(?:f|er(?:flow|range|load)))$/i
const STATUS_NAME = /status|state|quality|result|message|severity|reason|type|err|fault|alarm|log.?level/i
const TIME_NAME =
  /(?:^|[^a-z])(?:at|ts|date|epoch)(?![a-z])|[a-z](?:At|Ts)$|[Tt]ime|TIME|received|created|updated|ingested/
/** The years 2010 to 2049, in seconds. */
const [FIRST_EPOCH, LAST_EPOCH] = [1.262e9, 2.525e9]
export const EPOCH_UNITS = ['s', 'ms', 'us', 'ns'] as const
export type EpochUnit = (typeof EPOCH_UNITS)[number]

/** 1 or 0 for a word such as true or off, and NaN for any other text. */
export function truthIn(text: string): number {
  return TRUTHS.get(text.trim().toLowerCase()) ?? NaN
}

/** A word such as ERR says that a sensor failed. In a column of statuses, the same word is only text. */
export function kindOfWord(text: string, column: string): 'boolean' | 'broken' | 'text' {
  if (!Number.isNaN(truthIn(text))) return 'boolean'
  return text.length < 32 && FAULT_WORD.test(text.trim()) && !STATUS_NAME.test(column) ? 'broken' : 'text'
}

export function isTimeName(column: string): boolean {
  return TIME_NAME.test(column)
}

/** The unit, if any, in which a number would be a time of our day. */
export function epochUnitOf(value: number): EpochUnit | undefined {
  for (let at = 0, size = 1; at < EPOCH_UNITS.length; at++, size *= 1000)
    if (value >= FIRST_EPOCH * size && value < LAST_EPOCH * size) return EPOCH_UNITS[at]
  return undefined
}
