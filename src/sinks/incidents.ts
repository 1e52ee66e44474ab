import type { LogReader } from '../log/log'
import { batchesOf, compareKeys, valuesOf } from '../runs/published'
import type { Run } from '../runs/run'
import type { Incident } from '../serde/records/detection'
import { refuse } from '../support/errors'
import { isoTime } from '../support/iso-time'
import { isWithin } from '../support/span'
import type { Selection } from './selection'

/** An incident as JSON. */
export interface IncidentResult extends Omit<Incident, 'start' | 'end'> {
  /** When the condition began, in ISO 8601 and UTC. Null where rows have no time. */
  start: string | null
  /** Null while it is open, and where rows have no time. */
  end: string | null
}

export function toIncidentResult(incident: Incident): IncidentResult {
  return { ...incident, start: isoTime(incident.start), end: isoTime(incident.end) }
}

export function checkDetects({ manifest, channels }: Run): void {
  refuse(
    !channels.includes('incidents'),
    `Run ${manifest.run} of ${manifest.job} does not look for incidents. Replay it with --learn 1h, or with --baseline.`,
  )
}

type IncidentReading = Pick<Selection, 'offset' | 'follow' | 'key' | 'span'>

/**
 * The openings and closings among each batch of records. An update is an open record of an incident that is open
 * already, so what lies before `offset` is read too.
 */
export async function* changesOf(log: LogReader, run: Run, reading: IncidentReading): AsyncGenerator<Incident[]> {
  const { key, offset: from = 0, follow } = reading
  const open = new Set<string>()
  for await (const batch of batchesOf(log, run, 'incidents', { follow })) {
    const changes = batch.filter(({ value, offset }) => {
      const isUpdate = open.delete(value.id) && value.status === 'open'
      if (value.status === 'open') open.add(value.id)
      return !isUpdate && offset >= from && value.key === (key ?? value.key)
    })
    if (batch[batch.length - 1].offset >= from) yield changes.map(({ value }) => value)
  }
}

/** Each incident as it now stands, the earliest first. */
export async function latestIncidents(log: LogReader, run: Run, reading: IncidentReading = {}): Promise<Incident[]> {
  const { key, offset, span: { from, to } = {} } = reading
  const byId = new Map<string, Incident>()
  for await (const incident of valuesOf(log, run, 'incidents', { offset }))
    if (incident.key === (key ?? incident.key)) byId.set(incident.id, incident)
  const overlaps = ({ start, end }: Incident): boolean => isWithin(start, { to }) && isWithin(end ?? Infinity, { from })
  const earliestFirst = (a: Incident, b: Incident): number =>
    (a.start ?? a.firstRow) - (b.start ?? b.firstRow) || compareKeys(a.key, b.key) || compareKeys(a.id, b.id)
  return [...byId.values()].filter(overlaps).sort(earliestFirst)
}
