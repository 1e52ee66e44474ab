// A wall clock's reading as an instant, by an offset, an abbreviation or a zone's name.
import type * as Luxon from 'luxon'
import { UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'

export const DAY_MS = 86_400_000
const MINUTE_MS = 60_000
const OFFSET = /^(?:Z|UTC?|GMT|(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?)(?: ?\[[\w/+-]+\]| \([\w ]+\)| [A-Z]{3,4})?$/i

/** The hours ahead of UTC of each abbreviation that has one meaning. */
const ABBREVIATIONS: Partial<Record<string, number>> = {
  ...{ WET: 0, WEST: 1, CET: 1, CEST: 2, MEZ: 1, MESZ: 2, EET: 2, EEST: 3, MSK: 3, WAT: 1, CAT: 2, SAST: 2, EAT: 3 },
  ...{ PKT: 5, WIB: 7, HKT: 8, SGT: 8, JST: 9, KST: 9, AWST: 8, ACST: 9.5, ACDT: 10.5, AEST: 10, AEDT: 11 },
  ...{ NZST: 12, NZDT: 13, EST: -5, EDT: -4, MST: -7, MDT: -6, PDT: -7, AKST: -9, AKDT: -8, HST: -10 },
}
/** Each of these is used in several zones, and so stands for that of `--timezone`. */
export const AMBIGUOUS_ZONE = /\b(?:[ABCIP]ST|[AC]DT)\b/

export function luxon(): typeof Luxon {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- ISO and epoch times do without it, and start sooner
  return require('luxon') as typeof Luxon
}

/** Whether `name` is a zone such as Europe/Rome, UTC or +02:00. */
export function isTimezone(name: string): boolean {
  return !Number.isNaN(offsetMs(name)) || luxon().IANAZone.create(name).isValid
}

export function checkTimezone(name: string): void {
  if (isTimezone(name)) return
  throw new UsageError(`--timezone: ${excerpt(name)} is not a time zone. Use a name such as Europe/Rome, or +02:00.`)
}

/** A wall clock's reading as an instant, by the zone written beside it, else by `timezone`, else in UTC. */
export function toUtc(localMs: number, ownZone: string, timezone: string | null): number {
  if (ownZone === 'Z' || Number.isNaN(localMs)) return localMs
  const namesTimezone = ownZone === '' || (timezone !== null && AMBIGUOUS_ZONE.exec(ownZone)?.[0] === ownZone)
  if (namesTimezone) return timezone === null ? localMs : localMs - offsetAtClock(localMs, timezone)
  const hours = ownZone[0] < 'A' ? undefined : ABBREVIATIONS[ownZone.toUpperCase()]
  return localMs - (hours === undefined ? offsetMs(ownZone) : hours * 60 * MINUTE_MS)
}

/** A time that a change of the clocks repeats or skips takes the offset from before the change. */
const offsetAtClock = byQuarterHour((localMs, offsetAt) => {
  const [before, after] = [offsetAt(localMs - DAY_MS), offsetAt(localMs + DAY_MS)]
  const changed = before !== after && offsetAt(localMs - before) !== before && offsetAt(localMs - after) === after
  return changed ? after : before
})

/** How long after this instant the zone's clocks show the same time again, because they go back; else 0. */
export const repeatsAfterMs = byQuarterHour((instantMs, offsetAt) => {
  const fallBy = (laterMs: number): number => offsetAt(instantMs) - offsetAt(instantMs + laterMs)
  const fallMs = fallBy(DAY_MS)
  return fallMs > 0 && fallBy(fallMs) === fallMs ? fallMs : 0
})

/** Keeps the last answer: a look-up costs microseconds, and clocks change only on the quarter hour. */
function byQuarterHour(
  lookUp: (ms: number, offsetAt: (instantMs: number) => number) => number,
): (ms: number, timezone: string) => number {
  let last = { timezone: '', quarter: NaN, answer: 0 }
  return (ms, timezone) => {
    const quarter = Math.floor(ms / (15 * MINUTE_MS))
    if (last.quarter === quarter && last.timezone === timezone) return last.answer
    const fixedMs = offsetMs(timezone)
    const zone = Number.isNaN(fixedMs) ? luxon().IANAZone.create(timezone) : null
    last = { timezone, quarter, answer: lookUp(ms, (at) => (zone ? Math.round(zone.offset(at) * MINUTE_MS) : fixedMs)) }
    return last.answer
  }
}

export function offsetMs(zone: string): number {
  const match = OFFSET.exec(zone)
  if (!match) return NaN
  const [hours, minutes] = [Number(match[2] || 0), Number(match[3] || 0)]
  return hours < 24 && minutes < 60 ? (match[1] === '-' ? -1 : 1) * (hours * 60 + minutes) * MINUTE_MS : NaN
}
