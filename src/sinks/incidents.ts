import { rename } from 'node:fs/promises'
import { join } from 'node:path'
import { OutputFile } from '../input/files/io/output-file'
import type { LogReader } from '../log/log'
import { type Reading, batchesOf, compareKeys, valuesOf } from '../runs/published'
import type { Run } from '../runs/run'
import type { Incident } from '../serde/records/detection'
import { refuse } from '../support/errors'
import { isoTime } from '../support/iso-time'
import { type Span, isWithin } from '../support/span'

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

type IncidentReading = Reading & { readonly key?: string; readonly span?: Span }

/**
 * The openings and closings among each batch of records. An update is an open record of an incident that is open
 * already, so what lies before `offset` is read too.
 */
export async function* changesOf(
  log: LogReader,
  run: Run,
  { key, offset: from = 0, follow }: IncidentReading,
): AsyncGenerator<Incident[]> {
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
export async function latestIncidents(
  log: LogReader,
  run: Run,
  { key, span, ...reading }: IncidentReading = {},
): Promise<Incident[]> {
  const byId = new Map<string, Incident>()
  for await (const incident of valuesOf(log, run, 'incidents', reading))
    if (incident.key === (key ?? incident.key)) byId.set(incident.id, incident)
  const { from, to } = span ?? {}
  const overlaps = ({ start, end }: Incident): boolean => isWithin(start, { to }) && isWithin(end ?? Infinity, { from })
  return [...byId.values()]
    .filter(overlaps)
    .sort(
      (a, b) =>
        (a.start ?? a.firstRow) - (b.start ?? b.firstRow) || compareKeys(a.key, b.key) || compareKeys(a.id, b.id),
    )
}

/** Writes incidents.jsonl anew, with one line for each incident. A run that detects nothing gets no file. */
export async function writeIncidents(
  folder: string,
  log: LogReader,
  run: Run,
  reading?: IncidentReading,
): Promise<void> {
  if (!run.channels.includes('incidents')) return
  const incidents = await latestIncidents(log, run, reading)
  const path = join(folder, 'incidents.jsonl')
  // A live run writes it again and again, and its readers must never find half of it.
  const file = await OutputFile.create(`${path}.new`)
  try {
    for (const incident of incidents) await file.append(Buffer.from(`${JSON.stringify(toIncidentResult(incident))}\n`))
  } finally {
    await file.close()
  }
  await rename(`${path}.new`, path)
}
