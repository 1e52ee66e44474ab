import type { Incident } from '../../serde/records/detection'
import { isoTime } from '../../support/iso-time'
import { forTerminal } from '../../support/text'

const MOST_NAMED = 3

const ENDINGS = {
  recovered: 'Recovered',
  'new-normal': 'Accepted as the new normal',
  forgotten: 'The device was forgotten',
} as const

/** One line that says what is wrong, where, and since when. */
export function describeIncident(incident: Incident, timeText: (timeMs: number) => string | null = isoTime): string {
  const { key, status, start, end, firstRow, rows } = incident
  const began = (start === null ? null : timeText(start)) ?? `row ${firstRow}`
  const where = key === '' ? '' : `${key}: `
  if (status === 'open') return forTerminal(`${where}${whatIsWrong(incident)} since ${began}`)
  const span = end === null ? `for ${rows} rows from ${began}` : `from ${began} to ${String(timeText(end))}`
  return forTerminal(`${where}${whatIsWrong(incident)} ${span}. ${ENDINGS[status]}.`)
}

function whatIsWrong({ kind, sensors, observed, expected }: Incident): string {
  const more = sensors.length > MOST_NAMED ? ` and ${sensors.length - MOST_NAMED} more` : ''
  const named = sensors.slice(0, MOST_NAMED)
  const list = (detail: (i: number) => string): string => named.map((name, i) => name + detail(i)).join(', ') + more
  if (kind === 'stuck') return list((i) => ` stuck at ${rounded(observed[i] ?? NaN, 6)}`)
  if (kind === 'missing') return `no readings of ${list(() => '')}`
  return kind === 'silent' || sensors.length === 0
    ? kind
    : `${kind} in ${list((i) => readings(observed[i], expected[i]))}`
}

/** With as many digits as it takes to tell the two apart. */
function readings(observed: number | null, expected: number | null): string {
  if (observed === null || expected === null) return ''
  let digits = 3
  while (digits < 15 && rounded(observed, digits - 1) === rounded(expected, digits - 1)) digits++
  return ` (read ${rounded(observed, digits)}, expected ${rounded(expected, digits)})`
}

function rounded(value: number, digits: number): number {
  return Number(value.toPrecision(digits))
}
